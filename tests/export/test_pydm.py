"""The PyDM pages, offscreen, against the running demo."""

import json
import math
import os
import signal
import subprocess
from itertools import groupby

import psutil
import pytest

from ioc.export.bundle import pydm_files
from ioc.export.folder import write_folder
from ioc.export.viewer import what_is_missing
from tests.export.console import Console, no_repeater
from tests.support.ca import wait_until
from tests.support.ioc import COMMAND, RunningIoc

OFFSCREEN = {"QT_QPA_PLATFORM": "offscreen"}
LINKS = ("FAIR", "XFEL", "AWAKE", "KEKB")
PAGES = (
    "overview",
    "ioc",
    *(f"{page}-{link}" for page in ("operator", "expert") for link in LINKS),
)
BRANCHES = {"operator-FAIR": "B07", "expert-AWAKE": "Pulse2"}


@pytest.fixture(scope="module")
def ioc(tmp_path_factory):
    if missing := what_is_missing(os.environ | OFFSCREEN):
        pytest.skip(missing)
    folder = tmp_path_factory.mktemp("demo")
    with RunningIoc(folder, "--speed", 2, prefix="PHR:", variables={"IOC_NAME": "IOC"}) as running:
        yield running


@pytest.fixture(scope="module")
def pages(demo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("panels")
    write_folder(folder, pydm_files(demo))
    return folder


@pytest.fixture(scope="module")
def console(ioc, pages):
    screen = pages / "screen.json"
    screen.write_text(json.dumps({"screens": [{"name": "small", "width": 1366, "height": 768}]}))
    small = {"QT_QPA_PLATFORM": f"offscreen:configfile={screen}"}
    with Console(ioc.env | small, pages / "console.log") as opened:
        yield opened


@pytest.fixture
def operator(ioc, console, pages):
    ioc.wait_for("KEKB:State", "Locked")
    if console.title() != "KEKB":
        console.open(pages / "operator-KEKB.ui")
    return console


@pytest.mark.parametrize("page", PAGES)
def test_every_pv_connects_every_plot_draws_and_no_text_is_clipped(ioc, console, pages, page):
    if page.startswith("expert"):
        ioc.wait_for(f"{page.removeprefix('expert-')}:History", lambda means: len(means) > 1)
    logged = len(console.log)
    console.open(pages / f"{page}.ui")
    ioc.wait_for("FAIR:CalState", "Valid")  # until then its values are of any length
    assert console.unconnected() == []
    assert console.empty_plots() == []
    assert console.clipped() == []
    assert console.logarithmic_plots() == page.startswith("expert")
    if branch := BRANCHES.get(page):
        link = page.partition("-")[2]
        assert console.follow(branch) == f"{link} {branch}"
        assert console.unconnected() == console.clipped() == []
        assert console.shown(f"PHR:{link}:{branch}:Offset", 0)
    assert "Traceback" not in console.log[logged:]


def test_a_button_names_the_pv_and_both_values_and_writes_only_after_yes(ioc, operator):
    modes = ioc.monitor("KEKB:Mode")
    (question,) = operator.press("PHR:KEKB:Mode", "Off", ["No"])
    assert question.startswith("PHR:KEKB:Mode\n") and "\nNow: Run\nNew: Off\n" in question
    operator.press("PHR:KEKB:Mode", "Monitor", ["Yes"])
    modes.wait_for("Monitor")
    operator.press("PHR:KEKB:Mode", "Run", ["Yes"])
    modes.wait_for_count(3)
    assert modes.values == ["Run", "Monitor", "Run"]


def test_a_set_point_is_written_as_typed_or_not_at_all(ioc, operator):
    values = ioc.monitor("KEKB:Setpoint")
    for typed in ("1,5", "12x", "", "nan", "1_0", "1e999"):
        (warning,) = operator.press("PHR:KEKB:Setpoint", "Set", ["Ok"], typed)
        assert warning.startswith("Nothing was sent")
    (question,) = operator.press("PHR:KEKB:Setpoint", "Set", ["No"], "3")
    assert question.startswith("PHR:KEKB:Setpoint\n") and "Now: 0 ps\nNew: 3 ps" in question
    assert operator.typed() == []
    operator.enter("PHR:KEKB:Setpoint", "-0.25", ["Yes"])
    values.wait_for(-0.25)
    assert operator.typed() == []
    ioc.put("KEKB:Setpoint", 0)
    assert operator.press("PHR:KEKB:Setpoint", "Set", ["Ok"])[0].startswith("Nothing was sent")
    values.wait_for_count(3)
    assert values.values == [0, -0.25, 0]


def test_inhibit_is_set_at_once_but_no_key_clears_it_or_anything_else(ioc, operator, pages):
    assert operator.press("PHR:KEKB:Inhibit", "Inhibited", []) == []
    ioc.wait_for("KEKB:Inhibit", "Inhibited")
    settings = ("Inhibit", "Setpoint", "Kp", "Sim:Fault", "Sim:Disturbance", "Sim:Beam")
    monitors = [ioc.monitor(f"KEKB:{name}") for name in settings]
    assert operator.fumble() >= 1
    operator.open(pages / "expert-KEKB.ui")
    assert operator.unconnected() == []
    assert operator.fumble() >= 6
    operator.open(pages / "operator-KEKB.ui")
    (question,) = operator.press("PHR:KEKB:Inhibit", "Allowed", ["Yes"])
    assert "Now: Inhibited\nNew: Allowed" in question
    monitors[0].wait_for("Allowed")
    assert [len(each.values) for each in monitors] == [2, 1, 1, 1, 1, 1]


def test_a_menu_and_the_commands_that_lose_something_ask(ioc, operator, pages):
    operator.open(pages / "expert-KEKB.ui")
    for name, text in (("FF:Discard", "Discard"), ("ZeroMonitor", "Zero")):
        (question,) = operator.press(f"PHR:KEKB:{name}", text, ["No"])
        assert question.startswith(f"PHR:KEKB:{name}\n") and f"New: {text}" in question
    assert (operator.scroll_over_menu(), operator.typed()) == (True, [])
    try:
        (question,) = operator.press("PHR:KEKB:Sim:Fault", "Set", ["Yes"], "Disc")
        assert "Now: None\nNew: Disconnect" in question
        ioc.wait_for("KEKB:Sim:Fault", "Disconnect")
        assert operator.typed() == []
    finally:
        ioc.put("KEKB:Sim:Fault", "None")


def test_a_hold_shows_as_an_alarm_with_its_whole_reason(ioc, operator):
    ioc.put("KEKB:Sim:Fault", "Disconnect")
    try:
        ioc.wait_for("KEKB:State", "Holding")
        assert operator.shown("PHR:KEKB:State", 2, "Holding")
        assert operator.shown("PHR:KEKB:Error", 3)
        assert operator.shown("PHR:KEKB:ReasonDetail.VAL$", 0, ioc.get("KEKB:ReasonDetail"))
    finally:
        ioc.put("KEKB:Sim:Fault", "None")


def test_the_panel_command_connects_and_leaves_nothing_behind(ioc, tmp_path):
    # Without the environment's bin on the PATH, as after `make`.
    env = ioc.env | OFFSCREEN | {"PATH": os.defpath, "TMPDIR": str(tmp_path)}

    def connected():
        peers = (each.raddr for each in psutil.Process(panel.pid).net_connections("tcp"))
        return ("127.0.0.1", ioc.port) in peers

    with no_repeater(env), subprocess.Popen([COMMAND, "panel", "--links=KEKB"], env=env) as panel:
        try:
            wait_until(lambda: panel.poll() is not None or connected(), 120)
            panel.send_signal(signal.SIGINT)
            assert panel.wait(60) == 0
        finally:
            panel.kill()
    assert list(tmp_path.glob("phaseref*")) == []


def test_a_refused_put_is_said_at_once_and_stays_on_the_page(ioc, operator):
    _, refusal = operator.press("PHR:KEKB:Setpoint", "Set", ["Yes", "Ok"], "1e9")
    assert "PHR:KEKB:Setpoint" in refusal and refusal == ioc.get("KEKB:LastRefusal")
    assert operator.shown("PHR:KEKB:LastRefusal.VAL$", 0, refusal)
    assert operator.clipped() == []


def test_enter_beside_a_greyed_button_says_so_and_empties_the_field(operator):
    (warning,) = operator.enter("PHR:KEKB:Setpoint", "5", ["Ok"], False)
    assert (warning[:16], operator.typed()) == ("Nothing was sent", [])


def test_the_window_fits_a_small_screen_with_the_controls_in_sight(operator):
    width, height = opening = operator.size()
    assert 1280 <= width <= 1366 and 600 < height <= 768 - 24
    assert operator.hidden() == []
    operator.resize(900, 500)
    assert operator.follow("Trips") == "KEKB trips"
    assert operator.size() == [900, 500]
    operator.resize(*opening)


def test_a_trend_opens_with_its_past_and_breaks_where_that_was_invalid(ioc, operator):
    def runs(points):
        return [is_gap for is_gap, _ in groupby(map(math.isnan, points))]

    operator.follow("Trips")
    ioc.wait_for("KEKB:ErrorPast", lambda past: not math.isnan(past[-1]))
    ioc.put("KEKB:Sim:Fault", "Disconnect")
    ioc.wait_for("KEKB:ErrorPast", lambda past: math.isnan(past[-1]))
    ioc.put("KEKB:Sim:Fault", "None")
    ioc.wait_for("KEKB:ErrorPast", lambda past: not math.isnan(past[-1]))
    operator.follow("Operator")
    assert runs(operator.curve("PHR:KEKB:ErrorPast"))[-3:] == [False, True, False]


def test_the_trips_page_plots_a_post_mortem(ioc, operator):
    operator.follow("Trips")
    operator.press("PHR:KEKB:PM:Freeze", "Freeze", ["Yes"])
    ioc.wait_for("KEKB:PM:Error", lambda errors: len(errors) > 1)
    assert operator.unconnected() == operator.empty_plots() == operator.clipped() == []


def test_a_closed_page_is_freed(operator):
    def tour():
        assert [operator.follow(name) for name in ("Trips", "Operator")] == ["KEKB trips", "KEKB"]
        return operator.holdings()

    first, _, third = tour(), tour(), tour()
    assert (third["widgets"], third["modules"]) == (first["widgets"], first["modules"])


def test_a_second_window_is_of_the_same_process_and_is_freed_too(ioc, operator):
    before = operator.holdings()["widgets"]
    assert operator.follow_in_another_window("Trips") == ["KEKB trips", []]
    assert operator.holdings()["widgets"] == before
    ioc.put("KEKB:Setpoint", 0.125)
    assert operator.shown("PHR:KEKB:Setpoint", 0, "0.125")
