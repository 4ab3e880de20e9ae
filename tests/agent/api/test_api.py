import asyncio
import csv
import io
import json
import signal
import socket
import stat
import subprocess
import time
from types import SimpleNamespace
from urllib.parse import quote

import httpx
import pytest
import yaml
from fastapi import Depends, FastAPI

from supertune._daemon.watchdog import Watchdog
from supertune._http.bridge import Bridge
from supertune._http.client import Client
from supertune._http.metrics import METRICS
from supertune._http.token_check import TokenCheck
from supertune_drivers import InputError, RetryableError
from tests.agent.rig import PLANNED, settings, superchannel
from tests.agent_process import AgentProcess, rewrite, wait_until
from tests.support import require_program, supertune, supertune_json

ODD = "=1+1 <script>/.. 'x'"
QUICK = {"settle": "20 ms", "window": "30 ms", "optimizer": "guided"}

pytestmark = pytest.mark.xdist_group("api")


def write_config(folder, names=("sc",), **top):
    superchannels = {name: superchannel(f"OCH{i}", **QUICK) for i, name in enumerate(names)}
    top = {"state_dir": str(folder / "state"), "api": {"listen": "127.0.0.1:0"}, **top}
    data = settings(device={"sample_interval": "10 ms"}, superchannels=superchannels, top=top)
    (folder / "c.yaml").write_text(yaml.safe_dump(data))
    return folder / "c.yaml"


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    with AgentProcess(write_config(tmp_path_factory.mktemp("api"), ("sc", ODD))) as running:
        wait_until(lambda: running.http.get("/readyz").status_code == 200)
        yield running


def test_changes_need_the_token_and_reads_on_loopback_do_not(agent):
    token_file = agent.config.parent / "state" / "api-token"
    assert stat.S_IMODE(token_file.stat().st_mode) == 0o600
    paths = agent.http.get("/openapi.json").json()["paths"]
    posts = [path.replace("{name}", "sc") for path, verbs in paths.items() if "post" in verbs]
    assert len(posts) >= 6
    for path in posts:
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": b"Bearer \xe9"}):
            assert agent.http.post(path, json={"alerts": []}, headers=headers).status_code == 401
    assert agent.http.get("/v1/status").status_code == 200
    assert agent.http.get("/v1/status", headers={"Host": "other.example"}).status_code == 401
    assert token_file.read_text().strip() not in agent.log + agent.http.get("/v1/status").text


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("nope/trigger", None, 404),
        ("sc/pause", {"duration_s": -1}, 422),
        ("sc/pause", {"reasn": "x"}, 422),
        ("sc/pause?duration_s=60", None, 422),
        ("sc/rollback", {"run": "run-0"}, 404),
    ],
)
def test_a_bad_request_is_refused_in_words(agent, path, body, status):
    response = agent.post(f"/v1/superchannels/{path}", body)
    assert response.status_code == status
    assert 10 < len(response.json()["detail"]) < 200


@pytest.mark.parametrize("url", ["127.0.0.1:1", "http://[::1", "http://127.0.0.1:x", "http://"])
def test_a_malformed_url_is_refused_before_any_request(url):
    with pytest.raises(InputError, match="is no URL"):
        Client(url, str, trust=True)


def test_a_large_body_is_refused_before_it_is_parsed(agent):
    response = agent.http.post("/v1/superchannels/sc/pause", content=b"[" * (2 << 20))
    assert response.status_code == 413


def test_the_commands_operate_a_superchannel_with_an_odd_name(agent):
    on = (ODD, "-c", agent.config)
    assert "name a superchannel" in supertune("trigger", *on[1:], expect=2).stderr
    supertune("pause", *on, "--for", "1h", "--reason", "@splice")
    assert "@splice" in supertune("status", *on).stdout
    assert "paused" in supertune("trigger", *on, expect=3).stderr
    supertune("resume", *on)
    run = supertune_json("trigger", *on, "--wait")
    assert (run["outcome"], run["superchannel"], run["simulated"]) == ("improved", ODD, True)
    back = supertune_json("rollback", *on, "--wait")
    assert (back["outcome"], back["after"]["frequencies_mhz"]) == ("restored", PLANNED)
    listed = supertune_json("history", ODD, "--url", agent.url)
    assert [entry["id"] for entry in listed] == [back["id"], run["id"]]
    rows = list(csv.DictReader(io.StringIO(supertune("history", *on, "--csv").stdout)))
    assert [row["superchannel"] for row in rows] == [f"'{ODD}"] * 2
    assert float(rows[0]["gain_db"]) < 0 < float(rows[1]["gain_db"])
    detail = agent.http.get(f"/v1/superchannels/{quote(ODD, safe='')}").json()
    assert detail["moves"]
    assert detail["readings"][-1]["snr_db"]


def test_an_alertmanager_group_makes_one_run(agent):
    firing = {"status": "firing", "labels": {"alertname": "LowSnr", "superchannel": "sc"}}
    stray = {"status": "firing", "labels": {"superchannel": "other"}}
    resolved = {"status": "resolved", "labels": {"superchannel": ODD}}
    group = {"version": "4", "alerts": [firing, firing, stray, resolved]}
    receipts = agent.post("/v1/alertmanager", group).json()
    assert [receipt["message"].split(":")[0] for receipt in receipts] == ["taken", "ignored"]
    runs = wait_until(lambda: agent.http.get("/v1/runs", params={"superchannel": "sc"}).json())
    assert [(run["origin"]["trigger"], run["origin"]["detail"]) for run in runs] == [
        ("webhook", "LowSnr")
    ]


