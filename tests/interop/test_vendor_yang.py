"""The lab's replies, the drivers' edits and the profiles, against each vendor's own YANG."""

import json
import re
from contextlib import AsyncExitStack
from copy import deepcopy

import pytest
from lxml import etree
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers import Write
from supertune_drivers._profiles import shipped_profile
from supertune_sim._lab import Lab
from supertune_sim._lab.gnmi.service import Service
from supertune_sim._lab.lasers import LaserSetting
from supertune_sim._lab.netconf.operations import Operations
from supertune_sim._lab.platforms import PLATFORMS
from supertune_sim._lab.platforms.description import Role
from supertune_sim._lab.platforms.leaf_types import OFF
from supertune_sim._plant import Fault
from tests.interop.yang import vendor_models, yanglint
from tests.simulator.lab.clients import BASE, NetconfClient, gnmi_client, opened, set_powers

NETCONF = [name for name, platform in PLATFORMS.items() if platform.netconf]
# SONiC's tables are no YANG tree, and only its configuration has a model.
GNMI = [name for name in NETCONF if PLATFORMS[name].gnmi]


def check(models, kind, file, text):
    """The data must be valid, and must stop being so with one more node."""
    file.write_text(text)
    done = yanglint(*models, "-t", kind, data=[file])
    assert done.returncode == 0, done.stderr
    if file.suffix == ".xml":
        file.write_text(text.replace("</", "<unheard-of/></", 1))
    else:
        file.write_text(text.replace("}", ', "unheard-of": 1}', 1))
    assert yanglint(*models, "-t", kind, data=[file]).returncode != 0


def xml_of(nodes):
    return "".join(etree.tostring(node, encoding="unicode") for node in nodes)


def top_nodes(lab):
    return {container.path[0] for container in lab.trees["west"].containers()}


def show_everything(lab):
    """A disabled port and an alarm, so that the leaves of both are there."""
    tree = lab.trees["west"]
    channel = next(iter(tree.shelf.lasers))
    tree.lasers.apply(
        {LaserSetting(channel, role): OFF for role in (Role.TRANSMITTER, Role.ADMIN_STATE)},
        "a test",
    )
    lab.network.inject(Fault(kind="alarm", device="west"))


@pytest.mark.parametrize("profile", NETCONF)
async def test_the_labs_netconf_replies_are_valid(profile, tmp_path):
    models, platform = vendor_models(profile, tmp_path), PLATFORMS[profile]
    async with Lab(profile=profile) as lab, AsyncExitStack() as stack:
        show_everything(lab)
        tops = (f'<{n.name} xmlns="{platform.namespaces[n.module]}"/>' for n in top_nodes(lab))
        subtree = f"<filter>{''.join(tops)}</filter>"
        requests = {
            "get": f"<get>{subtree}</get>",
            "getconfig": f"<get-config><source><running/></source>{subtree}</get-config>",
        }
        # They keep their quality in different places.
        for shelf in ("west", "east"):
            client = await NetconfClient().open(lab, stack, shelf=shelf)
            for kind, request in requests.items():
                (data,) = await client.rpc(request)
                check(models, kind, tmp_path / "reply.xml", xml_of(data))
        if platform.rpc:
            name, uri = platform.rpc[0], platform.modules[-1].namespace
            output = xml_of(await client.rpc(f'<{name} xmlns="{uri}"/>'))
            check(
                models, "reply", tmp_path / "reply.xml", f'<{name} xmlns="{uri}">{output}</{name}>'
            )


@pytest.mark.parametrize("profile", GNMI)
async def test_the_labs_gnmi_replies_are_valid(profile, tmp_path):
    models, platform = vendor_models(profile, tmp_path), PLATFORMS[profile]
    async with Lab(profile=profile) as lab, gnmi_client(lab) as client:
        show_everything(lab)
        document = {}
        for name, module, _ in top_nodes(lab):
            path = gnmi_pb2.Path(
                elem=[{"name": name}], origin="" if "" in platform.origins else module
            )
            for notification in await client.once(path, "JSON_IETF"):
                graft(document, notification.prefix, notification.update, lab)
    check(models, "get", tmp_path / "reply.json", json.dumps(document))


def graft(document, prefix, updates, lab):
    """Put updates into one RFC 7951 document. Where a path names no module, the lab's stands in."""
    known = {
        tuple(step.name for step in each.path[: depth + 1]): step
        for each in lab.trees["west"].containers()
        for depth, step in enumerate(each.path)
    }
    for update in updates:
        node, names, above = document, (), None
        elements = [*prefix.elem, *update.path.elem]
        for depth, element in enumerate(elements, 1):
            named, _, name = element.name.rpartition(":")
            step = known.get(names := (*names, name))
            module = named or (step.module if step else above)
            member, above = name if module == above else f"{module}:{name}", module
            if element.key or (step and step.keys == ()):
                keys = {k: int(v) if k == "index" else v for k, v in element.key.items()}
                entries = node.setdefault(member, [])
                node = next((each for each in entries if keys.items() <= each.items()), keys)
                entries += [node] if node is keys else []
            elif depth < len(elements):
                node = node.setdefault(member, {})
        value = json.loads(update.val.json_ietf_val)
        if not elements[-1].key:
            node = node.setdefault(member, {} if isinstance(value, dict) else value)
        if isinstance(value, dict):
            node.update({key.removeprefix(f"{module}:"): each for key, each in value.items()})


