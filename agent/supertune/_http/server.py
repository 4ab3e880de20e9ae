"""Serves the API on a thread of its own."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
import uvicorn

from supertune._config.api import split_address
from supertune._daemon.daemon import Daemon
from supertune._daemon.watchdog import Watchdog
from supertune._http.access import (
    address_path,
    publish_address,
    published_address,
    url_for,
)
from supertune._http.app import create_app
from supertune._http.bridge import Bridge
from supertune._http.credentials import ApiCredentials
from supertune_common.errors import PermanentError

_log = structlog.get_logger(__name__)

_GOODBYE_S = 2


@contextmanager
def serve_api(daemon: Daemon, watchdog: Watchdog) -> Iterator[str]:
    """Serve for the length of the block, and yield the URL."""
    config = daemon.config
    is_dry_run = config.mode == "dry-run"
    # A dry run needs no secret, and so no certificate either; without one it stays on loopback.
    settings = config.api
    if is_dry_run and (settings.cert_file or not settings.is_loopback):
        listen = f"127.0.0.1:{split_address(settings.listen)[1]}"
        settings = settings.model_copy(
            update={"listen": listen, "cert_file": None, "key_file": None}
        )
    bridge, credentials = Bridge(daemon), ApiCredentials(config, settings)
    daemon.on_reload.append(credentials.renew)
    app = create_app(bridge, credentials.tokens, watchdog)
    options = uvicorn.Config(
        app,
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=_GOODBYE_S,
        ssl_certfile=settings.cert_file,
        ssl_keyfile=settings.key_file,
    )
    options.load()
    if options.ssl:
        credentials.follow(options.ssl)
    may_move = is_dry_run or "listen" not in config.api.model_fields_set
    with _listen(settings.listen, may_move) as listener:
        server = uvicorn.Server(options)
        thread = threading.Thread(target=server.run, args=([listener],), name="api", daemon=True)
        url = url_for(settings, listener.getsockname()[1])
        path = address_path(config.state_dir, simulated=config.is_simulated)
        thread.start()
        publish_address(path, url)
        try:
            yield url
        finally:
            server.should_exit = bridge.is_closed = True
            thread.join(2 * _GOODBYE_S)
            if published_address(path) == url:
                path.unlink(missing_ok=True)


def _listen(address: str, may_move: bool) -> socket.socket:
    host, port = split_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if may_move and port:
            _log.warning("the API's port is taken, so it uses another", wanted=address)
            return _listen(f"{host}:0", may_move)
        text = f"api: cannot listen on {address} ({error.strerror}); set another api.listen"
        raise PermanentError(text) from None
