"""A real etcd of one or more members, on free loopback ports."""

import secrets
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import grpc
from aetcd import rpc

from tests.support import free_port, require_program

_DEADLINE_S = 60
_OPTIONS = (("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1))


class Etcd:
    """`with Etcd(folder, size=3) as etcd:`, then use `etcd.endpoints`. Members count from 0.

    `credentials` are the lab's `Credentials`; with them, clients need TLS and a certificate.
    `quick` holds elections in half of etcd's usual time, and `flags` are more of its own.
    Ports and data survive a restart.
    """

    def __init__(self, folder, size=1, *, credentials=None, quick=True, flags=()):
        self._program = require_program("etcd", "etcd-server")
        self._folder, self._processes = folder, {}
        folder.mkdir(parents=True, exist_ok=True)
        ports = set()
        while len(ports) < 2 * size:
            ports.add(free_port())
        self.endpoints = [f"127.0.0.1:{ports.pop()}" for _ in range(size)]
        self._peers = [f"http://127.0.0.1:{port}" for port in ports]
        self._scheme = "https" if credentials else "http"
        self._options = ["--heartbeat-interval=50", "--election-timeout=500"] if quick else []
        self._options += flags
        self._tls = None
        if credentials:
            (folder / "server.pem").write_bytes(credentials.server.certificate)
            (folder / "server-key.pem").write_bytes(credentials.server.key)
            self._options += [f"--cert-file={folder}/server.pem", "--client-cert-auth"]
            self._options += [f"--key-file={folder}/server-key.pem", "--enable-grpc-gateway=false"]
            self._options += [f"--trusted-ca-file={credentials.ca_file}"]
            files = (credentials.ca_file, credentials.key_file, credentials.cert_file)
            self._tls = grpc.ssl_channel_credentials(*(file.read_bytes() for file in files))

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def running(self):
        return sorted(self._processes)

    def start(self, *members):
        """Start these members, or all that are down, and wait for a leader if there can be one."""
        for member in members or range(len(self.endpoints)):
            if member not in self._processes:
                self._spawn(member)
        if 2 * len(self._processes) > len(self.endpoints):
            self.leader()

    def stop(self, *members):
        """End these members, or all, in good order: a leader first hands over."""
        self._end(members, signal.SIGTERM)

    def kill(self, *members):
        self._end(members, signal.SIGKILL)

    def restart(self, *members):
        self.kill(*members)
        self.start(*members)

    def freeze(self, member):
        """Its connections stay open, and nothing answers. `leader` waits for `thaw`."""
        self._processes[member].send_signal(signal.SIGSTOP)

    def thaw(self, member):
        self._processes[member].send_signal(signal.SIGCONT)

    def back_up(self):
        """Copy the data of an etcd of one member, as it is at this moment."""
        self.freeze(0)
        shutil.copytree(self._folder / "m0", self._folder / "backup")
        self.thaw(0)

    def restore(self):
        self.kill()
        shutil.rmtree(self._folder / "m0")
        (self._folder / "backup").rename(self._folder / "m0")
        self.start()

    @contextmanager
    def proxy(self):
        """The endpoint of a grpc-proxy in front of it, once that listens."""
        endpoint = f"127.0.0.1:{free_port()}"
        command = [self._program, "grpc-proxy", "start", f"--listen-addr={endpoint}"]
        command += [f"--endpoints={','.join(self.endpoints)}", f"--data-dir={self._folder}/proxy"]
        with (
            (self._folder / "proxy.log").open("a") as log,
            subprocess.Popen(command, stdout=log, stderr=log, env={}) as process,
        ):
            try:
                options = (*_OPTIONS, ("grpc.initial_reconnect_backoff_ms", 100))
                with grpc.insecure_channel(endpoint, options) as channel:
                    grpc.channel_ready_future(channel).result(_DEADLINE_S)
                yield endpoint
            finally:
                process.kill()

    def leader(self):
        """The member that leads, once every running member agrees on it."""
        deadline = time.monotonic() + _DEADLINE_S
        while time.monotonic() < deadline:
            with suppress(grpc.RpcError):
                ask = (rpc.MaintenanceStub, "Status", rpc.StatusRequest())
                statuses = {member: self.call(*ask, member=member) for member in self.running}
                leaders = {status.leader for status in statuses.values()}
                for member, status in statuses.items():
                    if leaders == {status.header.member_id}:
                        return member
            time.sleep(0.05)
        logs = "\n".join(path.read_text()[-2000:] for path in self._folder.glob("*.log"))
        raise RuntimeError(f"etcd has no leader:\n{logs}")

    def require_login(self, username, password, prefix):
        """Turn authentication on, with one user who may use only the keys under `prefix`."""
        for user, word in (("root", secrets.token_hex()), (username, password)):
            self.call(
                rpc.AuthStub,
                "UserAdd",
                rpc.AuthUserAddRequest(name=user, password=word, options={}),
            )
            self.call(rpc.AuthStub, "RoleAdd", rpc.AuthRoleAddRequest(name=user))
            grant = rpc.AuthUserGrantRoleRequest(user=user, role=user)
            self.call(rpc.AuthStub, "UserGrantRole", grant)
        keys = {
            "permType": "READWRITE",
            "key": prefix.encode(),
            "range_end": prefix.encode() + b"\xff",
        }
        right = rpc.AuthRoleGrantPermissionRequest(name=username, perm=keys)
        self.call(rpc.AuthStub, "RoleGrantPermission", right)
        self.call(rpc.AuthStub, "AuthEnable", rpc.AuthEnableRequest())

    def call(self, stub, method, request, member=None):
        """One call of etcd's API, with no login."""
        target = self.endpoints[self.running[0] if member is None else member]
        if self._tls:
            channel = grpc.secure_channel(target, self._tls, _OPTIONS)
        else:
            channel = grpc.insecure_channel(target, _OPTIONS)
        with channel:
            return getattr(stub(channel), method)(request, timeout=10)

    def _spawn(self, member):
        client, peer = f"{self._scheme}://{self.endpoints[member]}", self._peers[member]
        everybody = ",".join(f"m{i}={url}" for i, url in enumerate(self._peers))
        command = [
            *(self._program, f"--name=m{member}", f"--data-dir={self._folder}/m{member}"),
            *(f"--listen-client-urls={client}", f"--advertise-client-urls={client}"),
            *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
            *(f"--initial-cluster={everybody}", "--bcrypt-cost=4", *self._options),
        ]
        with (self._folder / f"m{member}.log").open("a") as log:
            self._processes[member] = subprocess.Popen(command, stdout=log, stderr=log, env={})

    def _end(self, members, number):
        processes = [self._processes.pop(member) for member in members or self.running]
        for process in processes:
            process.send_signal(number)
        for process in processes:
            try:
                process.wait(_DEADLINE_S)
            finally:
                process.kill()
