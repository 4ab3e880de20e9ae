"""Everything of a scenario that is not the plan of its subchannels."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from supertune_common.settings import Model, Problem
from supertune_common.units import Decibels, Power, Unit
from supertune_sim._scenario.elements import Amplifier, Fiber, Filter, Link, Repeat
from supertune_sim._scenario.gnpy_path import GnpyPath

# Fitted once, to the paper's equidistant SNRs of cases 1 and 7 (docs/figures.md).
PAPER_POWER_DBM = -11.3
PAPER_TRANSCEIVER_SNR_DB = 25.1


def _none_word(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "none" else value


LaunchPower = Annotated[Power, Field(ge=-60, le=25)]
SnrFloor = Annotated[Annotated[Decibels, Field(ge=0, le=80)] | None, BeforeValidator(_none_word)]
Linewidth = Annotated[float, Unit({"MHz": 1.0, "kHz": 1e-3, "Hz": 1e-6}, "100 kHz")]


class LinkSettings(Model):
    """The link and the transceivers. The defaults are the paper's case 1."""

    elements: Link = Field(
        (Repeat(times=2, elements=(Fiber(), Amplifier(), Filter())),),
        description="The link, in the order that the light passes it. By default, twice: "
        "80 km of standard fibre, an amplifier and a filter.",
    )
    gnpy: GnpyPath | None = Field(
        None,
        description="Take the link from a GNPy network instead of `elements`. `power` then "
        "defaults to that of its design.",
    )
    receiver: Literal["low-pass", "equalizer"] = Field(
        "low-pass",
        description="`low-pass` cuts at half the symbol rate and does nothing else. "
        "`equalizer` is a matched filter and an adaptive equaliser, as in today's transponders.",
    )
    equalizer_taps: int = Field(
        31, ge=1, le=101, description="The equaliser's odd number of taps, half a symbol apart."
    )
    power_dbm: LaunchPower = Field(
        PAPER_POWER_DBM, description="The launch power of each subchannel that sets none."
    )
    transceiver_snr_db: SnrFloor = Field(
        PAPER_TRANSCEIVER_SNR_DB,
        description="The SNR that the transceivers' own noise allows, or null for ideal ones.",
    )
    linewidth_mhz: Linewidth = Field(
        0.0,
        ge=0,
        le=10,
        description="The linewidth of each laser, sending and receiving. Above zero, the "
        "receiver tracks the carrier's phase.",
    )

    @classmethod
    def _cross_check(cls, data: Mapping[str, Any]) -> Iterator[Problem]:
        if data.get("gnpy") is not None and "elements" in data:
            yield ("gnpy",), "the link comes from `gnpy` or from `elements`; remove one"

    @field_validator("equalizer_taps")
    @classmethod
    def _odd(cls, taps: int) -> int:
        if taps % 2 == 0:
            raise ValueError(f"must be odd, so that there is a centre tap; try {taps + 1}")
        return taps
