import pytest

from tests.release.shell import Shell


@pytest.fixture(scope="session")
def shell(tmp_path_factory):
    """The tests that use it are in the `xdist_group` "release", so that only one is started."""
    with Shell(tmp_path_factory.mktemp("shell")) as shell:
        yield shell
