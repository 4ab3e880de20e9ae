"""The gNMI driver over TLS, against the lab's shelves."""

from contextlib import aclosing, asynccontextmanager

import pytest

from supertune_drivers import Alarm, Metric, PermanentError, RetryableError, Sample, Write
from supertune_drivers._gnmi import DRIVER
from supertune_drivers.testing import Bench, TelemetryContract, TunerContract
from supertune_sim._lab import GnmiOptions, Lab, ShelfOptions
from supertune_sim._plant import Fault
from tests.drivers.streams import first, first_of

LASERS, RECEIVERS = ["OCH-1-1", "OCH-1-3"], ["OCH-1-2", "OCH-1-4"]


@asynccontextmanager
async def west(gnmi=None, keys=(), **options):
    shelves = ShelfOptions(sample_interval_s=0.02, gnmi=gnmi or GnmiOptions(), **options)
    async with Lab(shelves=shelves) as lab:
        device = DRIVER.open("west", DRIVER.settings(**lab.gnmi_settings("west") | dict(keys)))
        try:
            yield lab, device
        finally:
            await device.close()


@asynccontextmanager
async def bench_of(channels, **options):
    async with west(**options) as (_, device):
        yield Bench(device, channels, compares=True)


class TestTuning(TunerContract):
    @pytest.fixture
    def bench(self):
        return bench_of(LASERS)


class TestStreaming(TelemetryContract):
    @pytest.fixture
    def bench(self):
        return bench_of(RECEIVERS, quality_under="logical-channel")


def is_snr(event):
    return isinstance(event, Sample) and event.metric is Metric.SNR


@pytest.mark.parametrize(
    "gnmi",
    [
        GnmiOptions(security="mutual-tls", login=False, encodings=("json",), subtrees=True),
        GnmiOptions(encodings=("json_ietf",), module_prefixes=True, max_streams=1),
        *(GnmiOptions(numbers=style) for style in ("float", "decimal", "string", "bytes")),
    ],
)
async def test_every_style_of_shelf(gnmi):
    async with west(gnmi, quality_under="logical-channel") as (lab, device):
        sample = await first_of(device, RECEIVERS[:1], is_snr)
        assert sample.value == pytest.approx(lab.network.true_snr_db("west-east")[1], abs=1)
        found_mhz = (await device.inventory()).frequencies_mhz
        assert [found_mhz[name] for name in LASERS] == lab.network.setpoints_mhz("west-east")[::2]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"ca_file": None}, "not trusted"),
        ({"server_name": "another.invalid"}, "not trusted"),
        ({"password_file": None, "password": "hunter2"}, "the password"),
    ],
)
async def test_a_wrong_certificate_or_login_is_permanent(keys, words):
    async with west(keys=keys) as (_, device):
        with pytest.raises(PermanentError, match=words) as caught:
            await device.read_frequencies(LASERS)
    assert "hunter2" not in str(caught.value)


async def test_there_is_no_falling_back_to_plain_text():
    async with west(GnmiOptions(security="plaintext"), {"tls": True}) as (_, device):
        with pytest.raises(RetryableError, match="`tls`"):
            await device.read_frequencies(LASERS)


async def test_a_dark_receiver_an_alarm_and_a_reboot():
    async with west() as (lab, device), aclosing(device.stream(RECEIVERS[:1])) as stream:
        assert (await first(stream, is_snr)).valid
        lab.network.inject(Fault(kind="dark", device="west", channel=RECEIVERS[0]))
        await first(stream, lambda event: is_snr(event) and not event.valid)
        lab.network.inject(Fault(kind="alarm", device="west", channel=LASERS[0]))
        raised = await first(stream, lambda e: isinstance(e, Alarm) and e.resource == LASERS[0])
        lab.network.clear()
        await first(stream, lambda e: isinstance(e, Alarm) and e.id == raised.id and not e.active)
        lab.network.inject(Fault(kind="reboot", device="west"))
        with pytest.raises(RetryableError):
            await first(stream, lambda event: False)


@pytest.mark.parametrize(
    "profile", ["openconfig", "arista", "junos", "nokia-sros", "nokia-srl", "cisco-xr", "sonic"]
)
async def test_each_platform_is_told_listed_heard_and_tuned(profile):
    async with west(profile=profile) as (lab, device):
        assert profile in await device.platforms()
        found_mhz = (await device.inventory()).frequencies_mhz
        laser, mhz = min((name, mhz) for name, mhz in found_mhz.items() if mhz)
        assert mhz == lab.network.setpoints_mhz("west-east")[0]
        heard = await first_of(device, None, is_snr)
        assert (await first_of(device, [heard.channel], is_snr)).valid
        if profile != "sonic":
            await device.write_frequencies(Write({laser: mhz + 100}, {laser: mhz}, 60))
            await device.confirm([laser])
            assert lab.network.setpoints_mhz("west-east")[0] == mhz + 100
