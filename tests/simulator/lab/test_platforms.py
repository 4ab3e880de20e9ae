"""What each platform refuses, and its habits, through bare clients."""

import asyncio
import json
from contextlib import AsyncExitStack
from itertools import pairwise

import grpc
import pytest
from pygnmi.spec.v080 import gnmi_pb2 as pb

from supertune_common.errors import InputError
from supertune_sim._lab import lab_wirings
from supertune_sim._lab.platforms import PLATFORMS
from supertune_sim._plant import Fault
from tests.simulator.lab.clients import (
    BASE,
    NetconfClient,
    gnmi_client,
    path,
    quick_lab,
    status,
    until_sync,
)

Code = grpc.StatusCode
CIENA = "urn:ciena:params:xml:ns:yang:ciena-ws:ciena-waveserver"
CISCO = "http://cisco.com/ns/yang/Cisco-IOS-XR"
JUNOS = "http://yang.juniper.net/junos/conf"
# Each takes the leaves of the first laser.
LASER = {
    "nokia-sros": '<configure xmlns="urn:nokia.com:sros:ns:yang:sr:conf"><port><port-id>1/1/c1'
    "</port-id>%s</port></configure>",
    "cisco-xr": f'<interface-configurations xmlns="{CISCO}-ifmgr-cfg"><interface-configuration>'
    "<active>act</active><interface-name>Optics0/0/0/1</interface-name>"
    f'<optics xmlns="{CISCO}-controller-optics-cfg">%s</optics></interface-configuration>'
    "</interface-configurations>",
    "ocnos": '<qsfp-dds xmlns="http://www.ipinfusion.com/yang/ocnos/ipi-platform"><qsfp-dd>'
    "<fp-port>1</fp-port><laser><config>%s</config></laser></qsfp-dd></qsfp-dds>",
    "junos-native": f'<configuration xmlns="{JUNOS}/root"><interfaces xmlns="{JUNOS}/interfaces">'
    "<interface><name>et-0/0/1</name><optics-options>%s</optics-options></interface></interfaces>"
    "</configuration>",
    "ciena-waveserver": f'<waveserver-ptps xmlns="{CIENA}-ptp"><ptps><ptp-id>1-1</ptp-id>%s</ptps>'
    "</waveserver-ptps>",
}


@pytest.fixture
async def connect():
    """Gives a client of `west`, its first laser, and what edits that laser and commits."""
    async with AsyncExitStack() as stack:

        async def start(profile):
            lab = await stack.enter_async_context(quick_lab(profile))
            client = await NetconfClient().open(lab, stack)
            target = "candidate" if PLATFORMS[profile].netconf.candidate else "running"

            async def edit(leaves, commit="<commit/>"):
                config = f"<config>{LASER[profile] % leaves}</config>"
                request = f"<edit-config><target><{target}/></target>{config}</edit-config>"
                outcome = await client.outcome(request)
                done = outcome != "ok" or target == "running"
                return outcome if done else await client.outcome(commit)

            laser = lab.network.shelves["west"].lasers[PLATFORMS[profile].channel_name(0)]
            return client, laser, edit

        yield start


def outages(laser):
    return laser.at(float("inf")).outages


async def test_sr_os_wants_a_filter_and_values_in_range_and_undoes_every_setting(connect):
    client, laser, edit = await connect("nokia-sros")
    everything = "<get-config><source><running/></source></get-config>"
    assert await client.outcome(everything) == "operation-failed"
    power = "<dwdm><coherent><target-power>%s</target-power></coherent></dwdm>"
    for bad in (power % 3.01, power % -1.234, "<dwdm><frequency>191000000</frequency></dwdm>"):
        assert await edit(bad) == "invalid-value"
    assert (
        await edit("<dwdm><oper-frequency>193100000</oper-frequency></dwdm>") == "unknown-element"
    )
    off = "<admin-state>disable</admin-state>"
    assert await edit(power % -2.5 + off, "<commit><confirmed/></commit>") == "ok"
    assert (laser.power_dbm, laser.enabled) == (-2.5, False)
    assert await client.outcome("<cancel-commit/>") == "ok"
    assert (laser.power_dbm, laser.enabled) == (0, True)


async def test_xr_counts_in_100_mhz_and_tenths_of_a_dbm(connect):
    _, laser, edit = await connect("cisco-xr")
    carrier = "<optics-dwdm-carrier><param-value>%s</param-value></optics-dwdm-carrier>"
    assert await edit(carrier % 193_048_300) == "invalid-value"
    assert (
        await edit(carrier % 1_930_483 + "<optics-transmit-power>-25</optics-transmit-power>")
        == "ok"
    )
    assert (laser.setpoint_mhz, laser.power_dbm) == (193_048_300, -2.5)


async def test_only_the_offset_of_ocnos_is_hitless(connect):
    _, laser, edit = await connect("ocnos")
    assert await edit("<fine-tune-freq>-1.5</fine-tune-freq>") == "ok"
    assert (laser.setpoint_mhz, outages(laser)) == (193_048_500, 0)
    assert await edit("<grid>75</grid><channel>-3</channel>") == "ok"
    assert (laser.setpoint_mhz, outages(laser)) == (193_023_500, 1)


async def test_junos_takes_only_its_own_wavelengths(connect):
    _, laser, edit = await connect("junos-native")
    assert await edit("<wavelength>1552.97</wavelength>") == "invalid-value"
    assert await edit("<wavelength>1552.98</wavelength>") == "ok"
    assert (laser.setpoint_mhz, outages(laser)) == (193_043_750, 1)
    delete = f'<no-laser-enable xmlns:nc="{BASE}" nc:operation="delete"/>'
    assert await edit(delete) == "data-missing"
    assert (await edit("<no-laser-enable/>"), laser.enabled) == ("ok", False)
    assert (await edit(delete), laser.enabled) == ("ok", True)


