import pytest
from lxml import etree

from supertune_common.yaml_file import load_model
from supertune_drivers import InputError, PermanentError, Write
from supertune_drivers._netconf import DRIVER
from tests.drivers.netconf.scripted import HOST_KEY, components
from tests.support import ROOT

SAMPLES = ROOT.parent / "shared" / "samples"
KEY = HOST_KEY.export_public_key().decode().strip()
PROFILE = """\
namespaces: {x: "urn:example:optics"}
channel: /x:optics/port[name]
frequency: laser/frequency
"""


def openroadm(container, namespace):
    return (
        '<org-openroadm-device xmlns="http://org/openroadm/device">'
        "<interface><name>ETH</name></interface><interface><name>XPDR1</name>"
        f'<{container} xmlns="http://org/openroadm/{namespace}"><frequency>193.1</frequency>'
        f"</{container}></interface></org-openroadm-device>"
    )


def goldstone(leaves):
    return (
        '<modules xmlns="http://goldstone.net/yang/transponder"><module><name>/dev/piu1</name>'
        f"<network-interface><name>0</name><config><name>0</name>{leaves}</config>"
        "</network-interface></module></modules>"
    )


def own(leaves):
    return f'<optics xmlns="urn:example:optics"><port><name>1</name>{leaves}</port></optics>'


def settings_from(folder, text, profile=None):
    if profile is not None:
        (folder / "mine.yaml").write_text(profile)
        text += "\nprofile_file: mine.yaml"
    (folder / "device.yaml").write_text(f"driver: netconf\n{text}\n")
    return load_model(folder / "device.yaml", DRIVER.settings)


async def assert_moves(server, device, channel, leaf, spelt):
    assert (await device.inventory()).frequencies_mhz == {channel: 193_100_000}
    await device.write_frequencies(Write({channel: 193_099_700}, {channel: 193_100_000}))
    assert [e.text for e in server.stores["running"].iter(f"{{*}}{leaf}")] == [spelt]
    assert await device.read_frequencies([channel]) == {channel: 193_099_700}


@pytest.mark.parametrize(
    ("profile", "xml", "channel", "leaf", "spelt"),
    [
        ("OpenConfig", components({"1": 193_100_000}), "1", "frequency", "193099700"),
        (
            "openroadm-och",
            openroadm("och", "optical-channel-interfaces"),
            *("XPDR1", "frequency", "193.09970000"),
        ),
        (
            "openroadm-otsi",
            openroadm("otsi", "optical-channel-tributary-signal-interfaces"),
            *("XPDR1", "frequency", "193.09970000"),
        ),
        (
            "goldstone",
            goldstone("<tx-laser-freq>193100000000000</tx-laser-freq>"),
            *("/dev/piu1/0", "tx-fine-tune-laser-freq", "-300000000"),
        ),
    ],
    ids=["openconfig", "och", "otsi", "goldstone"],
)
async def test_a_shipped_profile_moves_a_laser(server, profile, xml, channel, leaf, spelt):
    server.load(xml)
    await assert_moves(server, server.open(profile=profile), channel, leaf, spelt)


@pytest.mark.parametrize(
    ("keys", "leaves", "spelt"),
    [
        ("unit: 100 MHz", "<laser><frequency>1931000</frequency></laser>", "1930997"),
        ("unit: GHz\ndecimals: 1", "<laser><frequency>193100.0</frequency></laser>", "193099.7"),
        (
            "unit: GHz\ndecimals: 3\nbase: grid",
            "<grid>193099</grid><laser><frequency>+1.0</frequency></laser>",
            "0.700",
        ),
    ],
    ids=["100 MHz", "GHz", "base plus offset"],
)
async def test_a_users_profile_moves_a_laser(server, tmp_path, keys, leaves, spelt):
    (tmp_path / "mine.yaml").write_text(PROFILE + keys)
    server.load(own(leaves))
    device = server.open(profile_file=tmp_path / "mine.yaml")
    await assert_moves(server, device, "1", "frequency", spelt)


async def test_an_offset_needs_its_base_and_a_name_needs_every_key(server):
    server.load(goldstone("<tx-fine-tune-laser-freq>5</tx-fine-tune-laser-freq>"))
    device = server.open(profile="goldstone")
    with pytest.raises(PermanentError, match="no frequency configured"):
        await device.write_frequencies(Write({"/dev/piu1/0": 193_100_000}))
    with pytest.raises(PermanentError, match="<module>/<interface>"):
        await device.read_frequencies(["piu1"])