async def retune(lab, transport):
    """Make every edit that the driver can: disable the ports, set both kinds and enable them."""
    shelf, profile = lab.network.shelves["west"], shipped_profile(lab.options["west"].profile)
    async with opened(lab, transport) as device:
        start = shelf.setpoints_mhz()
        if profile.switch:
            await device.switch_ports(list(start), on=False, check_permit=lambda: None)
            assert shelf.disabled() == list(start)
        if profile.fine_tuning.available:
            await device.write_frequencies(Write({c: mhz + 100 for c, mhz in start.items()}, start))
        await device.write_frequencies(
            Write({}, powers_dbm=dict.fromkeys(set_powers(lab, -1), -2.3))
        )
        if profile.switch:
            await device.switch_ports(list(start), on=True, check_permit=lambda: None)
            assert shelf.disabled() == []


@pytest.mark.parametrize("profile", NETCONF)
async def test_the_netconf_drivers_edit_is_valid(profile, tmp_path, monkeypatch):
    models, edits, answer = vendor_models(profile, tmp_path), [], Operations.answer

    async def record(self, session, rpc):
        edits.extend(deepcopy(rpc).iterfind("{*}edit-config/{*}config"))
        return await answer(self, session, rpc)

    monkeypatch.setattr(Operations, "answer", record)
    async with Lab(profile=profile) as lab:
        await retune(lab, "netconf")
    assert edits
    for config in edits:
        # The attribute is NETCONF's own, and in no vendor's model.
        etree.strip_attributes(config, f"{{{BASE}}}operation")
        check(models, "edit", tmp_path / "edit.xml", xml_of(config))


@pytest.mark.parametrize("profile", GNMI)
async def test_the_gnmi_drivers_edit_is_valid(profile, tmp_path, monkeypatch):
    models, document, answer = vendor_models(profile, tmp_path), {}, Service.set

    async def record(self, request, context):
        graft(document, request.prefix, [*request.replace, *request.update], lab)
        return await answer(self, request, context)

    monkeypatch.setattr(Service, "set", record)
    async with Lab(profile=profile) as lab:
        await retune(lab, "gnmi")
    check(models, "edit", tmp_path / "edit.json", json.dumps(document))


async def test_the_labs_sonic_ports_are_valid(tmp_path):
    models = vendor_models("sonic", tmp_path)
    async with Lab(profile="sonic") as lab, gnmi_client(lab) as client:
        (update,) = (await client.get("PORT", prefix={"target": "CONFIG_DB"})).update
    # Redis holds every value as text, and SONiC gives it its type before it validates.
    ports = [
        {"name": name, **fields, "laser_freq": int(fields["laser_freq"])}
        for name, fields in json.loads(update.val.json_ietf_val).items()
    ]
    document = {"sonic-port:sonic-port": {"PORT": {"PORT_LIST": ports}}}
    check(models, "getconfig", tmp_path / "ports.json", json.dumps(document))


def definition(models, steps):
    """What the model says of a node, with its types resolved, or None if it has no such node."""
    done = yanglint(*models, "-f", "info", "-P", "".join(f"/{s.module}:{s.name}" for s in steps))
    return done.stdout if done.returncode == 0 else None


@pytest.mark.parametrize("name", NETCONF)
def test_a_profile_agrees_with_the_model_leaf_by_leaf(name, tmp_path):
    models, profile = vendor_models(name, tmp_path), shipped_profile(name)
    for leaf in filter(None, (profile.frequency, profile.power, profile.switch)):
        text = definition(models, leaf.steps)
        assert text, leaf.path
        assert "config true;" in text, leaf.path
        assert re.search(r"type (\w+)", text)[1] == leaf.type, leaf.path
        if leaf.type == "decimal64":
            assert f"fraction-digits {leaf.decimals};" in text, leaf.path
        if leaf is profile.switch and leaf.type == "enumeration":
            assert {leaf.enabled, leaf.disabled} <= set(re.findall(r'enum "(.*?)"', text))
    for part, leaf in profile.leaves():
        # Every profile may try OpenConfig's leaves too. EVM is an addition of some vendors.
        if leaf.is_openconfig == (name == "openconfig") and not leaf.rpc and part != "evm":
            text = definition(models, leaf.steps)
            assert text, leaf.path
            assert set(leaf.values) <= set(re.findall(r'(?:enum|bit) "(.*?)"', text)), leaf.path
