"""How quick the page is with 500 superchannels, served by a daemon on simulated devices.

Run it as `python -m tests.benchmarks.page`. It exits 1 if it misses a target.
The browser's figures are CPU time of its main thread, and the daemon's are CPU time too.
"""

import random
import statistics
import tempfile
import time
from pathlib import Path

from supertune._http.page.report import report_html
from tests.agent.page.samples import fleet_html, layout, one_status, record
from tests.benchmarks.targets import Targets, cpu_seconds
from tests.interop.browser import chromium, daemon, superchannel

SIZE = 500
TURNS = 9
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
POLL_NOW = "document.dispatchEvent(new Event('visibilitychange'))"


class Stopwatch:
    def __init__(self, page):
        self._page, self._session = page, page.context.new_cdp_session(page)
        self._session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def median_ms(self, action):
        """Each turn lasts until what it changed is painted."""
        taken_ms = []
        for turn in range(TURNS):
            began_ms = self._busy_ms()
            action(turn)
            self._page.evaluate(PAINTED)
            taken_ms.append(self._busy_ms() - began_ms)
        return statistics.median(taken_ms)

    def _busy_ms(self):
        metrics = self._session.send("Performance.getMetrics")["metrics"]
        return next(1000 * one["value"] for one in metrics if one["name"] == "TaskDuration")


def shuffled_fleet(seed):
    draw = random.Random(seed)
    return fleet_html([one_status(f"sc-{n}", draw.uniform(1, 6)) for n in range(SIZE)])


def in_the_browser(browser, url, targets):
    page = browser.new_page()
    page.set_default_timeout(300_000)
    page.goto(url)
    page.locator("#rows .badge.good").nth(SIZE - 1).wait_for()

    loads_ms = []
    for _ in range(TURNS):
        began = time.perf_counter()
        page.reload()
        page.wait_for_selector("#rows", state="attached")
        page.evaluate(PAINTED)
        loads_ms.append(1000 * (time.perf_counter() - began))
    targets.at_most("load until painted, by the wall clock", min(loads_ms), 1000, "ms")

    def poll(turn):
        with page.expect_request_finished():
            page.evaluate(POLL_NOW)

    def press_a_key(turn):
        page.keyboard.press("Backspace" if turn % 2 else "7")

    stopwatch = Stopwatch(page)
    targets.at_most("browser: a poll", stopwatch.median_ms(poll), 100, "ms")
    page.focus("#filter")
    targets.at_most("browser: a key in the filter", stopwatch.median_ms(press_a_key), 100, "ms")
    page.fill("#filter", "")
    seeds = iter(range(1000))
    page.route("**/page/fleet", lambda route: route.fulfill(body=shuffled_fleet(next(seeds))))
    targets.at_most("browser: a poll that moves every row", stopwatch.median_ms(poll), 200, "ms")


def main():
    targets = Targets()
    long_run = record(layout([32] * 32), [[12 + n % 7 / 10] * 32 for n in range(1000)])
    fleet_s, report_s = cpu_seconds(lambda: shuffled_fleet(0), lambda: report_html(long_run))
    targets.at_most(f"daemon: rendering {SIZE} rows", 1000 * fleet_s, 100, "ms")
    targets.at_most("a report of 32 subchannels and 1000 measurements", 1000 * report_s, 1000, "ms")
    superchannels = {f"sc-{n}": superchannel(n) for n in range(SIZE)}
    with (
        tempfile.TemporaryDirectory() as folder,
        daemon(Path(folder), superchannels) as url,
        chromium() as browser,
    ):
        in_the_browser(browser, url, targets)
    targets.exit()


if __name__ == "__main__":
    main()
