"""The web page in Chromium, on a real IOC."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium, new_page
from tests.support.ca import free_port
from tests.support.ioc import RunningIoc, write_config
from tests.support.web import Site

MARKUP = "<img src=x onerror=alert(1)>"
CONFIG = """\
prefix: "LAB:"
templates: db
access_file: site.acf
links:
  L1: {kind: wdm, backend: sim}
  <b>: {kind: star, backend: sim, branches: 3}
"""
NOTE = f"""\
record(stringout, "LAB:Note") {{
    field(DESC, "{MARKUP}")
    field(ASG, "NOTES")
    info(panel, "{MARKUP}")
}}
"""
RULES = "ASG(DEFAULT) { RULE(1, WRITE) }\nASG(NOTES) { RULE(1, WRITE) }\n"

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    (folder / "db").mkdir()
    (folder / "db/site.db").write_text(NOTE)
    (folder / "site.acf").write_text(RULES)
    return folder


@pytest.fixture(scope="module")
def ioc(folder):
    config = write_config(folder, CONFIG)
    with RunningIoc(folder, config, "--speed", 3, "--web", free_port()) as running:
        running.wait_for("IOC:LockedLinks", 2)
        yield running


@pytest.fixture
def visit(browser, ioc):
    """Opens pages, none of which may fail, open a dialog or ask anything of another site."""
    url, pages, faults = Site.of(ioc).url, [], []

    def note_request(request):
        if request.method != "GET" or not request.url.startswith(url):
            faults.append(request)

    def open_page(route, screen="laptop", **options):
        pages.append(page := new_page(browser, screen, **options))
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("request", note_request)
        page.goto(f"{url}#/{route}")
        expect(page.locator("#pulse")).to_contain_text("Live")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


def value(page, name):
    return page.locator(f'[data-pv="LAB:{name}"]:visible').first


def test_a_disturbance_shows_in_the_signal_path_and_the_trend(ioc, visit):
    page = visit("overview")
    page.get_by_role("table").get_by_role("link", name="L1").click()
    expect(value(page, "L1:State")).to_have_text("Locked")
    ioc.put("L1:Sim:Disturbance", 50)
    drift = page.locator('.sketch [data-pv="LAB:L1:FibreDrift"]')
    expect(drift).to_have_text(re.compile(r"^(4[5-9]|5[0-4])\.\d+ps$"))
    expect(page.locator('[data-chart="LAB:L1:CorrPast"] .y').first).to_have_text(
        re.compile(r"^−[45]0$")
    )
    ioc.wait_for("L1:State", "Locked")


def test_a_fault_shows_and_its_trip_can_be_opened(ioc, visit):
    page = visit("operator-L1")
    ioc.run_cycles("L1", 110)  # or it would join the disturbance's post-mortem
    ioc.put("L1:Sim:Fault", "Disconnect")
    expect(value(page, "L1:State")).to_have_text("Holding")
    expect(value(page, "L1:State")).to_have_css("background-color", "rgb(210, 45, 45)")
    expect(value(page, "L1:Reason")).to_have_text(ioc.get("L1:Reason"))
    expect(value(page, "L1:Error")).to_have_text("INVALID")
    expect(page.locator("#alarm")).to_have_text("Major alarm")
    expect(page.locator('[data-chart="LAB:L1:ErrorPast"] .gap').last).to_be_visible()

    trip = page.locator('[data-kind="trip"]', has_text="Holding")
    trip.get_by_role("link", name="Post-mortem").click()
    expect(page.locator("h1")).to_have_text("L1 post-mortem")
    expect(page.locator(".changes li").last).to_contain_text("Holding")
    expect(page.locator(".changes li").last).to_be_in_viewport(ratio=0.9)
    error = page.locator('.card[data-key="error_ps"]')
    assert error.locator(".trace").get_attribute("d").count("L") > 50
    expect(error.locator(".shade-2").last).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    kept = ioc.state_dir / "post-mortems" / download.value.suggested_filename
    assert download.value.path().read_bytes() == kept.read_bytes()

    page.get_by_role("link", name="Events", exact=True).click()
    page.get_by_role("link", name="Puts").click()
    expect(page.locator(".events li").first).to_contain_text("LAB:L1:Sim:Fault =")
    ioc.put("L1:Sim:Fault", "None")
    ioc.wait_for("L1:State", "Locked")


def test_a_calibration_s_results_stay_open_while_events_come(ioc, visit):
    page = visit("events/link%3DL1")
    page.get_by_text("Results").last.click()
    ioc.put("L1:Tolerance", 7.25)
    expect(page.locator(".events li").first).to_contain_text("7.25")
    expect(page.get_by_text("cal_gain").last).to_be_visible()


def test_the_allan_deviation_is_drawn(visit):
    page = visit("expert-L1")
    expect(page.get_by_text("508\u202f887\u202f000")).to_be_visible()
    chart = page.locator('[data-chart="LAB:L1:Adev"]')
    expect(chart.locator("circle").nth(2)).to_be_visible()
    expect(chart.locator(".y").first).to_contain_text("10⁻¹")


def test_text_stays_text_and_goes_when_the_rules_hide_it(ioc, folder, visit):
    page, events = visit("ioc"), visit("events")
    ioc.put("Note", MARKUP)
    expect(value(page, "Note")).to_have_text(MARKUP)
    expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
    expect(events.locator("main")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == events.locator("main img").count() == 0

    (folder / "site.acf").write_text("ASG(DEFAULT) { RULE(1, WRITE) }\nASG(NOTES) {}\n")
    ioc.put("IOC:READACF", 1)
    expect(page.locator("main")).not_to_contain_text(MARKUP)
    expect(events.locator("main")).to_contain_text("READACF")
    expect(events.locator("main")).not_to_contain_text(MARKUP)
    page.get_by_role("link", name="<b>").click()
    page.get_by_role("link", name="B02").first.click()
    expect(page.locator("h1")).to_have_text("<b> B02")


SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("main *")]
    .filter((each) => each.checkVisibility() && !each.children.length && each.textContent)
    .map((each) => parseFloat(getComputedStyle(each).fontSize)))"""
