"""What the commands that operate a daemon share: finding it, and waiting for a run."""

import os
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError

from supertune._cli.options import configured
from supertune._cli.output import Exit, print_json, printable, stderr, stdout
from supertune._config.api import ApiSettings, split_address
from supertune._config.places import default_state_dir
from supertune._config.whereabouts import Whereabouts, read_whereabouts
from supertune._http.access import address_path, published_address, read_token, token_path, url_for
from supertune._http.client import (
    Client,
    DaemonDownError,
    NoDaemonHereError,
    superchannel_path,
    trusting,
)
from supertune._logs import configure_logs
from supertune._model.actor import who_am_i
from supertune_common.errors import InputError, PermanentError, SupertuneError
from supertune_common.settings import key_name, problems_of, suggest

if TYPE_CHECKING:
    from supertune._config.root import Config
    from supertune._model.records import RunRecord

_PANEL = "Finding the daemon"
UrlOption = Annotated[
    str | None,
    typer.Option(
        envvar="SUPERTUNE_URL",
        rich_help_panel=_PANEL,
        help="Its address, if not the configuration's. SUPERTUNE_TOKEN gives its token, "
        "and SUPERTUNE_CA_FILE its certificate authority.",
    ),
]
ReasonOption = Annotated[str, typer.Option(help="Why, for the journal.")]
AllFlag = Annotated[bool, typer.Option("--all", help="Every superchannel, on every agent.")]
WaitFlag = Annotated[bool, typer.Option("--wait", help="Follow the run, and print its result.")]

_POLL_S = 0.3
_NEED_NO_DAEMON = ("pause", "resume", "rollback")
_KINDS = {"trigger": "optimize", "rollback": "rollback"}


@dataclass
class Remote:
    """A daemon, as `-c` and `--url` describe it."""

    config_file: Path | None
    url: str | None
    # Over the file's.
    mode: str | None = None
    given_state_dir: Path | None = None
    # False to read the history, which a search by hand has too.
    needs_devices: bool = True

    @cached_property
    def config(self) -> "Config | None":
        if self.config_file is None:
            return None
        configure_logs()
        return configured(self.config_file, self.needs_devices, **self._flags)

    @cached_property
    def _whereabouts(self) -> "Whereabouts | Config | None":
        """Enough to reach the daemon, even while the rest of the file is being edited."""
        path = self.config_file
        return (read_whereabouts(path, self._flags) or self.config) if path else None

    @property
    def _flags(self) -> dict[str, object]:
        return {"mode": self.mode, "state_dir": self.given_state_dir}

    @property
    def state_dir(self) -> Path:
        if self._whereabouts:
            return self._whereabouts.state_dir
        given = self.given_state_dir or os.environ.get("SUPERTUNE_STATE_DIR")
        return Path(given or default_state_dir())

    @cached_property
    def client(self) -> Client:
        api = self._whereabouts.api if self._whereabouts else ApiSettings()
        authority = os.environ.get("SUPERTUNE_CA_FILE")
        certificate = Path(authority) if authority else None if self.url else api.cert_file
        return Client(
            self.url or self._address(api),
            lambda: os.environ.get("SUPERTUNE_TOKEN") or read_token(api, self.state_dir),
            trusting(certificate, check_name=bool(authority)) if certificate else True,
        )

    def pick(self, name: str | None) -> str:
        if name is not None:
            return name
        names = [one["name"] for one in self.client.get("/v1/status")["superchannels"]]
        if len(names) != 1:
            raise InputError(f"name a superchannel; {suggest('', sorted(names))}")
        return str(names[0])

    def order(
        self,
        name: str | None,
        verb: str,
        body: dict[str, Any],
        *,
        as_json: bool,
        wait: bool = False,
    ) -> None:
        """Give an order, and print its receipt or the result of its run."""
        body = {"actor": who_am_i(), **body}
        if verb in _NEED_NO_DAEMON and (config := self._config_without_daemon()):
            _order_alone(config, config.pick(name), verb, body, as_json=as_json)
            return
        name = self.pick(name)
        before = self.client.get(superchannel_path(name))["status"]["last_run"] if wait else None
        receipt = self.client.order(name, verb, body)
        if not wait:
            _print_receipts(receipt, as_json=as_json)
            return
        stderr.print(printable(f"{name}: {receipt['message']}"))
        _print_run(self._follow(name, verb, before and before["id"]), as_json=as_json)

    def roll_back_out_of_service(
        self, name: str | None, body: dict[str, Any], *, yes: bool, as_json: bool
    ) -> None:
        """Always in this process, since the API has no way to cut traffic."""
        if self.config is None:
            raise InputError("no daemon works out of service, so give the configuration with -c")
        if self.config.is_simulated:
            raise InputError("simulated lasers start afresh with each command; try `supertune lab`")
        body = {"actor": who_am_i(), **body}
        _order_alone(
            self.config,
            self.config.pick(name),
            "rollback",
            body,
            as_json=as_json,
            out_of_service=True,
            yes=yes,
        )

    def order_all(
        self, name: str | None, verb: str, body: dict[str, Any], *, as_json: bool
    ) -> None:
        """Give an order for every group, on every agent."""
        if name is not None:
            raise InputError("name a superchannel or give --all, not both")
        body = {"actor": who_am_i(), **body}
        if config := self._config_without_daemon():
            _order_alone(config, None, verb, body, as_json=as_json)
        else:
            _print_receipts(self.client.order(None, verb, body), as_json=as_json)

    def _config_without_daemon(self) -> "Config | None":
        """The configuration, if no daemon runs on it. Should one do so, its claim refuses us."""
        if self.url or self._whereabouts is None:
            return None
        api = self._whereabouts.api
        has_token = api.token or api.token_file or os.environ.get("SUPERTUNE_TOKEN")
        if not has_token and _is_missing(token_path(self.state_dir)):
            return self.config
        try:
            self.client.get("/healthz")
        except DaemonDownError:
            return self.config
        except PermanentError:
            pass  # It is unwell, and may still take an order.
        return None

    def _address(self, api: ApiSettings) -> str:
        is_simulated = bool(self._whereabouts and self._whereabouts.is_simulated)
        if "listen" in api.model_fields_set and split_address(api.listen)[1] and not is_simulated:
            return url_for(api)
        # The daemon chose its own port, or is a dry run of this file.
        kinds = (True,) if is_simulated else (False, True)
        found = (published_address(address_path(self.state_dir, simulated=s)) for s in kinds)
        if not (url := next(filter(None, found), None)) and not split_address(api.listen)[1]:
            raise NoDaemonHereError(f"no daemon has run in {self.state_dir}; start `supertune run`")
        return url or url_for(api)

    def _follow(self, name: str, verb: str, earlier_id: str | None) -> "RunRecord":
        from supertune._cli.views.run import Ticker
        from supertune._model.records import RunRecord

        ticker, shown = Ticker(stderr), 0
        while True:
            detail = self.client.get(superchannel_path(name))
            status, run = detail["status"], detail["run"]
            is_idle = not status["pending"] and status["state"] != "running"
            if run and run["id"] != earlier_id and run["kind"] == _KINDS[verb]:
                record = RunRecord.model_validate(run)
                for point in record.trace[shown:]:
                    ticker(record, point)
                shown = len(record.trace)
                if record.result:
                    return record
            elif is_idle and (status["last_run"] or {}).get("id") == (run and run["id"]):
                raise PermanentError(f"the run did not start: {status['message'] or 'aborted'}")
            time.sleep(_POLL_S)


