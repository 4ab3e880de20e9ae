import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from supertune_common.units import DURATION, FREQUENCY, SPAN, Duration, Frequency, Span

QUICK = settings(max_examples=150, derandomize=True, deadline=None)


@pytest.mark.parametrize(
    ("unit", "text", "value"),
    [
        (FREQUENCY, "193.04825 THz", 193_048_250),
        (FREQUENCY, "1.931e2thz", 193_100_000),
        (FREQUENCY, "1550 NM", 193_414_489),
        (SPAN, "\u22121.5\u202fGHz", -1500),
        (SPAN, "+.5 ghz", 500),
        (SPAN, "1.500 GHz", 1500),
        (SPAN, "\uff15\uff10 \u3392", 50),
        (DURATION, "50MS", 0.05),
        (DURATION, " 1.5 min ", 90),
        *((DURATION, text, 5400) for text in ("1h30m", "1H 30Min", "1h30", "1:30:00", "PT90M")),
        *((DURATION, text, 5400) for text in ("1 hour and 30 minutes", "1 hr, 30 mins.", "1.5hrs")),
        (DURATION, "45 Seconds", 45),
        (DURATION, "2m30s500ms", 150.5),
        (DURATION, "-2 hours", -7200),
        (DURATION, "p1dt0.5s", 86_400.5),
        (DURATION, "2 weeks", 1_209_600),
    ],
)
def test_quantities(unit, text, value):
    assert unit.parse(text) == value


def test_a_times_other_forms_fit_the_schema_and_doubtful_ones_are_refused():
    pattern = TypeAdapter(Duration).json_schema()["pattern"]
    assert all(re.search(pattern, t) for t in ("20 s", "2 Hours", "1h30m", "1:30:00", "PT90M"))
    for text in ("1:30", "1,5 h", "30", "P1M", "PT", "1 month", "1h 5", "1:75:00", "h"):
        assert not re.search(pattern, text)
    for text in ("1:30", "1,5 h", "30", "P1M", "PT", "1 month", "1h 5", "30m1h", "1h1h", "2d12"):
        with pytest.raises(ValueError, match=r"^.{20,150}$"):
            DURATION.parse(text)


@pytest.mark.parametrize(
    "text",
    [
        *("", "GHz", "5", "5 Hz", "1.1 nm", "1,5 GHz", "1 500 MHz", "1.500 MHz", "1_000 MHz"),
        *("1.2.3 GHz", "nan GHz", "inf GHz", "1e99 GHz", "10\u00b2 MHz", "5 GHz 6", "\u00bd GHz"),
        "1" * 1000 + ", GHz",
    ],
)
def test_what_could_be_misread_is_refused_briefly(text):
    with pytest.raises(ValueError, match=r"^.{20,150}$"):
        SPAN.parse(text)


@pytest.mark.parametrize("text", ["0 nm", "-1550 nm", "1e-99 nm"])
def test_impossible_wavelengths(text):
    with pytest.raises(ValueError, match=r"wavelength|too large"):
        FREQUENCY.parse(text)


@QUICK
@given(st.integers(-400_000_000, 400_000_000))
def test_what_is_shown_reads_back_exactly_and_fits_the_schema(mhz):
    for unit, kind in ((FREQUENCY, Frequency), (SPAN, Span)):
        assert unit.parse(unit.show(mhz)) == mhz
        assert re.search(TypeAdapter(kind).json_schema()["pattern"], unit.show(mhz))


def test_a_python_number_is_in_the_fields_own_unit():
    assert TypeAdapter(Duration).validate_python(2) == 2.0
