"""A NETCONF server that misbehaves on request, in ways that the lab's conforming one cannot.

It holds any XML, ignores filters, and grants every lock, even on a dirty candidate.
"""

import asyncio
import copy
import inspect
import re
from contextlib import suppress

import asyncssh
from lxml import etree

from supertune_drivers._netconf import DRIVER

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
PASSWORD = "open sesame"
START = {"a": 193_050_000, "b": 193_100_000}
MOVED = {"a": 193_050_100, "b": 193_100_100}
HOST_KEY = asyncssh.generate_private_key("ssh-ed25519")
SILENCE, HANG_UP = object(), object()
CHANGES = ("edit-config", "commit", "confirmed-commit", "discard-changes")


def refusal(tag, info="", severity="error"):
    return (
        f"<rpc-error><error-type>protocol</error-type><error-tag>{tag}</error-tag>"
        f"<error-severity>{severity}</error-severity><error-message>No.</error-message>"
        f"<error-info>{info}</error-info></rpc-error>"
    )


def components(frequencies_mhz, state=""):
    entries = "".join(
        f"<component><name>{name}</name><config><name>{name}</name></config>"
        '<optical-channel xmlns="http://openconfig.net/yang/terminal-device">'
        f"<config><frequency>{mhz}</frequency></config>{state}</optical-channel></component>"
        for name, mhz in frequencies_mhz.items()
    )
    return f'<components xmlns="http://openconfig.net/yang/platform">{entries}</components>'


def data(xml):
    return etree.fromstring(f'<data xmlns="{BASE}">{xml}</data>')


def merge(into, edit):
    for node in edit:
        key = node.findtext("{*}name") if not node.tag.endswith("}config") else None
        twins = (old for old in into.iterchildren(node.tag))
        twin = next((old for old in twins if key in (None, old.findtext("{*}name"))), None)
        if twin is None:
            into.append(copy.deepcopy(node))
        elif len(node):
            merge(twin, node)
        else:
            twin.text = node.text


