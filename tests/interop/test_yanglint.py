"""The edits that we send, checked against the public OpenConfig models."""

import json
import subprocess

import pytest
from lxml import etree

from supertune_drivers.internal.registry import load_driver
from tests.interop.netconfd import LASERS
from tests.interop.yang import openconfig_models
from tests.support import require_program


def rendered(name):
    driver = load_driver(name)
    return driver.render_edit(driver.settings(driver=name, host="localhost"), LASERS)


def netconf_xml():
    (components,) = etree.fromstring(rendered("netconf"))
    return etree.tostring(components, encoding="unicode")


def gnmi_json():
    """The SetRequest's updates, grafted onto one RFC 7951 document."""
    modules = {"components": "openconfig-platform", "optical-channel": "openconfig-terminal-device"}
    document = {}
    for update in json.loads(rendered("gnmi"))["update"]:
        *above, leaf = update["path"]["elem"]
        node = document
        for element in above:
            name = element["name"].rpartition(":")[2]
            if "key" in element:
                node.setdefault(name, []).append(node := dict(element["key"]))
            else:
                node = node.setdefault(f"{modules[name]}:{name}" if name in modules else name, {})
        node[leaf["name"]] = json.loads(update["val"]["json_ietf_val"])
    return json.dumps(document)


def yanglint(path, text):
    program, models = require_program("yanglint", "libyang2-tools"), openconfig_models()
    path.write_text(text)
    modules = [models / f"openconfig-{name}.yang" for name in ("platform", "terminal-device")]
    command = [program, "-Q", "-p", models, "-t", "edit", "-f", "json", *modules, path]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(("name", "payload"), [("edit.xml", netconf_xml), ("edit.json", gnmi_json)])
def test_an_edit_is_valid_and_means_what_we_asked(tmp_path, name, payload):
    done = yanglint(tmp_path / name, payload())
    assert done.returncode == 0, done.stderr
    components = json.loads(done.stdout)["openconfig-platform:components"]["component"]
    found = {
        each["name"]: int(each["openconfig-terminal-device:optical-channel"]["config"]["frequency"])
        for each in components
    }
    assert found == LASERS
    assert yanglint(tmp_path / name, payload().replace("193048250", "193.04825")).returncode != 0
