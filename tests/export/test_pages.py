"""The pages as layouts, and as the files that Phoebus would read."""

import ast
import re
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import pytest
import yaml

from ioc.app.assembly import Ioc
from ioc.export.catalogue import Catalogue
from ioc.export.panels import bob
from ioc.export.panels import widgets as w
from ioc.export.panels.pages import all_pages
from ioc.links import KINDS
from tests.support.ioc import ONE_LINK, ROOT, write_config

# From the widgets' classes in Phoebus's app/display/model. It has no schema for displays.
COMMON = "name x y width height"
WRITING = "font horizontal_alignment vertical_alignment wrap_words"
CHART = "show_toolbar show_legend background_color y_axes traces"
PHOEBUS = {
    ("rectangle", "2.0.0"): "line_width line_color background_color",
    ("polyline", "2.0.0"): "line_width line_color line_style arrows arrow_length points",
    ("label", "2.0.0"): f"text foreground_color {WRITING}",
    ("textupdate", "2.0.0"): f"pv_name background_color format show_units {WRITING}",
    ("textentry", "3.0.0"): "pv_name font background_color",
    ("combo", "2.0.0"): "pv_name font items_from_pv",
    ("progressbar", "2.0.0"): "pv_name limits_from_pv minimum maximum fill_color",
    ("action_button", "3.0.0"): "pv_name text font background_color border_alarm_sensitive actions "
    "show_confirm_dialog confirm_message",
    ("stripchart", "2.1.0"): f"start {CHART}",
    ("xyplot", "3.0.0"): f"x_axis {CHART}",
}
ACTIONS = {
    "write_pv": "description pv_name value",
    "open_display": "description file target macros",
    "execute": "description script",
}


def visits(pages):
    """Each page that can be reached from the overview, with the branch that it is opened for."""
    seen, waiting = set(), [("overview", "")]
    while waiting:
        if (visit := waiting.pop()) not in seen:
            seen.add(visit)
            jumps = (each for each in pages[visit[0]].widgets if isinstance(each, w.Jump))
            waiting += [(jump.page, jump.branch) for jump in jumps]
    assert {name for name, _ in seen} == pages.keys()
    return seen


def live(pages):
    """Each PV's name, with a widget that has it."""
    for page, branch in visits(pages):
        for widget in pages[page].widgets:
            for name in filter(None, (getattr(widget, "pv", ""), getattr(widget, "x_pv", ""))):
                yield name.replace(w.BRANCH, branch).removesuffix(".VAL$"), widget


def check(catalogue):
    pages = all_pages(catalogue)
    shown = {name for name, _ in live(pages)}
    assert shown - {pv.name for pv in catalogue} == set()
    assert {pv.name for pv in catalogue if pv.section} - shown == set()
    for name, page in pages.items():
        boxes = [each.box for each in page.widgets if not isinstance(each, w.Frame | w.Wire)]
        for x, y, width, height in (each.box for each in page.widgets):
            assert 0 <= x < x + width <= page.width and 0 <= y < y + height <= page.height, name
        for a, b in combinations(boxes, 2):
            across = min(a.x + a.width, b.x + b.width) - max(a.x, b.x)
            down = min(a.y + a.height, b.y + b.height) - max(a.y, b.y)
            assert across <= 0 or down <= 1, (name, a, b)
    return pages


@pytest.mark.parametrize("config", ["demo", "bench"])
def test_every_tagged_pv_can_be_reached_and_nothing_overlaps(config):
    pages = check(Catalogue(Ioc.load(ROOT / f"config/{config}.yaml")))
    for name, page in pages.items():
        if name.startswith("operator"):
            assert page.width == 1280 and page.height <= 960


