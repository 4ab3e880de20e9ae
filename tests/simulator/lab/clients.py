"""Clients of the lab: bare ones, which share nothing with the drivers, and the drivers' own."""

import re
from contextlib import asynccontextmanager
from dataclasses import replace
from decimal import Decimal

import asyncssh
import grpc
from lxml import etree
from pygnmi.spec.v080 import gnmi_pb2 as pb
from pygnmi.spec.v080.gnmi_pb2_grpc import gNMIStub

from supertune_drivers.internal.registry import load_driver
from supertune_sim._lab import Lab
from supertune_sim._lab.lab import usual_options
from supertune_sim._lab.lasers import LaserSetting
from supertune_sim._lab.platforms.description import Role
from supertune_sim._plant import SimulationSettings

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"


class NetconfClient:
    """Only bytes over SSH."""

    async def open(self, lab, stack, base="1.1", shelf="west", **login):
        server = lab.netconf[shelf]
        login = {"password": lab.credentials.password, "client_keys": None} | login
        known = ([asyncssh.import_public_key(server.host_key)], [], [])
        self.connection = await stack.enter_async_context(
            asyncssh.connect(
                "127.0.0.1",
                server.port,
                username="supertune",
                known_hosts=known,
                config=None,
                agent_path=None,
                **login,
            )
        )
        self.writer, self.reader, _ = await self.connection.open_session(
            subsystem="netconf", encoding=None
        )
        self.hello = (await self.reader.readuntil(b"]]>]]>")).decode()
        capability = f"<capability>urn:ietf:params:netconf:base:{base}</capability>"
        hello = f'<hello xmlns="{BASE}"><capabilities>{capability}</capabilities></hello>]]>]]>'
        self.writer.write(hello.encode())
        self.chunked = base == "1.1"
        return self

    async def send(self, text):
        data = text.encode()
        if not self.chunked:
            self.writer.write(data + b"]]>]]>")
            return etree.fromstring((await self.reader.readuntil(b"]]>]]>"))[:-6])
        self.writer.write(b"\n#%d\n%b\n##\n" % (len(data), data))
        framed = await self.reader.readuntil(b"\n##\n")
        return etree.fromstring(re.sub(rb"\n#[0-9#]+\n", b"", framed))

    async def rpc(self, body):
        return await self.send(f'<rpc xmlns="{BASE}" message-id="7">{body}</rpc>')

    async def outcome(self, body):
        reply = await self.rpc(body)
        return "ok" if reply.find("{*}ok") is not None else reply.findtext(".//{*}error-tag")


def path(text):
    elements = re.findall(r"([^/\[]+)(?:\[(\w+)=([^]]*)\])?", text)
    return pb.Path(elem=[pb.PathElem(name=n, key={k: v} if k else {}) for n, k, v in elements])


class GnmiClient:
    def __init__(self, lab, channel):
        self.lab = lab
        self.network = lab.network
        self.stub = gNMIStub(channel)
        self.login = (("username", "supertune"), ("password", lab.credentials.password))

    async def get(self, text, encoding="JSON_IETF", **more):
        request = pb.GetRequest(path=[path(text)], encoding=encoding, **more)
        (notification,) = (await self.stub.Get(request, metadata=self.login)).notification
        return notification

    def set(self, *updates, timeout=30):
        request = pb.SetRequest(update=[pb.Update(path=path(p), val=v) for p, v in updates])
        return self.stub.Set(request, metadata=self.login, timeout=timeout)

    async def subscribe(self, text, mode="STREAM", encoding="PROTO", only=False, **subscription):
        call = self.stub.Subscribe(metadata=self.login, timeout=30)
        wanted = [pb.Subscription(path=path(text), **subscription)]
        asked = {"subscription": wanted, "mode": mode, "encoding": encoding, "updates_only": only}
        await call.write(pb.SubscribeRequest(subscribe=asked))
        return call

    async def once(self, asked, encoding):
        call = self.stub.Subscribe(metadata=self.login, timeout=30)
        wanted = {"subscription": [{"path": asked}], "mode": "ONCE", "encoding": encoding}
        await call.write(pb.SubscribeRequest(subscribe=wanted))
        return await until_sync(call)


@asynccontextmanager
async def gnmi_client(lab, certified=True):
    files, target = lab.credentials, f"127.0.0.1:{lab.gnmi['west'].port}"
    own = [file.read_bytes() for file in (files.key_file, files.cert_file) if certified]
    tls = grpc.ssl_channel_credentials(files.ca_file.read_bytes(), *own)
    plain = lab.options["west"].gnmi.security == "plaintext"
    async with (
        grpc.aio.insecure_channel(target) if plain else grpc.aio.secure_channel(target, tls)
    ) as channel:
        yield GnmiClient(lab, channel)


async def status(call):
    try:
        await call
    except grpc.aio.AioRpcError as error:
        return error.code()
    return grpc.StatusCode.OK


async def until_sync(call):
    notifications = []
    while not (response := await call.read()).sync_response:
        notifications.append(response.update)
    return notifications


@asynccontextmanager
async def opened(lab, transport):
    driver = load_driver(transport)
    device = driver.open("west", driver.settings(**getattr(lab, f"{transport}_settings")("west")))
    try:
        yield device
    finally:
        await device.close()


def set_powers(lab, dbm):
    """As an operator would, on the shelf `west`. Returns its lasers."""
    tree = lab.trees["west"]
    changes = {LaserSetting(name, Role.POWER): Decimal(dbm) for name in tree.shelf.lasers}
    tree.lasers.apply(changes, "a test")
    return list(tree.shelf.lasers)


def quick_lab(profile):
    """Without noise, so that a reading is the truth."""
    quiet = SimulationSettings(noise_db=0, wander_db=0, transient_depth_db=0)
    return Lab(shelves=replace(usual_options(0, profile), sample_interval_s=0.01), simulation=quiet)
