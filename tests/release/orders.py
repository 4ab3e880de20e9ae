"""Orders to an `AgentProcess` that has several superchannels, and waiting for their ends."""

from tests.agent_process import wait_until


def get(agent, path):
    return agent.http.get(path).raise_for_status().json()


def status(agent, name):
    return next(one for one in get(agent, "/v1/status")["superchannels"] if one["name"] == name)


def order(agent, name, verb, **body):
    return agent.post(f"/v1/superchannels/{name}/{verb}", body).raise_for_status().json()


def at_rest(agent, name):
    """Its status, once it has been read and nothing runs or waits."""

    def resting():
        if agent.http.get("/readyz").status_code != 200:
            return None
        now = status(agent, name)
        is_busy = now["state"] in ("starting", "waiting", "running", "unowned") or now["pending"]
        return now if now["frequencies_mhz"] and None not in now["snr_db"] and not is_busy else None

    return wait_until(resting, f"{name} to come to rest")


def run(agent, name, verb="trigger", **body):
    """The record of the run that this order makes."""
    before = at_rest(agent, name)["last_run"]
    order(agent, name, verb, **body)
    wait_until(lambda: status(agent, name)["last_run"] != before, f"a run of {name}")
    return get(agent, f"/v1/runs/{at_rest(agent, name)['last_run']['id']}")


def kill_in_mid_run(agent, writes_by_link):
    """SIGKILL, when each link has taken that many writes of a new run."""
    for link, writes in writes_by_link.items():
        at_rest(agent, link.name)
        link.stall_after(writes)
        order(agent, link.name, "trigger")
        link.wait_for_stall()
    agent.kill()
    for link in writes_by_link:
        link.end_stall()
