"""The web's cards against the panels' description."""

import json

import pytest

from ioc.app.assembly import Ioc
from ioc.export.catalogue import Catalogue
from ioc.export.panels import widgets as w
from ioc.export.panels.pages import all_pages
from ioc.web.layout import lay_out
from tests.support.ioc import ROOT
from tests.support.web import cells


@pytest.mark.parametrize("config", ["demo", "bench"])
def test_a_browser_can_reach_every_tagged_pv_but_the_commands(config):
    catalogue = Catalogue(Ioc.load(ROOT / f"config/{config}.yaml"))
    sheets, shown = all_pages(catalogue), set()
    seen, waiting = set(), [("overview", "")]
    while waiting:
        if (visit := waiting.pop()) not in seen:
            seen.add(visit)
            layout = lay_out(sheets[visit[0]], visit[1]).layout
            assert json.dumps(w.BRANCH)[1:-1] not in json.dumps(layout)
            waiting += [(each["page"], each["branch"]) for each in cells(layout) if "page" in each]
            shown |= {each[key] for each in cells(layout) for key in {"pv", "against"} & {*each}}
    # As on the panels, an actuator's setting is shown by its read-back.
    values = (pv for pv in catalogue if not (pv.is_command or pv.key.endswith(".setting")))
    unplotted = {key for pv in catalogue if not pv.is_plotted for key in (pv.key, pv.plot[1])}
    assert {pv.name for pv in values if pv.section and pv.key not in unplotted} - shown == set()
    assert shown - {pv.name for pv in catalogue} <= {""}


def test_each_value_stays_with_its_label_or_heading():
    sheets = all_pages(Catalogue(Ioc.load(None)))

    def cards(page):
        sections = lay_out(sheets[page], "").layout["sections"]
        return [card for section in sections for card in section["cards"]]

    def labels(page):
        rows = [row for card in cards(page) if card["type"] != "table" for row in card["rows"]]
        return {(c["pv"], r["label"]["text"]) for r in rows for c in r["cells"] if r["label"]}

    assert {
        ("PHR:KEKB:State", "State"),
        ("PHR:KEKB:Mode", "Mode"),
        ("PHR:KEKB:FibreDrift", "Fibre drift"),
        ("PHR:KEKB:Tolerance", "Tolerance"),
    } <= labels("operator-KEKB")
    assert ("PHR:FAIR:B13:Error", "B13") in labels("operator-FAIR")
    _, table = (card for card in cards("overview") if card["type"] == "table")
    row = {c["title"]: cell for c, cell in zip(table["columns"], table["rows"][1], strict=True)}
    assert [each["pv"] for each in row["Error"] + row["Mode"]] == [
        "PHR:XFEL:Error",
        "PHR:XFEL:Mode",
    ]