async def test_the_waveserver_retunes_only_a_disabled_port_and_wants_no_prefix(connect):
    client, laser, edit = await connect("ciena-waveserver")
    reply = await client.send(f'<nc:rpc xmlns:nc="{BASE}" message-id="1"><nc:get/></nc:rpc>')
    assert reply.findtext(".//{*}error-tag") == "unknown-namespace"
    admin = "<state><admin-state>%s</admin-state></state>"
    transmitter = "<properties><transmitter>%s</transmitter></properties>"
    retune = (
        transmitter % f'<frequency xmlns="{CIENA}-ptp-modem"><value>193049.1</value></frequency>'
    )
    assert await edit(retune) == await edit(admin % "disabled" + retune) == "invalid-value"
    assert await edit(admin % "disabled" + transmitter % "<state>disabled</state>") == "ok"
    assert await edit(retune) == "ok"
    assert await edit(admin % "enabled") == "invalid-value"
    assert await edit(transmitter % "<state>enabled</state>" + admin % "enabled") == "ok"
    assert (laser.setpoint_mhz, laser.enabled) == (193_049_100, True)


async def test_xr_wants_the_module_as_origin():
    snr, module = "optics-oper/.../snr", "Cisco-IOS-XR-controller-optics-oper"
    async with quick_lab("cisco-xr") as lab, gnmi_client(lab) as client:
        assert await status(client.get(f"{module}:{snr}")) == Code.NOT_FOUND
        other = {"origin": "Cisco-IOS-XR-ifmgr-cfg"}
        assert await status(client.get(snr, prefix=other)) == Code.NOT_FOUND
        answer = await client.get(snr, prefix={"origin": module})
    assert [update.path.origin for update in answer.update] == [module, module]


async def test_the_get_of_junos_serves_only_configuration():
    async with quick_lab("junos") as lab, gnmi_client(lab) as client:
        assert await status(client.get("components")) == Code.UNIMPLEMENTED
        assert await status(client.get("components", type="CONFIG")) == Code.OK


async def test_arista_stamps_a_value_with_its_last_change():
    blocks = "components/component[name=Ethernet2-Optical0]/.../fec-uncorrectable-blocks"
    async with quick_lab("arista") as lab, gnmi_client(lab) as client:
        call = await client.subscribe(blocks, sample_interval=10**7)
        (first,) = await until_sync(call)
        assert (await call.read()).update.timestamp == first.timestamp
        lab.network.inject(Fault(kind="dark", device="west"))
        while not (later := (await call.read()).update).update[0].val.uint_val:
            pass
        assert later.timestamp - first.timestamp > 3600e9


async def test_sonic_stores_any_frequency_and_follows_one_near_its_grid():
    async with quick_lab("sonic") as lab, gnmi_client(lab) as client:
        laser = lab.network.shelves["west"].lasers["Ethernet0"]

        def write(ghz, prefix):
            value = {"json_ietf_val": json.dumps(str(ghz)).encode()}
            update = {"path": path("PORT/Ethernet0/laser_freq"), "val": value}
            request = pb.SetRequest(prefix=prefix, update=[update])
            return status(client.stub.Set(request, metadata=client.login))

        native = pb.Path(origin="sonic-db", elem=path("CONFIG_DB/localhost").elem)
        assert await write(192_950, {"target": "CONFIG_DB"}) == Code.UNIMPLEMENTED
        for ghz, expected in ((192_990, (193_025_000, 0)), (192_960, (192_950_000, 1))):
            assert await write(ghz, native) == Code.OK
            assert (laser.setpoint_mhz, outages(laser)) == expected
            stored = await client.get("PORT/Ethernet0/laser_freq", prefix={"target": "CONFIG_DB"})
            assert stored.update[0].val.string_val == str(ghz)
        assert await status(client.get("PORT", prefix={"target": "STATE_DB"})) == Code.NOT_FOUND


async def test_a_disabled_port_is_dark_until_it_is_enabled():
    channel = "terminal-device/logical-channels/channel[index=8002]/config/admin-state"
    async with quick_lab("openconfig") as lab, gnmi_client(lab) as client:
        for state, locked in (("DISABLED", False), ("ENABLED", True)):
            await client.set((channel, {"string_val": state}))
            await asyncio.sleep(0.001)
            assert lab.network.shelves["east"].reading("OCH-1-1").locked == locked


@pytest.mark.parametrize(("profile", "grid_mhz"), [("junos-native", 6250), ("sonic", 75_000)])
def test_the_plan_is_laid_on_a_coarse_grid_with_no_less_room(profile, grid_mhz):
    def room_mhz(wiring):
        edges = [wiring.center_mhz + side * wiring.width_mhz // 2 for side in (-1, 1)]
        ordered = sorted(edges + [sub.frequency_mhz for sub in wiring.subchannels])
        return [high - low for low, high in pairwise(ordered)]

    for wiring in lab_wirings(profile=profile, superchannels=3):
        assert {(sub.frequency_mhz - 193_100_000) % grid_mhz for sub in wiring.subchannels} == {0}
        pairs = zip(room_mhz(wiring), room_mhz(lab_wirings()[0]), strict=True)
        assert all(now >= before for now, before in pairs)


def test_an_unknown_profile_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'nokia-sros'"):
        lab_wirings(profile="nokia-soros")
