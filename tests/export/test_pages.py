"""The pages as layouts."""

import re
from dataclasses import replace
from itertools import combinations

import pytest
import yaml

from ioc.app.assembly import Ioc
from ioc.export.catalogue import Catalogue
from ioc.export.panels import widgets as w
from ioc.export.panels.pages import all_pages, home_pages
from ioc.links import KINDS
from tests.support.ioc import ONE_LINK, ROOT, write_config

IN_SIGHT = 540  # what Phoebus shows of a page on a screen of 768 lines with a task bar
PV_KEYS = ("pv", "x_pv", "past_pv")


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
            for name in filter(None, (getattr(widget, key, "") for key in PV_KEYS)):
                yield name.replace(w.BRANCH, branch).removesuffix(".VAL$"), widget


def check(*catalogues):
    pages, pvs = all_pages(*catalogues), [pv for each in catalogues for pv in each]
    shown = {name for name, _ in live(pages)}
    assert shown - {pv.name for pv in pvs} == set()
    unplotted = {key for pv in pvs if not pv.is_plotted for key in (pv.key, pv.plot[1])}
    assert {pv.name for pv in pvs if pv.section and pv.key not in unplotted} - shown == set()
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
    assert {page.width for page in pages.values()} == {1280}


def test_an_operator_s_state_controls_and_last_refusal_are_in_sight_on_a_small_screen(demo):
    for link in demo.links:
        widgets = all_pages(demo)[f"operator-{link.group.name}"].widgets
        vital = [each for each in widgets if isinstance(each, w.Control | w.Refusal)]
        assert {"Calibrate", "Abort"} <= {getattr(each, "text", "") for each in vital}
        assert max(each.box.y + each.box.height for each in vital) <= IN_SIGHT


def many_links(folder, count, prefix="LAB:", ioc="IOC"):
    links = "".join(f"  L{n}: {{kind: wdm, backend: sim}}\n" for n in range(1, count + 1))
    text = f'prefix: "{prefix}"\nioc_name: {ioc}\nlinks:\n{links}'
    return Catalogue(Ioc.load(write_config(folder, text)))


@pytest.mark.parametrize("count", [1, 8, 13, 30])
def test_the_summary_and_every_link_s_state_are_in_sight_on_a_small_screen(tmp_path, count):
    widgets = all_pages(many_links(tmp_path, count))["overview"].widgets
    seen = {each.pv for each in widgets if isinstance(each, w.Value) and each.box.y < IN_SIGHT - 22}
    assert {f"LAB:L{n + 1}:State" for n in range(count)} <= seen
    assert min((e.box.y, e.box.x, e.pv) for e in widgets if isinstance(e, w.Value))[2] == (
        "LAB:IOC:Alarm"
    )


def test_several_iocs_share_an_overview_even_if_their_names_are_the_same(tmp_path):
    iocs = (
        many_links(tmp_path, 2, "A:"),
        many_links(tmp_path, 3, "B:"),
        many_links(tmp_path, 1, "C:", "RF"),
    )
    pages, homes = check(*iocs), home_pages(*iocs)
    assert len(set(homes.values())) == 3 + 6
    assert (homes["B:L3:"], homes["C:RF:"]) == ("operator-L3", "ioc-RF")
    for prefix, name in homes.items():
        assert f"{prefix}Alarm" in [getattr(each, "pv", "") for each in pages[name].widgets]
        assert f"{prefix}Alarm" in [getattr(each, "pv", "") for each in pages["overview"].widgets]
    assert home_pages(iocs[0]) == {"A:IOC:": "ioc", "A:L1:": "operator-L1", "A:L2:": "operator-L2"}


def test_each_page_with_a_control_shows_the_last_refusal(demo):
    for name, page in all_pages(demo).items():
        controls = [each.pv for each in page.widgets if isinstance(each, w.Control)]
        owners = {":".join(pv.split(":")[:2]) for pv in controls}
        shown = [each.pv for each in page.widgets if isinstance(each, w.Refusal)]
        assert shown == [f"{owner}:LastRefusal.VAL$" for owner in owners], name


@pytest.mark.parametrize("method", ["published", "enhanced"])
@pytest.mark.parametrize("kind", ["wdm", "interferometer", "delayline"])
def test_a_calibration_s_curve_is_plotted_only_if_the_method_spreads_it_out(tmp_path, kind, method):
    text = ONE_LINK.replace("wdm", f"{kind}, method: {method}")
    ioc = Ioc.load(write_config(tmp_path, text))
    unit = ioc.units["L1"]
    unit.simulation.start()
    assert unit.simulation.clock.run_until(lambda: unit.link.state.value == "Locked", 2000)
    unit.simulation.clock.close()
    catalogue = Catalogue(ioc)
    pvs = catalogue.links[0].group.pvs
    curves = [pv for pv in pvs.values() if pv.plot and pv.section in ("Scan", "Calibration")]
    spread = {pv.name for pv in curves if len(set(pvs[pv.plot[1]].record.value.round(1))) > 1}
    plotted = {name for name, widget in live(all_pages(catalogue)) if isinstance(widget, w.Plot)}
    assert curves and plotted & {pv.name for pv in curves} == spread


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


def test_only_a_stop_is_put_without_a_question(demo):
    pvs, unasked = {pv.name: pv for pv in demo}, set()
    for name, widget in live(all_pages(demo)):
        if isinstance(widget, w.Control) and widget.question:
            assert re.search(f"Now: {w.NOW}.*\nNew: {w.NEW}", widget.question)
            assert widget.question.endswith(pvs[name].question or "Go on?")
        elif isinstance(widget, w.Control):
            unasked.add((pvs[name].key, widget.text))
    assert unasked == {("abort", "Abort"), ("inhibit", "Inhibited")}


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
