"""The page and the report in Chromium. Any console error fails a test."""

import re
from urllib.parse import quote

import httpx
import pytest
from playwright.sync_api import expect

from supertune._http.page.report import report_html
from tests.agent.page.samples import (
    AWKWARD_NAMES,
    fleet_html,
    layout,
    network,
    one_status,
    record,
    two_way,
)
from tests.interop.browser import COLLISIONS, TOKEN, chromium, daemon, superchannel

pytestmark = pytest.mark.xdist_group("page")

PHONE = {"width": 360, "height": 740}
POLL_NOW = "document.dispatchEvent(new Event('visibilitychange'))"
OVERFLOW_PX = "document.documentElement.scrollWidth - innerWidth"
PATIENCE_MS = 60_000

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    superchannels = {name: superchannel(n, size=1) for n, name in enumerate(AWKWARD_NAMES)}
    superchannels["west-east"] = superchannel(99, max_measurements=8)
    superchannels["two-way"] = superchannel(98, bidirectional=True, max_measurements=8)
    simulation = {"laser_offsets": ["-1.2 GHz", "1.6 GHz", "-1.4 GHz", "0.9 GHz"]}
    folder, options = tmp_path_factory.mktemp("page"), ("--dry-run", "--speed", "200")
    with daemon(folder, superchannels, *options, simulation=simulation) as url:
        yield url


@pytest.fixture
def tab(browser):
    """Opens a tab. A test that provokes an error takes it out of the tab's `errors`."""
    pages, requests = [], []

    def open_tab(**options):
        page = browser.new_page(**options)
        page.set_default_timeout(PATIENCE_MS)
        page.errors = []
        page.on("console", lambda message: page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("dialog", lambda dialog: page.errors.append(f"a script ran: {dialog.message}"))
        page.on("request", lambda request: requests.append(request.url))
        pages.append(page)
        return page

    yield open_tab
    errors = [error for page in pages for error in page.errors]
    for page in pages:
        page.context.close()
    assert errors == []
    for address in requests:
        assert re.match(r"(blob:)?(http://(127\.0\.0\.1|noc\.localhost):|file:|data:)", address)
        assert TOKEN not in address


def give_order(page, button, token=None):
    page.locator("#view").get_by_role("button", name=button).click()
    if token:
        page.locator("dialog [name=token]").fill(token)
    page.locator("dialog [name=confirm]").click()
    expect(page.locator("dialog")).to_be_hidden()


def test_a_run_from_trigger_to_report_to_rollback(tab, url):
    page = tab()
    page.goto(url)
    expect(page).to_have_title(re.compile("DRY RUN"))
    page.get_by_role("link", name="west-east").click()
    expect(page.locator("path.carrier")).to_have_count(4)

    page.get_by_role("button", name="Trigger").click()
    expect(page.locator("dialog")).to_contain_text(re.compile(r"DRY RUN[\s\S]*run on west-east\?"))
    page.get_by_label("Reason").fill("ticket <4711>")
    page.locator("dialog [name=token]").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.locator("dialog [role=alert]")).to_contain_text("not this daemon")
    assert httpx.get(f"{url}v1/runs", trust_env=False).json() == []
    page.locator("dialog [name=token]").fill(TOKEN)
    page.keyboard.press("Enter")
    expect(page.locator("#receipt")).to_have_text("west-east: a run is starting")

    run = page.locator("[data-key=run]")
    expect(run).to_contain_text("Improved")
    expect(page.locator("[data-key=diagnosis] tbody tr")).to_have_count(4)
    expect(page.locator("[data-key=snr] path.move")).to_have_count(1)
    run.get_by_role("link").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download report").click()
    assert "Asked for by page: ticket &lt;4711&gt;" in download.value.path().read_text("utf-8")

    page.go_back()
    give_order(page, "Roll back")
    expect(page.locator("#receipt")).to_contain_text("to the frequencies before run sim-")
    expect(run).to_contain_text("Restored")
    expect(page.locator("[data-key=spectrum]").get_by_text("as planned")).to_have_count(4)
    page.set_viewport_size(PHONE)
    assert page.evaluate(OVERFLOW_PX) == 0
    assert page.evaluate(COLLISIONS) == []
    for label, head in (("Subchannels", "SNR"), ("Runs", "Outcome")):
        box = page.get_by_label(label, exact=True).locator("th", has_text=head).bounding_box()
        assert box["x"] + box["width"] < PHONE["width"]
    page.get_by_role("link", name="Superchannels").click()
    expect(page.locator("#rows [data-key=west-east] .snr")).to_be_visible()


