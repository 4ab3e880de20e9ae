"""The files in deploy/, checked by the programs that read them and against the agent."""

import json
import re
import subprocess
import tomllib

import kubernetes_validate
import pytest
import yaml
from kubernetes_validate.utils import ValidationError

from supertune._config.load import load_config
from supertune._config.root import Config
from supertune._daemon.status import StateName
from supertune._http.metrics import METRICS
from tests.support import ROOT, SUPERTUNE, require_program, supertune

DEPLOY = ROOT / "deploy"
KUBERNETES = "1.30"
UNIT = (DEPLOY / "systemd/supertune.service").read_text()


def documents(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


MANIFESTS = [
    manifest
    for name in documents("kubernetes/kustomization.yaml")[0]["resources"]
    for manifest in documents(f"kubernetes/{name}")
]
BY_KIND = {manifest["kind"]: manifest for manifest in MANIFESTS}
SERVICES = documents("compose/compose.yaml")[0]["services"]
RULES = documents("prometheus/rules.yml")[0]["groups"][0]["rules"]
PANELS = json.loads((DEPLOY / "grafana/supertune.json").read_text())["panels"]
TARGETS = [target for panel in PANELS for target in panel["targets"]]


def promtool(*args):
    command = [require_program("promtool", "prometheus"), *args]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def verify_unit(folder, text):
    path = folder / "supertune.service"
    path.write_text(text.replace("/opt/supertune/bin/supertune", SUPERTUNE))
    # Without this flag, an unknown key is only a warning.
    command = [require_program("systemd-analyze", "systemd"), "verify", "--recursive-errors=no"]
    return subprocess.run([*command, path], capture_output=True, text=True)


def unknown_names(query, caption=""):
    """The metrics, labels and states in a query and its caption that the agent does not have."""
    metrics = set(re.findall(r"supertune_(\w+)", query))
    known = {"job", "instance"}.union(*(METRICS[name][0] for name in metrics & METRICS.keys()))
    labels = re.findall(r'(\w+)[=!]~?"', query)
    labels += re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", query)))
    labels += re.findall(r"\{\{ ?(?:\$labels\.)?(\w+)", caption)
    states = re.findall(r"\w+", " ".join(re.findall(r'state=~?"(.*?)"', query)))
    return (metrics - set(METRICS)) | (set(labels) - known) | set(states) - set(StateName.__args__)


def test_systemd_accepts_the_unit(tmp_path):
    done = verify_unit(tmp_path, UNIT)
    assert done.returncode == 0, done.stderr


def test_a_misspelt_key_fails_the_unit(tmp_path):
    done = verify_unit(tmp_path, UNIT.replace("WatchdogSec", "WatchdogSecs"))
    assert done.returncode != 0
    assert "WatchdogSecs" in done.stderr


def test_every_alert_waits_and_then_fires():
    promtool("check", "rules", DEPLOY / "prometheus/rules.yml")
    promtool("test", "rules", DEPLOY / "prometheus/rules.test.yml")
    tests = documents("prometheus/rules.test.yml")[0]["tests"]
    fired = {c["alertname"] for test in tests for c in test["alert_rule_test"] if c["exp_alerts"]}
    assert fired == {rule["alert"] for rule in RULES}


def test_prometheus_accepts_its_configuration(tmp_path):
    (config,) = documents("prometheus/prometheus.yml")
    (tmp_path / "token").write_text("token")
    config["scrape_configs"][0]["authorization"]["credentials_file"] = "token"
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    promtool("check", "config", tmp_path / "prometheus.yml")


def test_the_rules_and_the_dashboard_name_only_what_exists():
    queries = [(rule["expr"], rule["annotations"]["summary"]) for rule in RULES]
    queries += [(target["expr"], target["legendFormat"]) for target in TARGETS]
    assert [query for query in queries if unknown_names(*query)] == []


def test_a_wrong_name_is_found():
    query = 'sum by (shelf) (supertune_state{state="lost",line="a"}) + supertune_osnr'
    assert unknown_names(query, "{{device}}") == {"shelf", "lost", "line", "osnr", "device"}


def test_the_dashboards_queries_parse(tmp_path):
    rules = [
        {"record": f"query_{i}", "expr": target["expr"].replace("$__rate_interval", "1m")}
        for i, target in enumerate(TARGETS)
    ]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


@pytest.mark.parametrize("path", sorted(DEPLOY.glob("examples/*.yaml")), ids=lambda path: path.stem)
def test_an_example_is_valid_and_draws_no_advice(path):
    assert "warning" not in supertune("check", "-c", path).stderr


def test_the_fleets_configuration_is_valid_and_has_time_to_stop(tmp_path):
    path = tmp_path / "supertune.yaml"
    path.write_text(BY_KIND["ConfigMap"]["data"][path.name])
    assert "warning" not in supertune("check", "-c", path).stderr
    pod = BY_KIND["StatefulSet"]["spec"]["template"]["spec"]
    assert pod["terminationGracePeriodSeconds"] > load_config(path).shutdown_timeout_s


def test_systemd_and_compose_leave_time_to_walk_back():
    needed_s = Config.model_fields["shutdown_timeout_s"].default
    assert int(re.search(r"^TimeoutStopSec=(\d+)$", UNIT, re.MULTILINE)[1]) > needed_s
    assert int(SERVICES["agent"]["stop_grace_period"].removesuffix("s")) > needed_s


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_a_manifest_fits_its_schema(manifest):
    assert kubernetes_validate.validate(manifest, KUBERNETES, strict=True) == KUBERNETES


def test_a_misspelt_key_fails_a_manifest():
    manifest = json.loads(json.dumps(BY_KIND["StatefulSet"]).replace("runAsUser", "runAsUsr"))
    with pytest.raises(ValidationError, match="runAsUsr"):
        kubernetes_validate.validate(manifest, KUBERNETES, strict=True)


def test_compose_publishes_only_on_loopback_and_mounts_files_that_exist():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    sources = [v.split(":")[0] for service in SERVICES.values() for v in service["volumes"]]
    assert {name for name in sources if not (DEPLOY / "compose" / name).is_file()} == {"lab"}


def test_telegraf_publishes_where_the_example_listens():
    telegraf = tomllib.loads((DEPLOY / "telegraf/telegraf.conf").read_text())
    (gnmi,), (mqtt,) = telegraf["inputs"]["gnmi"], telegraf["outputs"]["mqtt"]
    device = load_config(DEPLOY / "examples/netconf-mqtt.yaml").devices["east"]
    topic = mqtt["topic"].replace('{{ .Tag "source" }}', gnmi["addresses"][0].split(":")[0])
    assert topic.startswith(device.topics[0].removesuffix("#"))
    assert {s["sample_interval"] for s in gnmi["subscription"]} == {
        f"{device.sample_interval_s:g}s"
    }
