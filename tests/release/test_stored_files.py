"""The release's memory, samples and profiles mean what they meant."""

import pytest

from tests.release import readings
from tests.release.fields import cut_to
from tests.release.python_names import tune
from tests.release.stores import stored


def test_a_memory_of_guided_is_used():
    def doubt_mhz(memory):
        return tune(memory=memory, max_measurements=3).diagnosis.gap_errors[0].uncertainty_mhz

    # A memory that cannot be read is dropped without a word, and the two are then equal.
    assert doubt_mhz(stored("memory")) < 0.9 * doubt_mhz(None)


@pytest.mark.xdist_group("release")
def test_version_1_samples(shell):
    rows, notes = readings.of_samples(shell)
    assert cut_to(stored("samples"), rows) == stored("samples")
    assert all(word in notes for word in ("7", "cleared", "MAJOR", "LOS", "OCH-1-1", "No light"))


@pytest.mark.parametrize("name", readings.PROFILES)
def test_version_1_profiles(name):
    assert readings.of_profile(name) == stored("profiles")[name]
