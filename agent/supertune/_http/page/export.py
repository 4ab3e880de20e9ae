"""One run as data, for a spreadsheet or a program."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

from supertune._model.records import RunRecord
from supertune._model.signal_sets import by_direction, known

_COLUMNS = (
    "run", "superchannel", "simulated", "measurement", "time", "elapsed_s", "phase", "settled",
    "direction", "subchannel", "laser", "receiver", "passbands", "frequency_mhz", "power_dbm",
    "snr_db", "uncertainty_db", "min_snr_db", "required_snr_db", "objective_db",
)  # fmt: skip
_JSON_FORMAT = 1


def record_json(run: RunRecord) -> str:
    """As the API gives it. The trace stands once, at the top, where a killed run has it too."""
    record = run.model_dump_json(exclude={"result": {"trace", "memory"}})
    return json.dumps({"format": _JSON_FORMAT, **json.loads(record)}, indent=2) + "\n"


def measurements_csv(run: RunRecord) -> str:
    return csv_text(_COLUMNS, _rows(run))


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    return csv_rows([header, *rows])


def csv_rows(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def iso_time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _rows(run: RunRecord) -> Iterator[list[object]]:
    group, directions = run.group, by_direction(run.group)
    passbands = [
        "; ".join(one.name for one in group.passbands if one.name and i in one.signals)
        for i in range(group.scored)
    ]
    for count, point in enumerate(run.trace, 1):
        when = (iso_time(run.started_at + point.elapsed_s), round(point.elapsed_s, 3))
        about = (run.id, run.superchannel, run.simulated, count, *when, point.phase, point.settled)
        lists = (point.frequencies_mhz, point.powers_dbm, point.snr_db, point.uncertainty_db)
        for signals in directions:
            columns = (signals.pick(values or ()) for values in lists)
            for number, i, *values in zip(signals.numbers, signals.signals, *columns, strict=True):
                laser, receiver = group.lasers[i], group.receivers[i]
                values += [receiver.min_snr_db, receiver.required_snr_db, point.objective_db]
                yield [
                    *(*about, signals.direction, number),
                    *(str(laser.port), str(receiver.port), passbands[i]),
                    *(value if known([value]) else None for value in values),
                ]


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith((*"=+-@\t\r\n",))
    return f"'{cell}" if is_formula else cell
