"""The .bob files, held to what the real Phoebus was seen to do with them."""

from xml.etree import ElementTree

import pytest

from ioc.app.assembly import Ioc
from ioc.export.catalogue import Catalogue
from ioc.export.panels import bob
from ioc.export.panels import widgets as w
from ioc.export.panels.pages import all_pages
from tests.export.phoebus import NO, OK, YES, Page

# From the widgets' classes in Phoebus's app/display/model. It has no schema for displays.
COMMON = "name x y width height"
WRITING = "font horizontal_alignment vertical_alignment wrap_words"
CONTROL = "font background_color enabled tooltip"
PROPERTIES = {
    ("rectangle", "2.0.0"): "line_width line_color background_color",
    ("polyline", "2.0.0"): "line_width line_color line_style arrows arrow_length points",
    ("label", "2.0.0"): f"text foreground_color {WRITING}",
    ("textupdate", "2.0.0"): f"pv_name background_color format show_units {WRITING}",
    ("textentry", "3.0.0"): f"pv_name {CONTROL}",
    ("progressbar", "2.0.0"): "pv_name limits_from_pv minimum maximum fill_color",
    ("action_button", "3.0.0"): f"text actions {CONTROL}",
    ("xyplot", "3.0.0"): "show_toolbar show_legend background_color foreground_color "
    "x_axis y_axes traces",
}
ACTIONS = {"write_pv": "pv_name value", "open_display": "file target macros"}
SETPOINT, INHIBIT = "PHR:KEKB:Setpoint", "PHR:KEKB:Inhibit"
REFUSAL = "PHR:KEKB:LastRefusal.VAL$"


@pytest.fixture(scope="module")
def sheets(demo):
    return all_pages(demo)


@pytest.fixture(scope="module")
def displays(sheets):
    return {name: ElementTree.XML(bob.render(sheet)) for name, sheet in sheets.items()}


@pytest.fixture
def operator(sheets):
    page = Page(bob.render(sheets["operator-KEKB"]))
    for name, value in ((SETPOINT, 0.0), (INHIBIT, "Allowed"), (REFUSAL, "")):
        page[name].post(value)
    return page


def test_the_files_have_only_known_properties_and_the_pages_pvs(sheets, displays):
    for name, display in displays.items():
        widgets = display.findall("widget")
        assert len({widget.findtext("name") for widget in widgets}) == len(widgets)
        for widget in widgets:
            known = f"{COMMON} {PROPERTIES[widget.get('type'), widget.get('version')]}".split()
            assert {child.tag for child in widget} <= set(known)
        for action in display.iter("action"):
            assert {e.tag for e in action} <= {"description", *ACTIONS[action.get("type")].split()}
        # Each names its protocol, so a site's default of pvAccess changes nothing.
        written = {e.text for tag in ("pv_name", "x_pv", "y_pv") for e in display.iter(tag)}
        keys = ("pv", "x_pv", "past_pv")
        pvs = {getattr(each, key, "") for each in sheets[name].widgets for key in keys} - {""}
        assert {text for text in written if text and not text.startswith("loc://")} == {
            f"ca://{pv}".replace(w.BRANCH, "$(BRANCH)") for pv in pvs
        }


def test_no_widget_but_a_stop_can_write_to_the_ioc(displays):
    direct = set()
    for display in displays.values():
        writers = [*display.iterfind("widget[@type='textentry']"), *display.iter("action")]
        for writer in writers:
            if (name := writer.findtext("pv_name", "")).startswith("ca://"):
                direct.add((name.split(":")[-1], writer.findtext("value")))
    assert direct == {("Abort", "1"), ("Inhibit", "1")}


def test_an_axis_shows_a_unit_and_no_pv_s_name(displays):
    """Phoebus writes a trace's name along its axis, and by default that name is the PV's."""
    plots = [each for d in displays.values() for each in d.iterfind("widget[@type='xyplot']")]
    assert {plot.findtext("traces/trace/name") for plot in plots} == {""}
    assert {plot.findtext("y_axes/y_axis/title") for plot in plots} == {"", "ps", "deg", "degC"}
    assert {each.text for plot in plots for each in plot.iter("autoscale")} == {"true"}