def _is_missing(path: Path) -> bool:
    """A daemon makes its token when it starts. A folder that is closed to us may well hold one."""
    try:
        path.lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _order_alone(
    config: "Config",
    name: str | None,
    verb: str,
    body: dict[str, Any],
    *,
    as_json: bool,
    out_of_service: bool = False,
    yes: bool = False,
) -> None:
    # Loaded here, so that an order to a daemon starts quickly.
    from supertune._cli import without_daemon
    from supertune._cli.out_of_service import ask_to_roll_back, require_permit
    from supertune._daemon.orders import (
        PauseAllOrder,
        PauseOrder,
        ResumeOrder,
        RollbackOrder,
        all_done,
    )
    from supertune._process.one_shot import run_for

    pause = PauseAllOrder if name is None else PauseOrder
    try:
        order = {"pause": pause, "resume": ResumeOrder, "rollback": RollbackOrder}[verb](**body)
    except ValidationError as error:
        key, text = problems_of(error)[0]
        raise InputError(f"{key_name(key)}: {text}") from None
    if config.is_simulated:
        raise DaemonDownError("simulated devices last only as long as `supertune run`; start it")
    if isinstance(order, RollbackOrder):
        name = config.pick(name)
        require_permit(config, name, verb, out_of_service=out_of_service)
        if out_of_service:
            ask_to_roll_back(config, name, order, yes=yes)
        run = without_daemon.roll_back(config, name, order, out_of_service=out_of_service)
        _print_run(run_for(config, run), as_json=as_json)
        return
    names = list(config.groups) if name is None else [name]
    answers = run_for(config, without_daemon.hold_or_resume(config, names, order))
    if name and isinstance(failure := answers[name], SupertuneError):
        raise failure
    receipts = [{"superchannel": n, "message": text} for n, text in all_done(answers).items()]
    _print_receipts(receipts if name is None else receipts[0], as_json=as_json)


def _print_receipts(receipts: Any, *, as_json: bool) -> None:
    if as_json:
        print_json(receipts)
        return
    for receipt in receipts if isinstance(receipts, list) else [receipts]:
        stdout.print(printable(f"{receipt['superchannel']}: {receipt['message']}"), soft_wrap=True)


def _print_run(record: "RunRecord", *, as_json: bool) -> None:
    from supertune._cli.views.run import print_result, run_json

    if as_json:
        print_json(run_json(record))
    else:
        print_result(record)
    if record.outcome == "aborted":
        raise typer.Exit(Exit.ABORTED)
