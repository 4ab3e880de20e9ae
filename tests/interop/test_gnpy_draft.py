"""A group drafted from the example network that GNPy ships, with the result that GNPy computes."""

import json
from importlib.util import find_spec
from pathlib import Path

import pytest

from supertune._config.load import load_config
from supertune._drafting.gnpy_files import GnpyFiles, read_gnpy
from supertune._drafting.writing import network_draft
from supertune_common.errors import InputError
from tests.support import missing


def test_each_service_becomes_its_channels_under_shared_filters(tmp_path):
    if (spec := find_spec("gnpy")) is None:
        missing("GNPy is not installed: pip install -e '.[peers]'")
    from gnpy.tools.json_io import load_equipments_and_configs, load_gnpy_json, load_network
    from gnpy.tools.worker_utils import designed_network, planning

    examples = Path(spec.origin).with_name("example-data")
    mesh, services = (examples / f"meshTopologyExampleV2{end}.json" for end in ("", "_services"))
    equipment, asked = load_equipments_and_configs(None, [], []), load_gnpy_json(services)
    network, *_ = designed_network(equipment, load_network(mesh, equipment))
    *_, results = planning(network, equipment, {"path-request": asked["path-request"][:2]})
    blocked = {"response-id": "3", "no-path": {"no-path": "NO_SPECTRUM"}}
    result = tmp_path / "result.json"
    result.write_text(json.dumps({"response": [*(one.json for one in results), blocked]}))

    draft = network_draft(read_gnpy(GnpyFiles(mesh, services, result)), "mesh")
    (tmp_path / "mesh.yaml").write_text(draft.text)
    group = load_config(tmp_path / "mesh.yaml").groups["mesh"]
    # 100 Gb/s in slot (-284, 4), and 200 Gb/s in (-272, 8). They meet at the last ROADM.
    assert group.planned_mhz == (191_325_000, 191_375_000, 191_425_000)
    assert {one.signals: one.width_mhz for one in group.passbands} == {
        (0,): 50_000,
        (1, 2): 100_000,
        (0, 1, 2): 150_000,
    }
    assert group.goal.required_snr_db == (7.9,) * 3
    assert "Request 3 is left out" in draft.notes[0]
    with pytest.raises(InputError, match="not the JSON that `gnpy-path-request -o` writes"):
        read_gnpy(GnpyFiles(mesh, services, services))