def test_a_number_that_was_sent_is_never_sent_again(operator):
    operator.enter(SETPOINT, "50", YES)
    operator[SETPOINT].post(0.0)
    # A 1 that is typed without Enter gives way to this text, and there is no button to press.
    assert operator.field(SETPOINT).value == ""
    assert operator.enter(SETPOINT, "") == []
    (question,) = operator.enter(SETPOINT, "1", YES)
    assert question.startswith(f"{SETPOINT}\n") and "\nNow: 0.0 ps\nNew: 1 ps\n" in question
    assert operator[SETPOINT].puts == [50, 1]


def test_a_no_a_second_enter_and_a_typing_mistake_send_nothing(operator):
    assert len(operator.enter(SETPOINT, "3", NO) + operator.enter(SETPOINT, "3")) == 2
    for typed in ("1,5", "12x", " ", "nan", "1_0", "1e999"):
        (warning,) = operator.enter(SETPOINT, typed, OK)
        assert warning.startswith("Nothing was sent")
    assert (operator[SETPOINT].puts, operator.field(SETPOINT).value) == ([], "")


def test_inhibit_is_set_at_once_and_cleared_only_after_a_question(operator):
    assert operator.press(INHIBIT, "Inhibited") == []
    operator[INHIBIT].post("Inhibited")
    (question,) = operator.press(INHIBIT, "Allowed", YES)
    assert "Now: Inhibited\nNew: Allowed" in question
    assert operator[INHIBIT].puts == [1, 0]


def test_a_branch_s_menu_names_that_branch_and_an_invalid_value(sheets):
    page, name = Page(bob.render(sheets["branch1-FAIR"]), BRANCH="B07"), "PHR:FAIR:B07:Sim:Fault"
    page[name].post("None")
    page[name].severity = "INVALID"
    (question,) = page.press(name, "BrokenFibre", YES)
    assert (
        question.startswith(f"{name}\n") and "Now: invalid, last None\nNew: BrokenFibre" in question
    )
    assert page[name].puts == [1]


def test_the_refusal_of_one_s_own_put_is_said_and_no_other(operator):
    operator.enter(SETPOINT, "9999", YES)
    operator[REFUSAL].post(f"12:00:00 {INHIBIT} refused")
    operator[REFUSAL].post(f"12:00:01 {SETPOINT} refused")
    operator.now_ms += 60_000
    operator[REFUSAL].post(f"12:01:01 {SETPOINT} refused")
    assert operator.dialogs[1:] == [f"12:00:01 {SETPOINT} refused"]


def test_a_control_works_only_while_its_pv_can_be_written(operator):
    def lose_and_agree():
        operator[SETPOINT].post(None)
        return YES

    assert operator.is_enabled(SETPOINT) == [True]
    assert operator.is_enabled("PHR:KEKB:Mode") == [False] * 3
    _, warning = operator.enter(SETPOINT, "1", lose_and_agree, OK)
    assert warning.startswith("Nothing was sent") and operator.is_enabled(SETPOINT) == [False]
    operator[SETPOINT].read_only = True
    operator[SETPOINT].post(0.0)
    assert operator.is_enabled(SETPOINT) == [False]


def test_a_site_s_question_stays_text_in_the_script(amended):
    warning = r"""5 µs \\ '\" ]]> <b> {0} %s"""
    config = amended(
        f'record(stringout, "$(P)Note") {{ info(panel, "Site") info(confirm, "{warning}") }}\n'
    )
    catalogue = Catalogue(Ioc.load(config))
    page = Page(bob.render(all_pages(catalogue)["expert-L1"]))
    assert page.display.findtext("scripts/script/text").isascii()  # it is read as the locale says
    page["LAB:L1:Note"].post("old")
    (question,) = page.enter("LAB:L1:Note", "1,5 %s", YES)
    assert question.endswith(catalogue.links[0].group.pvs["LAB:L1:Note"].question)
    assert "µs" in question and page["LAB:L1:Note"].puts == ["1,5 %s"]
