"""The usual slips in a call of `tune()`: another unit, or a `measure` of another shape."""

import inspect
from collections.abc import Iterator, Mapping, Sequence

from supertune_common.errors import InputError

_OPTICAL_MHZ = (170e6, 250e6)
_WAVELENGTHS_NM = (1200, 1760)
_PER_MHZ = {"GHz": 1e-3, "THz": 1e-6, "kHz": 1e3, "Hz": 1e6}
_FASTEST_GBD = 1000


def check_measure(measure: object, *, has_powers: bool) -> None:
    call = ["frequencies_mhz", *["powers_dbm"] * has_powers]
    if not callable(measure):
        kind = type(measure).__name__
        raise InputError(f"measure: is a {kind}; give the function itself, without calling it")
    try:
        # A decorator may well change what the function that it wraps takes.
        signature = inspect.signature(measure, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*call)
    except TypeError:
        why = "start_dbm is given" if has_powers else "no start_dbm is given"
        raise InputError(
            f"measure: takes ({', '.join(signature.parameters)}), but is called as "
            f"measure({', '.join(call)}), since {why}; each is a list with a value for each laser"
        ) from None


def unit_slips(places_mhz: Mapping[str, Sequence[int]], rates_gbd: Sequence[float]) -> list[str]:
    """The arguments that look as if in another unit.

    Only for a plan that does not fit: a model may count its frequencies from any origin.
    """
    slips = list(_misplaced(places_mhz))
    if (rate := max(rates_gbd)) > _FASTEST_GBD:
        unit, per_gbd = ("Bd", 1e9) if rate > 1e7 else ("MBd", 1e3)
        text = f"{rate:g} looks like {unit}; give it in GBd, as {rate / per_gbd:g}"
        slips.append(f"symbol_rate_gbd: {text}")
    return slips


def _misplaced(places_mhz: Mapping[str, Sequence[int]]) -> Iterator[str]:
    has_optical = any(_is_optical(mhz) for values in places_mhz.values() for mhz in values)
    for name, values in places_mhz.items():
        odd = [i for i, mhz in enumerate(values) if not _is_optical(mhz)]
        if not odd:
            continue
        value, place = values[odd[0]], name if len(odd) == len(values) else f"{name}[{odd[0]}]"
        units = [unit for unit, per_mhz in _PER_MHZ.items() if _is_optical(value / per_mhz)]
        units += ["nm"] * (_WAVELENGTHS_NM[0] <= value <= _WAVELENGTHS_NM[1])
        if units or has_optical:
            what = f"looks like {units[0]}" if units else "is no optical frequency"
            yield f"{place}: {value} {what}; give it in MHz, as 193_100_000 for 193.1 THz"


def _is_optical(mhz: float) -> bool:
    return _OPTICAL_MHZ[0] <= mhz <= _OPTICAL_MHZ[1]
