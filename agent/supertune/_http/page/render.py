"""Fills the templates. Whatever goes into one is escaped, unless it is a figure."""

from functools import cache
from importlib.metadata import version
from importlib.resources import files
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from supertune._http.page import columns, facts, wording
from supertune._http.page.drawing import canvas, charts, network, series, spectrum
from supertune._http.page.margins import Margins
from supertune._model import signal_sets
from supertune_common.text import sentence

STATIC = files(__package__) / "static"

_FILTERS = (
    wording.badge, wording.cause, wording.count, wording.decibels, wording.duration,
    wording.kind_name, wording.moment, signal_sets.objective_name, wording.shift, wording.signed,
    wording.terahertz, wording.time_of_day, wording.words, wording.gain, wording.doubt,
    sentence,
    signal_sets.known,
)  # fmt: skip


def render(template: str, **values: object) -> str:
    return _environment().get_template(f"{template}.html").render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.filters["in_link"] = lambda name: quote(name, safe="")
    environment.tests["in_trouble"] = facts.needs_attention
    environment.globals |= {
        "facts": facts,
        "signal_sets": signal_sets,
        "charts": charts,
        "columns": columns,
        "Margins": Margins,
        "network": network.network,
        "Shades": network.Shades,
        "spectrum": spectrum.spectrum,
        "marker_key": canvas.marker_key,
        "colour": series.colour,
        "COLOURS": series.COLOURS,
        "MOST_LINES": series.MOST_LINES,
        "MISSING": wording.MISSING,
        "VERSION": version("supertune"),
    }
    return environment
