"""How fast one core turns gNMI responses into samples, and what a live stream costs.

Run it as `python -m tests.benchmarks.decode`. It exits 1 if it misses a target. `--fleet` adds live
streams, and `--beside-release` compares the rates with those of the last release.
"""

import asyncio
import json
import multiprocessing
import os
import pickle
import random
import sys
import time
from contextlib import ExitStack, aclosing
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen
from tempfile import TemporaryDirectory

import grpc
from pygnmi.spec.v080 import gnmi_pb2

from supertune_drivers._gnmi import DRIVER
from tests.benchmarks import decode_worker
from tests.benchmarks.decode_worker import timed_pass
from tests.drivers.gnmi_peer import OPTICAL, notification
from tests.release.released import extract
from tests.release.shell import environment

TARGET_PER_S = 30_000
CHANNELS = frozenset(f"OCH-1-{number}" for number in range(40))
TYPICAL = {"esnr": 16, "q-value": 9, "pre-fec-ber": 1e-3, "carrier-frequency-offset": 120}
INTERVAL_S = 10
DEVICES = 100
EPOCH_S = 1_700_000_000
ROUNDS, PASSES = 20, 30
SLOWEST_BESIDE_RELEASE = 1.1


def one_round(stamp_ns, noise, *, bundled=True, as_json=False):
    """Responses in which every leaf is one that the agent uses: the dearest kind."""
    for channel in sorted(CHANNELS):
        above = OPTICAL.format(channel) + "/state"
        leaves = {}
        for leaf, typical in TYPICAL.items():
            value = typical * noise.gauss(1, 0.01)
            typed = {"json_ietf_val": json.dumps(str(value)).encode()}
            leaves[f"{leaf}/instant"] = typed if as_json else {"double_val": value}
        if bundled:
            updates = [notification(leaves, above, stamp_ns)]
        else:
            updates = [notification({f"{above}/{k}": v}, "", stamp_ns) for k, v in leaves.items()]
        yield from (gnmi_pb2.SubscribeResponse(update=each).SerializeToString() for each in updates)


def text_round(stamp_ns, noise, *, as_xml):
    def values():
        return ((leaf, typical * noise.gauss(1, 0.01)) for leaf, typical in TYPICAL.items())

    def line(name):
        fields = ",".join(f"state/{leaf.replace('-', '_')}/instant={v}" for leaf, v in values())
        return f"optical_channel,name={name},source=west {fields} {stamp_ns}"

    def component(name):
        state = "".join(f"<{leaf}><instant>{v}</instant></{leaf}>" for leaf, v in values())
        below = f"<optical-channel><state>{state}</state></optical-channel>"
        return f"<component><name>{name}</name>{below}</component>"

    names = sorted(CHANNELS)
    return (
        [f"<components>{''.join(map(component, names))}</components>"]
        if as_xml
        else map(line, names)
    )


SHAPES = {
    "PROTO, a notification for each channel": one_round,
    "PROTO, a notification for each leaf": partial(one_round, bundled=False),
    "JSON_IETF, a notification for each leaf": partial(one_round, bundled=False, as_json=True),
    "NETCONF XML, a reply for all channels": partial(text_round, as_xml=True),
    "Telegraf, a line for each channel": partial(text_round, as_xml=False),
}


def work_of(shape):
    noise = random.Random(0)
    times = range(INTERVAL_S, (ROUNDS + 1) * INTERVAL_S, INTERVAL_S)
    return [(now, raw) for now in times for raw in SHAPES[shape]((EPOCH_S + now) * 10**9, noise)]


def best_rate(passes):
    """Other work on the machine only ever slows a pass down."""
    for _, samples in passes:
        # The first round of stamped samples only sets the device's clock.
        assert samples >= (ROUNDS - 1) * len(CHANNELS) * len(TYPICAL)
    return ROUNDS * len(CHANNELS) * len(TYPICAL) / min(spent_s for spent_s, _ in passes)


def beside_release(works):
    """Each shape's rate today and at the release. Their passes take turns."""
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        (folder / "work").write_bytes(pickle.dumps((CHANNELS, works)))
        command = [sys.executable, "-P", decode_worker.__file__, folder / "work"]
        workers = [
            stack.enter_context(Popen(command, stdin=PIPE, stdout=PIPE, text=True, env=env))
            for env in (os.environ, environment(*extract(folder)))
        ]

        def one_pass(worker, shape):
            print(shape, file=worker.stdin, flush=True)
            return tuple(map(float, worker.stdout.readline().split()))

        for shape in works:
            turns = [[one_pass(worker, shape) for worker in workers] for _ in range(PASSES)]
            yield shape, *map(best_rate, zip(*turns, strict=True))


async def serve(pipe):
    """One server, in a process of its own, stands for every device. It sends leaf by leaf."""

    async def subscribe(requests, context):
        noise = random.Random(0)
        while True:
            for raw in list(one_round(time.time_ns(), noise, bundled=False)):
                yield raw
            await asyncio.sleep(INTERVAL_S)

    server = grpc.aio.server()
    handlers = {"Subscribe": grpc.stream_stream_rpc_method_handler(subscribe)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("gnmi.gNMI", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    pipe.send(port)
    await server.wait_for_termination()


def run_server(pipe):
    asyncio.run(serve(pipe))


async def fleet_load(port):
    """The share of a core that the fleet's streams take, gRPC's threads included."""
    samples = 0

    async def listen(number):
        nonlocal samples
        await asyncio.sleep(number * INTERVAL_S / DEVICES)
        settings = DRIVER.settings(driver="gnmi", host="127.0.0.1", port=port, tls=False)
        async with aclosing(DRIVER.open(str(number), settings).stream(CHANNELS)) as stream:
            async for _ in stream:
                samples += 1

    tasks = [asyncio.create_task(listen(number)) for number in range(DEVICES)]
    await asyncio.sleep(2 * INTERVAL_S)
    before, began = samples, time.process_time()
    await asyncio.sleep(2 * INTERVAL_S)
    per_sample_s = (time.process_time() - began) / (samples - before)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    return per_sample_s * DEVICES * len(CHANNELS) * len(TYPICAL) / INTERVAL_S


def main():
    works = {shape: work_of(shape) for shape in SHAPES}
    rates, is_slower = {}, False
    if "--beside-release" in sys.argv:
        for shape, rates[shape], released in beside_release(works):
            share = released / rates[shape]
            is_slower |= share > SLOWEST_BESIDE_RELEASE
            print(f"{shape}: {rates[shape]:,.0f} updates/s, in {share:.2f} of the release's time")
    else:
        for shape, work in works.items():
            rates[shape] = best_rate([timed_pass(work, CHANNELS) for _ in range(PASSES)])
            print(f"{shape}: {rates[shape]:,.0f} updates/s")
    if "--fleet" in sys.argv:
        processes = multiprocessing.get_context("spawn")
        ours, theirs = processes.Pipe()
        server = processes.Process(target=run_server, args=(theirs,), daemon=True)
        server.start()
        share = asyncio.run(fleet_load(ours.recv()))
        print(f"{DEVICES} devices of {len(CHANNELS)} channels, live: {share:.0%} of a core")
    return is_slower or min(rates.values()) < TARGET_PER_S


if __name__ == "__main__":
    sys.exit(main())