RIGHTMOST = """() => Math.max(document.documentElement.scrollWidth,
    ...[...document.querySelectorAll(".value")].map((it) => it.getBoundingClientRect().right))"""


def test_on_a_phone_cards_reflow_and_nothing_shrinks_or_sticks_out(visit):
    page = visit("overview", "phone", color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 24)")
    titles = {"overview": "RF", "operator-L1": "L1", "expert-~3Cb~3E": "<b>", "events": "Events"}
    for route, title in titles.items():
        page.evaluate("(route) => location.hash = `/${route}`", route)
        expect(page.locator("h1")).to_contain_text(title)
        expect(page.locator(":is(.table, .drawing):not(.narrow)")).to_have_count(0)
        assert page.evaluate(RIGHTMOST) <= 390
        assert page.evaluate(SMALLEST_TEXT) >= 12
    page.get_by_role("button", name="Light or dark").click()
    expect(page.locator("body")).to_have_css("background-color", "rgb(241, 243, 246)")


def test_a_hung_or_dead_ioc_is_unmistakable_and_the_page_recovers_by_itself(ioc, visit):
    page = visit("operator-L1")
    ioc.process.send_signal(signal.SIGSTOP)
    expect(page.get_by_role("alert")).to_contain_text("No connection")
    ioc.process.send_signal(signal.SIGCONT)
    expect(page.get_by_role("alert")).to_be_hidden()

    ioc.kill()
    expect(page.get_by_role("alert")).to_contain_text("No connection")
    expect(value(page, "L1:State")).to_have_css("text-decoration-line", "line-through")
    expect(page).to_have_title(re.compile("^NO CONNECTION"))
    ioc.start().put("L1:Setpoint", 1.25)
    expect(value(page, "L1:Setpoint")).to_have_text("1.250ps")
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.locator(".events")).to_contain_text("Setpoint")