def test_a_run_in_both_directions_is_shown_a_direction_at_a_time(tab, url):
    page = tab(viewport={"width": 1400, "height": 900})
    page.goto(url)
    ranges = page.locator("#rows [data-key=two-way] td div")
    expect(ranges).to_have_text([re.compile("forward$"), re.compile("reverse$")])
    assert len({one.bounding_box()["height"] for one in ranges.all()}) == 1
    page.get_by_role("link", name="two-way").click()
    titles = ["Forward from west to east", "Reverse from east to west"]
    expect(page.locator("[data-key=spectrum] h3")).to_have_text(titles)
    expect(page.locator("path.carrier")).to_have_count(8)
    give_order(page, "Trigger", TOKEN)
    run = page.locator("[data-key=run]")
    expect(run).to_contain_text("Improved")
    expect(run.locator("h3")).to_have_text(titles)
    gains = page.locator(".tile", has_text="Last run").locator("dd")
    expect(gains).to_contain_text(["dB forward", "dB reverse"])
    page.set_viewport_size(PHONE)
    assert page.evaluate(OVERFLOW_PX) == 0
    run.get_by_role("link").click()
    expect(page.locator("path.carrier")).to_have_count(16)
    assert page.evaluate(OVERFLOW_PX) == 0


def test_awkward_names_work_in_links_and_orders_on_a_phone(tab, url):
    page = tab(viewport=PHONE)
    page.goto(url)
    for number, name in enumerate(AWKWARD_NAMES):
        link = page.get_by_role("link", name=name, exact=True)
        link.focus()
        assert page.evaluate(OVERFLOW_PX) == 0
        page.keyboard.press("Enter")
        expect(page.locator("#view h1 bdi")).to_have_text(name)
        give_order(page, "Pause", None if number else TOKEN)
        expect(page.locator("#receipt")).to_have_text(f"{name}: paused until it is resumed")
        assert page.evaluate(OVERFLOW_PX) == 0
        page.go_back()
    expect(page.locator("#rows .badge", has_text="Paused")).to_have_count(len(AWKWARD_NAMES))
    page.goto(f"{url}#superchannel={quote('<b>gone')}")
    expect(page.locator("#view")).to_contain_text("no superchannel is called '<b>gone'")


def test_the_keyboard_alone_works_and_enter_twice_moves_nothing(tab, url):
    page, posts = tab(), []
    page.on("request", lambda request: request.method == "POST" and posts.append(request))
    page.goto(url)
    expect(page.locator("#filter")).to_be_visible()
    page.keyboard.type("/west-e")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="west-east")).to_be_focused()
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Trigger")).to_be_focused()
    assert posts == []


def test_under_another_name_the_data_needs_the_token_and_the_tab_keeps_it(tab, url):
    page = tab()
    page.goto(url.replace("127.0.0.1", "noc.localhost"))
    field = page.locator("#login input")
    for token in ("wröng 東", TOKEN):
        expect(field).to_be_focused()
        assert "west-east" not in page.content()
        field.fill(token)
        field.press("Enter")
    expect(page.get_by_role("link", name="west-east")).to_be_visible()
    page.reload()
    expect(page.get_by_role("link", name="west-east")).to_be_visible()
    assert page.context.storage_state() == {"cookies": [], "origins": []}
    page.get_by_role("button", name="Forget token").click()
    expect(field).to_be_visible()
    assert "west-east" not in page.content()