class Scripted:
    """`script` maps a step, such as "lock candidate", to a function that runs before it.

    The function may return the reply's content, its raw bytes, SILENCE or HANG_UP; on None the
    step is done as usual. `steps` lists those that arrived.
    """

    def __init__(self, **ssh_options):
        self._ssh_options = {"server_host_keys": [HOST_KEY], **ssh_options}
        # Every message as it came, and where a client may be forwarded to, as a jump host.
        self.received, self.forwards_to = [], None
        self.capabilities = ["base:1.0", "capability:candidate:1.0"]
        self.capabilities += ["capability:confirmed-commit:1.1"]
        self.hello, self.prompts = None, False
        self.script, self.steps, self.requests, self.passwords = {}, [], [], []
        self.connections, self.devices, self.processes = [], [], []
        self.load(components(START))

    def load(self, xml):
        self.stores = {"running": data(xml), "candidate": data(xml)}
        self.backup = None

    def mhz(self, store="running"):
        found = self.stores[store].iter("{*}component")
        return {e.findtext("{*}name"): int(e.findtext(".//{*}frequency")) for e in found}

    def changes(self):
        return [step for step in self.steps if step.startswith(CHANGES)]

    def once(self, step, action):
        def first(request):
            del self.script[step]
            return action(request) if callable(action) else action

        self.script[step] = first

    def open(self, **keys):
        defaults = {
            "driver": "netconf",
            "host": "127.0.0.1",
            "port": self.port,
            "username": "me",
            "password": PASSWORD,
            "host_key": HOST_KEY.export_public_key().decode(),
        }
        self.devices.append(DRIVER.open("west", DRIVER.settings(**defaults | keys)))
        return self.devices[-1]

    def hang_up(self):
        for connection in self.connections:
            connection.abort()

    def stop_listening(self):
        self._listener.close()

    async def __aenter__(self):
        self._listener = await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=lambda: _Login(self),
            process_factory=self._serve,
            encoding=None,
            gss_host=None,
            config=None,
            **self._ssh_options,
        )
        self.port = self._listener.get_port()
        return self

    async def __aexit__(self, *_):
        await asyncio.gather(*(device.close() for device in self.devices))
        self.hang_up()
        self._listener.close()
        await self._listener.wait_closed()

    async def _serve(self, process):
        self.processes.append(process)
        offered = "".join(
            f"<capability>\n  urn:ietf:params:netconf:{name}\n</capability>"
            for name in self.capabilities
        )
        hello = f'<hello xmlns="{BASE}"><capabilities>{offered}</capabilities>'
        hello = self.hello or f"{hello}<session-id>7</session-id></hello>]]>]]>\n"
        process.stdout.write(hello.encode())
        with suppress(EOFError, OSError, asyncssh.Error):
            self.received.append(await process.stdin.readuntil(b"]]>]]>"))
            while await self._answer(process):
                pass
        self._undo()
        process.close()

    async def _answer(self, process):
        chunked = "base:1.1" in self.capabilities
        raw = await process.stdin.readuntil(b"\n##\n" if chunked else b"]]>]]>")
        rpc = etree.fromstring(re.sub(rb"^\n#\d+\n|\n##\n$|]]>]]>$", b"", raw))
        self.received.append(raw)
        request = rpc[0]
        words = [request, *request.findall("{*}target/*"), *request.findall("{*}source/*")]
        step = " ".join(etree.QName(word).localname for word in words)
        step = "confirmed-commit" if request.find("{*}confirmed") is not None else step
        self.steps.append(step)
        self.requests.append(request)
        reply = self.script[step](request) if step in self.script else None
        reply = (await reply if inspect.isawaitable(reply) else reply) or self.obey(step, request)
        if reply is HANG_UP or reply is SILENCE:
            return reply is SILENCE
        if isinstance(reply, str):
            head = f'<rpc-reply xmlns="{BASE}" message-id="{rpc.get("message-id")}">'
            reply = f"{head}{reply}</rpc-reply>".encode().replace(b"LATIN-1", b"caf\xe9")
        framed = b"\n#%d\n%b\n##\n" % (len(reply), reply) if chunked else reply + b"]]>]]>"
        process.stdout.write(framed)
        return True

    def obey(self, step, request):
        stores = self.stores
        match step.split():
            case ["get"]:
                return etree.tostring(stores["running"], encoding="unicode")
            case ["get-config", store]:
                return etree.tostring(stores[store], encoding="unicode")
            case ["edit-config", store]:
                merge(stores[store], request.find("{*}config"))
            case ["commit"]:
                stores["running"], self.backup = copy.deepcopy(stores["candidate"]), None
            case ["confirmed-commit"]:
                self.backup = stores["running"] if self.backup is None else self.backup
                stores["running"] = copy.deepcopy(stores["candidate"])
            case ["discard-changes"] | ["unlock", "candidate"]:
                stores["candidate"] = copy.deepcopy(stores["running"])
            case ["close-session"] | ["cancel-commit"]:
                self._undo()
        return "<ok/>"

    def _undo(self):
        """Sloppily: the candidate keeps the edit."""
        if self.backup is not None:
            self.stores["running"], self.backup = self.backup, None


class _Login(asyncssh.SSHServer):
    def __init__(self, server):
        self._server = server

    def connection_made(self, conn):
        self._server.connections.append(conn)

    def connection_requested(self, dest_host, dest_port, orig_host, orig_port):
        return (dest_host, dest_port) == self._server.forwards_to

    def password_auth_supported(self):
        return not self._server.prompts

    def kbdint_auth_supported(self):
        return self._server.prompts

    def get_kbdint_challenge(self, username, lang, submethods):
        return "", "", "", [("Password:", False)]

    def validate_kbdint_response(self, username, responses):
        return self.validate_password(username, responses[0])

    def validate_password(self, username, password):
        self._server.passwords.append(password)
        return password == PASSWORD


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)