@pytest.mark.parametrize("kind", KINDS)
def test_a_link_without_optional_sensors_gets_whole_pages(tmp_path, kind):
    config = yaml.safe_load((ROOT / f"config/{kind}.yaml").read_text("utf-8"))
    for link in config["links"].values():
        optional = ("thermometer", "hygrometer", "monitor")
        link["roles"] = {k: v for k, v in link["roles"].items() if not k.endswith(optional)}
    config.pop("access_file", None)
    catalogue = Catalogue(Ioc.load(write_config(tmp_path, yaml.safe_dump(config))))
    assert not any(pv.key in ("out_of_loop_ps", "ff.stage") for pv in catalogue)
    check(catalogue)


def test_no_widget_writes_without_the_question_that_its_record_asks(demo):
    questions = {pv.name: pv.question for pv in demo if pv.question}
    asked = set()
    for name, widget in live(all_pages(demo)):
        if name in questions and not isinstance(widget, w.Value):
            assert widget.question.endswith(questions[name])
            asked.add(name)
    assert {"PHR:KEKB:Mode", "PHR:XFEL:Calibrate", "PHR:FAIR:B13:Offset"} <= asked


@pytest.mark.parametrize("kind", KINDS)
def test_pages_follow_a_site_that_renames_every_pv(site, kind):
    def rename(_, text):
        return re.sub(r'"\$\(P\)(\S+)"\)', r'"X{$(NAME)}$(SCOPE)-\1-I")', text)

    pages = check(Catalogue(Ioc.load(site(rename, ONE_LINK.replace("wdm", kind)))))
    assert "X{L1}-State-I" in [getattr(each, "pv", "") for each in pages["operator-L1"].widgets]


@pytest.mark.parametrize("kept", [0, 1, 2])
def test_pages_survive_a_site_that_drops_records(site, kept):
    def drop(_, text):
        records = re.findall(r"^record\(.*?^\}\n", text, re.S | re.M)
        return "# A site's own\n" + "".join(records[kept - 1 :: 2] if kept else [])

    links = "".join(f"  {kind}: {{kind: {kind}, backend: sim}}\n" for kind in KINDS)
    assert len(check(Catalogue(Ioc.load(site(drop, f'prefix: "A:"\nlinks:\n{links}'))))) >= 10


def test_a_kind_without_a_drawing_shows_its_signal_path_from_the_tags():
    catalogue = Catalogue(Ioc.load(None))
    catalogue.links = [replace(link, kind="new") for link in catalogue.links]
    page = check(catalogue)["operator-KEKB"]
    assert "PHR:KEKB:FibreDrift" in [getattr(each, "pv", "") for each in page.widgets]
    assert not any(isinstance(each, w.Wire) for each in page.widgets)


def test_phoebus_files_have_only_documented_properties_and_the_pages_pvs(demo):
    for page in all_pages(demo).values():
        display = ElementTree.XML(bob.render(page))
        by_name = {widget.findtext("name"): widget for widget in display.iter("widget")}
        assert len(by_name) == len(display.findall("widget"))
        for widget in by_name.values():
            known = f"{COMMON} {PHOEBUS[widget.get('type'), widget.get('version')]}".split()
            assert {child.tag for child in widget} <= set(known)
        for action in display.iter("action"):
            assert {child.tag for child in action} <= set(ACTIONS[action.get("type")].split())
        for axis in (*display.iter("x_axis"), *display.iter("y_axis")):
            assert axis.findtext("autoscale") == "true"
        for script in display.iterfind(".//script/text"):
            ast.parse(script.text)
            entry = by_name[re.search(r'widget, "(\w+)"\)', script.text)[1]]
            assert entry.findtext("pv_name").startswith("loc://")
        written = {text for text in display.itertext() if text.startswith("ca://")}
        names = {getattr(each, key, "") for each in page.widgets for key in ("pv", "x_pv")} - {""}
        assert written == {f"ca://{name}".replace(w.BRANCH, "$(BRANCH)") for name in names}
        asking = sum(bool(getattr(each, "question", "")) for each in page.widgets)
        assert len(display.findall("widget[show_confirm_dialog='true']")) == asking
