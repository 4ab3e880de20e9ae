"""The OpenConfig models that `install-yang` fetches, and the vendors' own, for yanglint."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from supertune_sim._lab.platforms import PLATFORMS
from tests.support import ROOT, missing, require_program

_MODELS = ROOT / ".venv-yang/ydk/models/openconfig/_yang"
# The modules that define a platform's features.
_FEATURES = {"nokia-srl": ["srl_nokia-features"], "ocnos": ["feature-list"]}
_OUR_NODES = re.compile(
    r"  deviation /(terminal-device|system/alarms|interfaces/interface/config"
    r"|components/component/(config|state|optical-channel))"
)
YUMA_MODULES = Path("/usr/share/yuma/modules")


def openconfig_models():
    if not (_MODELS / "openconfig-terminal-device.yang").exists():
        missing("the OpenConfig YANG models are not installed; run tests/interop/install-yang")
    return _MODELS


def yanglint(folder, modules, *options, data=()):
    """Load these modules of a folder, with every feature, and check the data files."""
    files = [next(iter(sorted(folder.glob(f"{m}@*.yang"))), folder / f"{m}.yang") for m in modules]
    # Twice: a module that a default value refers to must count as implemented.
    command = [require_program("yanglint", "libyang2-tools"), "-Q", "-i", "-i", "-p", folder]
    return subprocess.run(
        [*command, *options, *files, *data], capture_output=True, text=True, timeout=300
    )


def vendor_models(profile, scratch):
    """The folder and modules of a platform, as tests/interop/README.md lays them out.

    No package carries them, so a test skips without them, even under CI.
    """
    if not (root := os.environ.get("SUPERTUNE_YANG")):
        pytest.skip("SUPERTUNE_YANG names no folder of models; see tests/interop/README.md")
    folder = Path(root) / ("openroadm" if profile.startswith("openroadm") else profile)
    if not folder.is_dir():
        pytest.skip(f"{folder} does not hold the models of {profile}; see tests/interop/README.md")
    if profile == "junos":
        folder = _with_our_deviations(folder, scratch / profile)
    own = [module.name for module in PLATFORMS[profile].modules]
    return folder, {"sonic": ["sonic-port"]}.get(profile, _FEATURES.get(profile, []) + own)


def _with_our_deviations(folder, copy):
    """Juniper's deviations contradict its other modules. Keep those of the nodes that we use."""
    shutil.copytree(folder, copy)
    text = (copy / "jnx-openconfig-dev.yang").read_text()
    head, *deviations = re.split(r"(?m)^(?=  deviation )", text[: text.rindex("}")])
    ours = [each for each in deviations if _OUR_NODES.match(re.sub(r'[\w-]+:|"', "", each))]
    assert any("q-value" in each for each in ours)
    (copy / "jnx-openconfig-dev.yang").write_text(f"{head}{''.join(ours)}}}")
    return copy


def models_for_netconfd(folder):
    """A copy without the two constructs that netconfd 2.13 gets wrong."""
    folder.mkdir()
    for path in openconfig_models().glob("*.yang"):
        if not path.name.startswith("ietf-netconf"):  # netconfd has its own
            shutil.copy(path, folder)
    for name in ("openconfig-lldp.yang", "openconfig-terminal-device.yang"):
        # It aborts on this leafref.
        text = (folder / name).read_text().replace("type oc-if:base-interface-ref;", "type string;")
        # With this condition on state, it answers ok and drops the frequency.
        text = re.sub(r"when [^{;]*'OPTICAL_CHANNEL'\" \{[^}]*\}", "", text)
        (folder / name).write_text(text)
    return folder
