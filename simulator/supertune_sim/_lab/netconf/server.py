"""The SSH side: logins, the `netconf` subsystem, and one task for each session."""

import asyncio
from itertools import count

import asyncssh
import structlog

from supertune_sim._lab.credentials import HOST, USERNAME, LabCredentials
from supertune_sim._lab.netconf import messages
from supertune_sim._lab.netconf.framing import ClientFramingError, Framer
from supertune_sim._lab.netconf.messages import BASE, RpcReplyError
from supertune_sim._lab.netconf.monitoring import timestamp
from supertune_sim._lab.netconf.operations import Operations
from supertune_sim._lab.options import NetconfOptions
from supertune_sim._lab.tree import Tree
from supertune_sim._plant import ReplyLostError

log = structlog.get_logger(__name__)


class NetconfServer:
    """Serves one shelf on a free loopback port."""

    def __init__(self, tree: Tree, options: NetconfOptions, credentials: LabCredentials) -> None:
        self.shelf = tree.shelf
        self.options = options
        self.credentials = credentials
        self.operations = Operations(tree, options, self._kill_session)
        self.connections: set[asyncssh.SSHServerConnection] = set()
        self.sessions: dict[int, _Session] = {}
        self.session_ids = count(1)
        self.port = 0
        self._key = credentials.new_host_key(options.host_key)
        self._listener: asyncssh.SSHAcceptor | None = None

    @property
    def host_key(self) -> str:
        """The public key, as a configuration's `host_key` gives it."""
        return self._key.export_public_key().decode().strip()

    async def start(self) -> None:
        self._listener = await asyncssh.listen(
            HOST,
            0,
            server_factory=lambda: _Login(self),
            server_host_keys=[self._key],
            encoding=None,
            allow_pty=False,
            agent_forwarding=False,
            gss_host=None,
            config=None,
        )
        self.port = self._listener.get_port()
        self.shelf.on_reboot.append(self.drop_everything)

    async def stop(self) -> None:
        if self._listener is None:
            return
        listener, self._listener = self._listener, None
        listener.close()
        connections = list(self.connections)
        workers = [session.worker for session in self.sessions.values()]
        self.drop_everything()
        await asyncio.gather(
            *workers, *(each.wait_closed() for each in connections), return_exceptions=True
        )
        await listener.wait_closed()

    def drop_everything(self) -> None:
        """Cut every connection, and forget locks and whatever is uncommitted or unconfirmed."""
        for session in list(self.sessions.values()):
            session.worker.cancel()
        for connection in list(self.connections):
            connection.abort()
        self.operations.datastores.reset()

    def _kill_session(self, number: int) -> bool:
        if (session := self.sessions.get(number)) is not None:
            session.end()
        return session is not None


class _Login(asyncssh.SSHServer):
    def __init__(self, server: NetconfServer) -> None:
        self._server = server

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self._connection = conn
        self._server.connections.add(conn)
        if not self._server.shelf.up:
            asyncio.get_running_loop().call_soon(conn.abort)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.connections.discard(self._connection)

    def password_auth_supported(self) -> bool:
        return True

    def validate_password(self, username: str, password: str) -> bool:
        return self._server.credentials.accepts(username, password)

    def public_key_auth_supported(self) -> bool:
        return True

    def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        known = self._server.credentials.client_key
        return username == USERNAME and key.public_data == known.public_data

    def session_requested(self) -> "_Session":
        return _Session(self._server)


class _Session(asyncssh.SSHServerSession[bytes]):
    """Answers in order. The end of the channel cancels the RPC in hand."""

    worker: asyncio.Task[None]

    def __init__(self, server: NetconfServer) -> None:
        self._server = server
        self._id = next(server.session_ids)
        self._framer = Framer(server.options.chunk_bytes)
        self._arrived = asyncio.Event()
        self._at_end = False

    def connection_made(self, chan: asyncssh.SSHServerChannel[bytes]) -> None:
        self._channel = chan

    def subsystem_requested(self, subsystem: str) -> bool:
        return subsystem == "netconf"

    def session_started(self) -> None:
        self._server.sessions[self._id] = self
        self._server.operations.login_times[self._id] = timestamp()
        self.worker = asyncio.create_task(self._serve())

    def data_received(self, data: bytes, datatype: asyncssh.DataType) -> None:
        try:
            self._framer.feed(data)
        except ClientFramingError:
            self.end()
        self._arrived.set()

    def eof_received(self) -> bool:
        # Stay open: requests that came before the end still get their replies.
        self._at_end = True
        self._arrived.set()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self.end()

    def end(self) -> None:
        if self._server.sessions.pop(self._id, None):
            self.worker.cancel()
            del self._server.operations.login_times[self._id]
            self._server.operations.datastores.end_session(self._id)
        self._channel.close()

    async def _serve(self) -> None:
        try:
            await self._exchange_hellos()
            while await self._answer(await self._receive()):
                pass
        except (EOFError, ClientFramingError, RpcReplyError, OSError) as error:
            log.debug("netconf session ended", shelf=self._server.shelf.name, why=repr(error))
        finally:
            self.end()

    async def _exchange_hellos(self) -> None:
        ours = list(self._server.operations.capabilities())
        self._send(messages.hello(ours, self._id))
        hello = messages.parse(await self._receive())
        theirs = {(node.text or "").strip() for node in hello.iter(f"{{{BASE}}}capability")}
        bases = {name for name in ours if name in theirs and ":netconf:base:" in name}
        numbered = messages.child(hello, "session-id") is not None
        if hello.tag != f"{{{BASE}}}hello" or numbered or not bases:
            raise ClientFramingError("the hello is wrong, or shares no base version")
        self._framer.chunked = any(name.endswith("1.1") for name in bases)

    async def _answer(self, message: bytes) -> bool:
        """Reply to one message, and say whether the session goes on."""
        rpc = None
        try:
            rpc = messages.parse(message)
            content = await self._server.operations.answer(self._id, rpc)
        except RpcReplyError as error:
            if error.tag == "malformed-message" and not self._framer.chunked:
                # Base 1.0 has no such error.
                raise
            content = error.as_element()
        except ReplyLostError:
            return True
        self._send(messages.reply(rpc, content))
        return rpc is None or messages.child(rpc, "close-session") is None

    async def _receive(self) -> bytes:
        while (message := self._framer.next_message()) is None:
            if self._at_end:
                raise EOFError
            self._arrived.clear()
            await self._arrived.wait()
        return message

    def _send(self, message: bytes) -> None:
        self._channel.write(self._framer.frame(message))