def test_a_step_that_the_model_cannot_hold_is_never_rounded(tmp_path):
    settings = settings_from(tmp_path, "host: h", PROFILE + "unit: 100 MHz")
    with pytest.raises(PermanentError, match="between the model's steps of 100 MHz"):
        DRIVER.render_edit(settings, {"1": 193_100_250})


@pytest.mark.parametrize(
    ("keys", "given", "resolution_mhz"),
    [
        ("unit: Hz", "", 50),
        ("unit: 100 MHz", "", 100),
        ("unit: GHz", "", 1000),
        ("unit: THz\ndecimals: 5\nresolution: 6.25 GHz", "", 6250),
        ("unit: 100 MHz", "resolution: 200 MHz", 200),
    ],
)
def test_the_profiles_resolution_reaches_the_settings(tmp_path, keys, given, resolution_mhz):
    settings = settings_from(tmp_path, f"host: h\n{given}", PROFILE + keys)
    assert settings.resolution_mhz == resolution_mhz


@pytest.mark.parametrize(
    ("text", "profile", "words"),
    [
        ("host: h:830", None, ":2: host: .*the port goes in `port`"),
        ("host: h\nprofile: openroadm", None, ":3: profile: .*did you mean 'openroadm-och'"),
        ("host: h\nhost_key: SHA256:abcd", None, ":3: host_key: .*not its fingerprint"),
        (f"host: h\nhost_key: {KEY[:-8]}", None, "a whole public key"),
        ("host: h\nprofile_file: absent.yaml", None, "absent.yaml: cannot read it"),
        ("host: h\nprofile: goldstone", PROFILE + "unit: Hz", "keep one of the two"),
        ("host: h\nresolution: 250 MHz", PROFILE + "unit: 100 MHz", ":3: resolution: .* 100 MHz"),
        ("host: h", PROFILE + "unit: nm", "mine.yaml:4: unit: expected Hz"),
        ("host: h", PROFILE + "unit: 0 Hz", "unit: expected Hz"),
        ("host: h", PROFILE + "unit: Hz\nversion: 2", "mine.yaml:5: version"),
        ("host: h", PROFILE + "unit: GHz\nresolution: 50 MHz", "last digit, 1000 MHz"),
        ("host: h", PROFILE + "unit: Hz\nbase: y:grid", "mine.yaml:5: base: prefix 'y'"),
        ("host: h", PROFILE + "unit: Hz\nbase: a[b]/c", "cannot hold a list"),
        ("host: h", PROFILE.replace("[name]", "") + "unit: Hz", ":2: channel: names no list"),
        ("host: h", PROFILE.replace("/x:", "/") + "unit: Hz", "needs a prefix"),
        ("host: h", PROFILE.replace("laser/", "<a>/") + "unit: Hz", "is not a step"),
        ("host: h", PROFILE.replace("urn:ex", "an ex") + "unit: Hz", "namespaces.x: is not a URI"),
    ],
    ids=range(17),
)
def test_a_mistake_names_its_place(tmp_path, text, profile, words):
    with pytest.raises(InputError, match=words):
        settings_from(tmp_path, text, profile)


@pytest.mark.parametrize("name", ["0/0-Och0/0/0/8", "a:b c", "</name><x>&amp;]]>]]>", "光"])
def test_a_name_stays_text(tmp_path, name):
    text = DRIVER.render_edit(settings_from(tmp_path, "host: '[::1]'"), {name: 193_100_000})
    assert [leaf.text for leaf in etree.fromstring(text).iter("{*}name")] == [name, name]
    assert "]]>]]>" not in text


def test_a_dry_run_describes_an_offset_without_inventing_it(tmp_path):
    settings = settings_from(tmp_path, "host: h\nprofile: goldstone")
    assert "<!-- 193100050 MHz less the base" in DRIVER.render_edit(settings, {"p/0": 193_100_050})


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        ("odtn_emulator_rpc_reply.xml", {"oe1/1": 194_700_000}),
        ("onos_cassini_config.xml", {"oc1/1": 194_700_000, "oc1/2": 194_750_000}),
        ("tfs_transponders_x4.xml", {"channel-1": 191_600_000}),
    ],
)
async def test_public_payloads_read_back(server, sample, expected):
    if not (SAMPLES / sample).exists():
        pytest.skip("the public samples are not here")
    root = etree.fromstring((SAMPLES / sample).read_bytes())
    server.load(etree.tostring(next(root.iter("{*}components")), encoding="unicode"))
    assert await server.open().read_frequencies(expected) == expected
