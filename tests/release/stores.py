"""Journals and etcd's records, as text and back."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

from aetcd import rpc

from tests.release.links import Link

STORED, INPUTS = Path(__file__).with_name("stored"), Path(__file__).with_name("inputs")
_EVERY_KEY = {"key": b"\0", "range_end": b"\0"}


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


def stored_links(folder, name):
    """The devices as they were when the release was killed, by superchannel."""
    return {key: Link(folder, key, lasers) for key, lasers in stored(name)["lasers"].items()}


def dump_journal(folder):
    with closing(sqlite3.connect(folder / "state" / "journal.db")) as journal:
        (version,) = journal.execute("PRAGMA user_version").fetchone()
        return "\n".join([f"PRAGMA user_version = {version};", *journal.iterdump(), ""])


def restore_journal(folder):
    (folder / "state").mkdir(parents=True)
    with closing(sqlite3.connect(folder / "state" / "journal.db")) as journal:
        # A dump leaves the mode out.
        journal.execute("PRAGMA journal_mode = WAL")
        journal.executescript((STORED / "journal.sql").read_text())


def cluster(etcd):
    # Long, so that a busy machine does not lose it. `end_leases` saves waiting for it.
    return {"etcd": etcd.endpoints, "lease": "2 min", "name": "agent-1"}


def dump_etcd(etcd):
    """What outlives the agents."""
    entries = etcd.call(rpc.KVStub, "Range", rpc.RangeRequest(**_EVERY_KEY)).kvs
    return {entry.key.decode(): entry.value.decode() for entry in entries if not entry.lease}


def restore_etcd(etcd):
    for key, value in stored("etcd")["records"].items():
        etcd.call(rpc.KVStub, "Put", rpc.PutRequest(key=key.encode(), value=value.encode()))


def end_leases(etcd):
    """As etcd does by itself, some time after an agent has died."""
    entries = etcd.call(rpc.KVStub, "Range", rpc.RangeRequest(**_EVERY_KEY)).kvs
    for lease in {entry.lease for entry in entries} - {0}:
        etcd.call(rpc.LeaseStub, "LeaseRevoke", rpc.LeaseRevokeRequest(ID=lease))