def test_metrics_pass_promtool(agent):
    text = agent.http.get("/metrics").text
    assert all(f"# TYPE supertune_{name} " in text for name in METRICS)
    assert 'supertune_min_snr_db{subchannel="4",superchannel="sc"} 9.0' in text
    promtool = require_program("promtool", "prometheus")
    done = subprocess.run(
        [promtool, "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_sighup_reloads_and_a_bad_file_leaves_the_old_in_force(tmp_path):
    notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    address = f"supertune-test-{time.monotonic_ns()}"
    notices.bind(f"\0{address}")
    notices.settimeout(60)
    config = write_config(tmp_path)
    with notices, AgentProcess(config, env={"NOTIFY_SOCKET": f"@{address}"}) as agent:
        assert {notices.recv(64) for _ in range(3)} == {b"READY=1", b"WATCHDOG=1"}
        rewrite(config, superchannel={"max_step": "5"})
        agent.process.send_signal(signal.SIGHUP)
        assert "max_step" in agent.wait_for_log("reload refused")["why"]
        assert "max_step" in agent.http.get("/v1/status").json()["reload_error"]
        assert agent.http.get("/healthz").status_code == 200
        write_config(tmp_path, ("sc", "new"))
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for_log("reloaded")
        status = agent.http.get("/v1/status").json()
        assert (len(status["superchannels"]), status["reload_error"]) == (2, None)
        assert agent.stop() == 0
    assert "supertune run" in supertune("status", "--url", agent.url, expect=3).stderr


def test_head_is_answered_as_get_is_but_with_no_body(agent):
    for path in ("/healthz", "/readyz", "/metrics", "/", "/v1/status", "/v1/runs/none"):
        head, get = agent.http.head(path), agent.http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["content-type"] == get.headers["content-type"]
    assert agent.http.head("/v1/status", headers={"Host": "other.example"}).status_code == 401
    assert agent.http.head("/v1/superchannels/sc/trigger").status_code in (404, 405)


def test_a_reload_changes_the_token_unless_it_is_refused(tmp_path):
    tokens = [f"made-up-{i}" for i in range(4)]

    def after_reload(event, **api):
        write_config(tmp_path, api={"listen": "127.0.0.1:0", **api})
        count = len(agent.events(event))
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for_log(event, count + 1)
        return [token for token in tokens if works(token)]

    def works(token):
        headers = {"Authorization": f"Bearer {token}"}
        return agent.http.post("/v1/superchannels/sc/pause", headers=headers).status_code != 401

    config = write_config(tmp_path, api={"listen": "127.0.0.1:0", "token": tokens[0]})
    with AgentProcess(config) as agent:
        assert after_reload("reloaded", token=tokens[1]) == [tokens[1]]
        for token in tokens[2:]:
            (tmp_path / "token").write_text(token)
            assert after_reload("reloaded", token_file="token") == [token]
        assert after_reload("reload refused", token_file="missing") == [tokens[3]]
        assert after_reload("reload refused", token=tokens[0], listen="[::1]:0") == [tokens[3]]
        assert "api.listen" in agent.events("reload refused")[-1]["why"]
    assert "made-up" not in agent.log


def test_off_loopback_reads_need_the_token_too():
    app = FastAPI()
    app.get("/", dependencies=[Depends(TokenCheck("secret", is_local=False).may_read)])(
        lambda: "ok"
    )

    async def statuses():
        transport = httpx.ASGITransport(app)
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
            tokens = ({}, {"Authorization": "Bearer secret"})
            return [(await client.get("/", headers=headers)).status_code for headers in tokens]

    assert asyncio.run(statuses()) == [401, 200]


def test_tls_is_served_and_the_commands_trust_the_configured_certificate(tmp_path):
    openssl = require_program("openssl", "openssl")
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=agent -keyout key.pem -out cert.pem"
    subprocess.run([openssl, *request.split()], cwd=tmp_path, check=True, capture_output=True)
    api = {"listen": "127.0.0.1:0", "cert_file": "cert.pem", "key_file": "key.pem", "token": "t0"}
    with AgentProcess(write_config(tmp_path, api=api)) as agent:
        assert json.loads(supertune("pause", "-c", agent.config, "--json").stdout)["message"]
        assert "CERTIFICATE" in supertune("status", "--url", agent.url, expect=3).stderr
        # A renewed certificate is served after a reload, and half of one is not.
        subprocess.run([openssl, *request.split()], cwd=tmp_path, check=True, capture_output=True)
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for_log("reloaded")
        (tmp_path / "key.pem").write_text("")
        agent.process.send_signal(signal.SIGHUP)
        agent.wait_for_log("reload refused")
        assert "key_file" in supertune_json("status", "-c", agent.config)["reload_error"]


async def test_a_request_that_is_open_at_shutdown_gets_an_answer():
    bridge = Bridge(SimpleNamespace(is_stopping=False))
    request = asyncio.create_task(bridge.call(lambda daemon: asyncio.sleep(3600)))
    await asyncio.sleep(0)
    bridge.is_closed = True
    with pytest.raises(RetryableError, match="stopping"):
        await request


async def test_liveness_means_that_the_loops_advance(monkeypatch):
    stuck = []
    watchdog = Watchdog(0.001, lambda: list(stuck))
    assert watchdog.trouble() is None
    later = time.monotonic() + 60
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: later)
        assert "event loop" in watchdog.trouble()
    stuck.append("sc")
    beating = asyncio.create_task(watchdog.beat())
    await asyncio.sleep(0.02)
    beating.cancel()
    assert "1 superchannels" in watchdog.trouble()