def test_only_the_static_files_are_open_to_all(url):
    with httpx.Client(base_url=url, headers={"Host": "noc.localhost"}, trust_env=False) as client:
        for part in ("banner", "fleet", "superchannel", "run", "report"):
            assert client.get(f"page/{part}?name=west-east").status_code == 401
        for path in ("", "static/main.js"):
            policy = client.get(path).raise_for_status().headers["Content-Security-Policy"]
            assert policy.startswith("default-src 'none'")
            assert "unsafe" not in policy
        assert client.get("static/..%2Froutes.py").status_code == 404


def test_500_rows_are_reordered_without_touching_focus_or_typing(tab, url):
    page, sign = tab(), 1

    def answer(route):
        route.fulfill(
            body=fleet_html(one_status(f"sc-{n}", 6 + sign * n / 100) for n in range(500))
        )

    page.route("**/page/fleet", answer)
    page.goto(url)
    links = page.locator("#rows tr:not([hidden]) a")
    expect(links).to_have_count(500)
    page.locator("#filter").fill("sc-49")
    page.keyboard.press("ArrowLeft")
    expect(links).to_have_count(11)
    sign = -1
    page.evaluate(POLL_NOW)
    expect(links.first).to_have_text("sc-499")
    page.keyboard.type("9")
    expect(page.locator("#filter")).to_have_value("sc-499")
    page.locator("#filter").fill("")
    links.last.focus()
    sign = 1
    page.evaluate(POLL_NOW)
    expect(links.first).to_have_text("sc-0")
    expect(links.first).to_be_focused()


@pytest.mark.parametrize("is_hung", [False, True])
def test_it_says_when_it_is_stale_and_recovers(tab, url, is_hung):
    page = tab()
    page.clock.install()
    page.goto(url)
    expect(page.locator("#rows")).to_be_visible()
    expect(page.locator("#stale")).to_be_hidden()
    page.route("**/page/*", lambda route: None if is_hung else route.abort())
    page.clock.run_for(12_000 if is_hung else 2000)
    expect(page.locator("#stale")).to_contain_text("STALE: last updated")
    expect(page).to_have_title(re.compile("^STALE"))
    expect(page.locator("#rows")).to_be_visible()
    page.unroute_all()
    page.evaluate(POLL_NOW)
    expect(page.locator("#stale")).to_be_hidden()
    page.errors[:] = [error for error in page.errors if "net::ERR_FAILED" not in error]


def test_the_theme_follows_the_system_until_one_is_chosen(tab, url):
    page = tab(color_scheme="dark")
    page.goto(url)
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 19, 26)")
    page.get_by_role("button", name="Light theme").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(243, 245, 248)")


@pytest.mark.parametrize(
    "group",
    [layout([32, 64] * 16), two_way("w" * 200, rates_gbd=[32, 64] * 8), network(25, "w" * 200)],
)
def test_the_report_is_drawn_with_scripts_off_and_prints_light(tab, tmp_path, group):
    path = tmp_path / "report.html"
    run = record(group, name="w" * 200, simulated=True)
    path.write_text(report_html(run), encoding="utf-8")
    page = tab(java_script_enabled=False, viewport=PHONE, color_scheme="dark")
    page.goto(path.as_uri())
    expect(page.locator(".mode")).to_have_css("background-color", "rgb(91, 50, 168)")
    expect(page.locator(":is(path.carrier, rect.channel):visible")).to_have_count(64)
    assert page.evaluate(OVERFLOW_PX) == 0
    assert page.evaluate(COLLISIONS) == []
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    expect(page.locator("body")).to_have_css("background-color", "rgb(255, 255, 255)")
    assert page.evaluate(OVERFLOW_PX) == 0
