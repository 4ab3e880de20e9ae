"""Runs and statuses of any shape, and a way to read what is rendered from them."""

import re
from dataclasses import replace

import lxml.html

from supertune._daemon.status import Status, SuperchannelDetail, SuperchannelStatus, worst_first
from supertune._http.page.render import render
from supertune._http.page_routes import Banner
from supertune._model.group import ForeignSignal, Passband
from supertune._model.layout import Layout
from supertune._model.records import Edit, Origin, RunRecord
from supertune._model.result import Outcome, Result, Snapshot, TracePoint
from supertune._model.signal_sets import SignalSet
from supertune_common.port import Port
from tests.agent.groups import with_powers, with_reverse

NOW = 1_800_000_000.0
CENTER_MHZ = 193_100_000
NO_END = dict.fromkeys(("result", "outcome", "reason", "explanation", "ended_at", "gain_db"))
AWKWARD_NAMES = [
    "<script>alert(1)</script>",
    "</style></title><img src=x onerror=alert(1)>",
    "\"'><svg onload=alert(1)>",
    "=1+1",
    "a/b",
    "..",
    ".",
    "a+b &run=%2F#?",
    "{{ 7 * 7 }} {actor}",
    "Zürich-東京",
    "w" * 200,
]


def layout(rates_gbd=(32, 32, 32, 32), name="OCH", **keys):
    """Neighbours just touch, and the outer two just reach the filter's edges."""
    size, widths_mhz = len(rates_gbd), [round(1100 * rate) for rate in rates_gbd]
    low_mhz = CENTER_MHZ - sum(widths_mhz) // 2
    fields = {
        "center_mhz": CENTER_MHZ,
        "width_mhz": sum(widths_mhz),
        "planned_mhz": [low_mhz + sum(widths_mhz[:i]) + widths_mhz[i] // 2 for i in range(size)],
        "symbol_rates_gbd": rates_gbd,
        "roll_offs": [0.1] * size,
        "min_snr_db": [9.0] * size,
        "required_snr_db": [0.0] * size,
        "lasers": [f"west/{name}-{i + 1}" for i in range(size)],
        "receivers": [f"east/{name}-{i + 1}" for i in range(size)],
        "objective": "min",
        "optimizer": "guided",
        "max_step_mhz": 500,
    }
    return Layout(**fields | keys).as_group()


def two_way(near="west", far="east", kind="scored", rates_gbd=(32, 32)):
    group = layout(rates_gbd)
    signals = (
        replace(
            signal,
            laser=replace(signal.laser, port=Port(near, f"OCH-{n}")),
            receiver=replace(signal.receiver, port=Port(far, f"OCH-{n}")),
        )
        for n, signal in enumerate(group.signals, 1)
    )
    return with_reverse(replace(group, signals=tuple(signals)), kind)


def network(size=12, name="span"):
    """Filters of four that share a channel with the next. The first has a stranger's too."""
    group = layout([32] * size, min_snr_db=[9.0 + i % 2 for i in range(size)])
    planned_mhz, passbands = group.planned_mhz, []
    for n, first in enumerate(range(0, size - 1, 3), 1):
        own = tuple(range(first, min(first + 4, size)))
        foreign = (ForeignSignal(planned_mhz[0] - 35_200, 32, 0.1),) * (n == 1)
        low, high = planned_mhz[first] - 35_200 * len(foreign), planned_mhz[own[-1]]
        keys = {"name": f"{name}-{n}", "foreign": foreign}
        passbands.append(Passband((low + high) // 2, high - low + 37_500, own, **keys))
    return replace(group, passbands=tuple(passbands))


def record(plan=None, rows_db=None, name="sc", **keys):
    """One measurement for each row of SNRs. The first laser goes up by 50 MHz between them."""
    plan = plan or layout(name=name)
    first_mhz, *rest_mhz = plan.planned_mhz[: plan.scored]
    rows_db = rows_db or [[snr] * plan.scored for snr in (12.0, 12.5, 13.25)]
    trace = [
        TracePoint(
            frequencies_mhz=[first_mhz + 50 * n, *rest_mhz],
            snr_db=row,
            phase="step" if n else "baseline",
            objective_db=None if None in row else min(row),
            uncertainty_db=None,
            elapsed_s=50.0 * n,
        )
        for n, row in enumerate(rows_db)
    ]
    writes = [
        Edit(
            at=NOW + 50 * n,
            phase="step",
            device=name,
            before_mhz={name: first_mhz + 50 * (n - 1)},
            after_mhz={name: first_mhz + 50 * n},
            status="applied",
        )
        for n in range(1, len(trace))
    ]
    before, after = (Snapshot(p.frequencies_mhz, p.snr_db) for p in (trace[0], trace[-1]))
    whole = SignalSet(plan, "forward", tuple(range(plan.scored)))
    old_db, new_db = (whole.objective_db(end.snr_db) for end in (before, after))
    ending = {
        "outcome": Outcome.IMPROVED,
        "reason": "converged",
        "explanation": f"{name} is done.",
        "measurements": len(trace),
        "gain_db": None if None in (old_db, new_db) else new_db - old_db,
    }
    course = {"iterations": 1, "duration_s": 150.0, "stranded": False, "diagnosis": None}
    fields = {
        "id": "run-0123456789",
        "superchannel": name,
        "kind": "optimize",
        "origin": Origin(trigger="person", actor=name, detail=name),
        "simulated": False,
        "started_at": NOW,
        "ended_at": NOW + 150,
        "group": plan,
        "writes": writes,
        "trace": trace,
        "result": Result(
            before=before, after=after, objective="min", trace=trace, **ending, **course
        ),
    }
    return RunRecord(**fields | ending | keys)


def with_moved_powers(run):
    """From -2 dBm, the second laser gives the first 0.2 dB between measurements."""
    rest = [-2.0] * (run.group.scored - 2)
    trace = [
        replace(point, powers_dbm=[-2 + n / 5, -2 - n / 5, *rest])
        for n, point in enumerate(run.trace)
    ]
    result = replace(run.result, before=trace[0], after=trace[-1], trace=trace)
    group = with_powers(run.group, planned=-200)
    return run.model_copy(update={"trace": trace, "result": result, "group": group})


def one_status(name, margin_db=3.0, **keys):
    snr_db = [9 + margin_db, 10 + margin_db]
    fields = {"agent": "alpha", "state": "idle", "writable": True, "snr_db": snr_db}
    # Not validated, so that a state from a newer agent can be tried.
    return SuperchannelStatus.model_construct(name=name, margin_db=margin_db, **fields | keys)


def banner(**keys):
    fields = {"agent": "alpha", "mode": "live", "simulated": False, "in_cluster": False}
    return Banner(**fields | {"now": NOW, "reload_error": None} | keys)


def fleet_html(statuses, **keys):
    status = Status.model_construct(now=NOW, superchannels=sorted(statuses, key=worst_first))
    return render("fleet", banner=banner(**keys), status=status)


def detail_view(status, run=None, group=None, **keys):
    runs = [run] if run else []
    history = {"readings": [], "moves": [], "diagnosis": None, "notices": [], "runs": runs}
    detail = SuperchannelDetail.model_construct(
        status=status, group=group or layout([32, 32]), run=run, **history | keys
    )
    return parse(render("superchannel", banner=banner(), detail=detail))


def parse(html):
    document = lxml.html.document_fromstring(html)
    values = " ".join(document.xpath("//@d | //@x | //@y | //@y1 | //@width | //@height"))
    assert not re.search("nan|inf", values)
    assert not re.search(r"\b(None|nan|inf)\b(?! yet)", text(document.body))
    return document


def text(element):
    return " ".join(element.text_content().split())


def rows(document, label):
    found = document.xpath("//div[@aria-label=$label]//tbody/tr", label=label)
    return [[text(cell) for cell in row] for row in found]
