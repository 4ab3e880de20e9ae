"""One run as one file: HTML with no script and nothing to fetch, its figures, or its data."""

import base64
import hashlib
import re
import secrets
from collections.abc import Callable
from pathlib import Path

from markupsafe import Markup

from supertune._http.page.export import measurements_csv, record_json
from supertune._http.page.render import STATIC, render
from supertune._http.page.standalone import figures_svg
from supertune._model.records import RunRecord
from supertune_common.errors import PermanentError

_STYLE_SHEETS = ("theme.css", "layout.css", "figures.css")


def report_html(run: RunRecord) -> str:
    style = "".join((STATIC / name).read_text(encoding="utf-8") for name in _STYLE_SHEETS)
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    return render("report", run=run, style=Markup(style), style_digest=digest)


def report_name(run: RunRecord) -> str:
    return f"supertune-{re.sub('[^A-Za-z0-9-]', '_', run.id)}.html"


_FORMATS: dict[str, Callable[[RunRecord], str]] = {
    ".html": report_html,
    ".htm": report_html,
    ".csv": measurements_csv,
    ".json": record_json,
    ".svg": lambda run: figures_svg(report_html(run)),
}


def suffix_warning(path: Path) -> str | None:
    if path.suffix.lower() in _FORMATS:
        return None
    return f"Warning: {path} is HTML. For another format, end its name in .csv, .json or .svg."


def write_report(run: RunRecord, path: Path) -> Path:
    """Write to a file, whose suffix picks the format, or into a folder. Return the file."""
    try:
        path = path / report_name(run) if path.is_dir() else path
        content = _FORMATS.get(path.suffix.lower(), report_html)(run).encode(errors="replace")
        _write_whole(path, content)
    except OSError as error:
        raise PermanentError(f"cannot write {path} ({error.strerror})") from None
    return path


def _write_whole(path: Path, content: bytes) -> None:
    """A file is replaced whole or not at all. A link, pipe or device is written through."""
    if path.is_symlink() or (path.exists() and not path.is_file()):
        path.write_bytes(content)
        return
    draft = path.with_name(f".supertune-{secrets.token_hex(4)}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
