"""A platform of the user's own, in one file."""

import asyncio
from contextlib import aclosing

import pytest

from supertune_common.yaml_file import load_model
from supertune_drivers import InputError, Metric, PermanentError, Write
from supertune_drivers._profiles import shipped_names, shipped_profile
from supertune_drivers.internal.profiles import TuningLimits
from supertune_drivers.internal.registry import load_driver
from tests.support import ROOT

# The manual's example.
PAGE = (ROOT / "docs/platforms.md").read_text()
ACME = PAGE.partition("```yaml\n# acme.yaml\n")[2].partition("```")[0]
SHELF = (
    '<shelf xmlns="urn:acme:optics"><line><name>L1</name><laser><frequency>193100.0</frequency>'
    "<fine-range>3000</fine-range></laser></line>"
    "<receiver><name>L1-RX</name><snr>1650</snr><fec><ber>1.5e-3</ber></fec></receiver></shelf>"
)


def settings_from(folder, profile, keys="", driver="netconf"):
    (folder / "acme.yaml").write_text(profile)
    (folder / "device.yaml").write_text(f"driver: {driver}\nhost: h\n{keys}\n")
    return load_model(folder / "device.yaml", load_driver(driver).settings)


@pytest.mark.parametrize(
    "shelf",
    [
        SHELF,
        SHELF.replace(' xmlns="urn:acme:optics"', ' xmlns=""'),
        SHELF.replace("urn:acme:optics", "urn:acme:other"),
        SHELF.replace("<line><name>L1</name>", '<line name="L1">'),
        SHELF.replace("<line><name>L1</name>", "<line><state><name>L1</name></state>"),
    ],
    ids=["proper", "no namespace", "wrong namespace", "key as attribute", "key further down"],
)
async def test_one_file_reads_a_new_platform(server, tmp_path, shelf):
    (tmp_path / "acme.yaml").write_text(ACME)
    server.script["get"] = server.script["get-config running"] = lambda _: f"<data>{shelf}</data>"
    device = server.open(profile_file=tmp_path / "acme.yaml", sample_interval_s=0.005)
    assert (await device.inventory()).frequencies_mhz == {"L1": 193_100_000}
    assert await device.read_frequencies(["L1"]) == {"L1": 193_100_000}
    assert await device.read_limits(["L1"]) == {"L1": TuningLimits(range_mhz=3000)}
    heard = {}
    async with asyncio.timeout(30), aclosing(device.stream(["L1-RX"])) as stream:
        async for sample in stream:
            heard[sample.channel, sample.metric] = sample.value
            if len(heard) == 3:
                break
    assert (heard["L1-RX", Metric.SNR], heard["L1-RX", Metric.BER]) == (16.5, 0.0015)


async def test_one_file_retunes_it(server, tmp_path):
    (tmp_path / "acme.yaml").write_text(ACME)
    server.load(SHELF)
    device = server.open(profile_file=tmp_path / "acme.yaml")
    await device.write_frequencies(Write({"L1": 193_100_300}, {"L1": 193_100_000}))
    assert server.stores["running"].findtext(".//{*}frequency") == "193100.3"


async def test_a_version_1_file_and_a_released_profile_read_openconfig(tmp_path):
    old = 'namespaces: {x: "urn:x"}\nchannel: /x:a/b[name]\nfrequency: f\nunit: MHz'
    own = settings_from(tmp_path, old, "profile_file: acme.yaml").model
    for profile in (own, *map(shipped_profile, ("goldstone", "openroadm-och", "openroadm-otsi"))):
        asked = {steps[0].name for steps in profile.quality_paths("a/1")}
        assert {"components", "terminal-device"} <= asked
    assert own.power is None


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version: 2", "version: 3", "version: must be 1 or 2"),
        ("version: 2", "version: 2\nextends: opencnfig", "extends: .*did you mean 'openconfig'"),
        ("unit: GHz", "unit: dB", "frequency.unit: is not a unit of this quantity"),
        ("unit: 0.01 dB", "unit: furlong", "metrics.snr.*unit: expected a unit"),
        ("  snr:", "  snrr:", "metrics.snrr: must be 'snr'"),
        ("  type: decimal64\n", "", "frequency.type: this key is required"),
        ("/acme:shelf/line", "/acne:shelf/line", "frequency.path: module 'acne' is unknown"),
        ("line[name={port}]/laser/freq", "line/laser/freq", "frequency.path: names no channel"),
        ("line[name={port}]/laser/freq", "line[name={slot}]/laser/freq", "{slot} is not a part"),
        ("line[name={port}]/laser/freq", "line[name]/laser/freq", r"path: .name. is not a key"),
        ("line[name={port}]/laser/freq", "line[name='{port}']/laser/freq", "leave them out"),
        ("line[name={port}]/laser/freq", "line[name={port},n=1]/laser/freq", "its own brackets"),
        ("  decimals: 1\n", "", "frequency.type: needs `decimals`"),
        ("type: decimal64", "type: uint32", "frequency.decimals: an integer has none"),
        ("unit: GHz", "unit: GHz\n  encoding: float32", "encoding: is only for a leaf"),
        (
            "fine_tuning:",
            "switch: {path: '/a[n={port}]/b', type: boolean, enabled: on, disabled: off}"
            "\nfine_tuning:",
            "switch.enabled: .* must be false and true",
        ),
        ("/laser/frequency", "/laser[n=*]/frequency", "is written cannot hold"),
        ('"{port}-RX"]', '"{rx}"]', "channel: each of the names must have the same words"),
        ("fine_tuning:", "fine_tuning:\n  disable_first: true", "disable_first: needs `switch`"),
    ],
    ids=range(19),
)
def test_a_mistake_names_its_line_and_cure(tmp_path, old, new, words):
    assert old in ACME
    with pytest.raises(InputError, match=rf"acme.yaml:\d+: .*{words}"):
        settings_from(tmp_path, ACME.replace(old, new, 1), "profile_file: acme.yaml")


@pytest.mark.parametrize("driver", ["netconf", "gnmi", "mqtt"])
@pytest.mark.parametrize("profile", ["sonic", "ciena-waveserver", "junos-native"])
def test_hitless_is_contradicted_where_the_platform_cannot_be(tmp_path, driver, profile):
    assert not settings_from(tmp_path, "", f"profile: {profile}", driver).hitless
    with pytest.raises(InputError, match=r":4: hitless: .* cannot fine-tune in service: it"):
        settings_from(tmp_path, "", f"profile: {profile}\nhitless: true", driver)


def test_a_platform_with_no_fine_tuning_is_never_written(tmp_path):
    settings = settings_from(tmp_path, "", "profile: junos-native")
    with pytest.raises(PermanentError, match=r"6\.25 GHz apart.*only reads it"):
        load_driver("netconf").render_edit(settings, {"et-0/0/1": 193_100_000})


def test_a_platforms_refresh_interval_is_a_default(tmp_path):
    assert settings_from(tmp_path, "", "profile: sonic", "gnmi").refresh_interval_s == 60
    own = settings_from(tmp_path, "", "profile: sonic\nrefresh_interval: 5 s", "gnmi")
    assert own.refresh_interval_s == 5


def test_the_manuals_table_has_every_profile():
    assert [name for name in shipped_names() if f"| `{name}` |" not in PAGE] == []
