"""Nothing that the access rules hide from an anonymous reader leaves the web server."""

import getpass
import json
import math
from itertools import product

import pytest

from ioc.app.assembly import Ioc
from ioc.app.history import History
from ioc.export.catalogue import Catalogue
from ioc.web import history
from ioc.web.public import View
from tests.support.ca import wait_until
from tests.support.ioc import ONE_LINK, ROOT, RunningIoc, write_config
from tests.support.web import Site, cells

# Over Channel Access the tests may do anything, since they come from 127.0.0.1.
OURS = "RULE(1, WRITE) { HAG(here) }"
SECRET = """\
record(stringout, "LAB:Note") {
    field(DESC, "Secret title")
    field(VAL, "secret text")
    field(PINI, "YES")
    field(ASG, "SECRET")
    info(panel, "Notes")
}
record(bo, "LAB:Open") { field(VAL, "0") field(PINI, "YES") }
record("*", "LAB:L1:Error") { field(ASG, "SECRET") }
record("*", "LAB:L1:Correction") { field(ASG, "MOVES") }
record("*", "LAB:L1:Adev") { field(ASG, "SECRET") }
"""


def write_rules(folder, default="RULE(1, READ)", secret="", moves=None):
    groups = f"ASG(DEFAULT) {{ {default} {OURS} }}\nASG(SECRET) {{ {secret} {OURS} }}"
    groups += "" if moves is None else f"\nASG(MOVES) {{ {moves} {OURS} }}"
    (folder / "site.acf").write_text(f"HAG(here) {{127.0.0.1}}\n{groups}\n")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access")
    (folder / "db").mkdir()
    (folder / "db/site.db").write_text(SECRET)
    write_rules(folder)
    config = write_config(folder, ONE_LINK + "templates: db\naccess_file: site.acf\n")
    with RunningIoc(folder, config, "--speed", 10, "--web", 0) as ioc:
        ioc.wait_for("L1:State", "Locked")
        ioc.put("Note", "secret text")
        ioc.put("Note.DESC", "Secret put")
        ioc.put("L1:PM:Freeze", 1)
        wait_until(lambda: any(each.post_mortem for each in History(ioc.state_dir).events()))

        def apply(**rules):
            write_rules(folder, **rules)
            ioc.put("IOC:READACF", 1)

        yield ioc, Site.of(ioc), apply


def everything(site):
    answers = [site.text("/metrics"), site.api("history/events")]
    for page in ("overview", "ioc", "operator-L1", "expert-L1", "trips-L1"):
        answers += [site.api(name, page=page) for name in ("layout", "live")]
    return json.dumps(answers)


SECRETS = ("secret text", "Secret title", "Secret put", "LAB:Note", "L1:Error", 'L1:Adev"')
SECRETS += ("link_error_seconds",)


def test_hidden_records_come_and_go_with_the_rules_that_are_read_again(served):
    _, site, apply = served
    apply(secret="RULE(1, READ)")
    edition, seen = site.api("live")["edition"], everything(site)
    assert [each for each in SECRETS if each not in seen] == []
    apply()
    seen = everything(site)
    assert [each for each in SECRETS if each in seen] == []
    assert "LAB:L1:Correction" in seen
    assert site.api("live")["edition"] != edition


def test_a_rule_of_level_0_shows_the_value_but_not_the_description(served):
    _, site, apply = served
    apply(secret="RULE(0, READ)")
    seen = everything(site)
    assert "secret text" in seen and "Secret title" not in seen and "Secret put" not in seen


def test_a_post_mortem_has_only_what_may_be_read(served):
    _, site, apply = served
    apply(secret="RULE(1, READ)")
    name = site.api("history/events", show="trips")["events"][-1]["post_mortem"]

    def statuses(name):
        paths = (f"/api/history/{each}?name={name}" for each in ("trip", "trip.csv"))
        return [site.request(path).status for path in paths]

    def traces():
        return {each["key"] for each in site.api("history/trip", name=name)["traces"]}

    assert {"error_ps", "correction_ps", "raw.meter_deg"} <= traces()
    assert statuses(name) == [200, 200]
    assert statuses("../state.json") == statuses(name.replace("_2", "_1")) == [404, 404]
    apply(secret="RULE(1, READ)", moves="")
    assert traces() & {"error_ps", "correction_ps", "raw.meter_deg"} == {"error_ps"}
    assert statuses(name) == [200, 404]
    apply()
    assert statuses(name) == [404, 404]


@pytest.mark.parametrize(
    ("name", "traces"), [("PM:Cause", None), ("PM:Error", None), ("PM:Correction", ["error_ps"])]
)
def test_a_post_mortem_whose_own_records_are_hidden_is_not_told(tmp_path, name, traces):
    (tmp_path / "db").mkdir()
    (tmp_path / "db/site.db").write_text(f'record("*", "LAB:L1:{name}") {{ field(ASG, "SECRET") }}')
    whole = Catalogue(Ioc.load(write_config(tmp_path, ONE_LINK + "templates: db\n")))
    view = View(whole, frozenset(product(("", "EXPERT"), (0, 1))))
    kept = History(ROOT / "tests/app/history/format-1")
    file = min(kept.folder.glob("*/*.csv")).name
    trip, events = history.trip(kept, view, file), history.events(kept, view, "", "", math.inf, 99)
    keys = trip and [each["key"] for each in trip["traces"]]
    assert (keys and [key for key in keys if key in ("error_ps", "correction_ps")]) == traces
    assert (file in json.dumps(events)) == bool(trip)
    assert history.download(kept, view, file) is None


def test_events_never_say_who_made_a_put(served):
    _, site, apply = served
    apply(secret="RULE(1, READ)")
    told = site.text("/api/history/events?show=puts")
    assert "Secret put" in told
    assert "127.0.0.1" not in told and f'"{getpass.getuser()}"' not in told


def test_a_rule_that_depends_on_a_pv_is_followed(served):
    ioc, site, apply = served
    apply(secret='INPA("LAB:Open") RULE(1, READ) { CALC("A=1") }')
    ioc.put("Open", 1)
    wait_until(lambda: "secret text" in everything(site))
    ioc.put("Open", 0)
    assert "secret text" not in everything(site)


def test_rules_that_admit_only_some_hosts_hide_even_the_links_names(served):
    _, site, apply = served
    apply(default="")
    assert "L1" not in everything(site)
    assert site.metrics() == {}


@pytest.mark.parametrize("config", ["demo", "bench"])
def test_pages_can_be_drawn_from_any_one_group(config):
    whole = Catalogue(Ioc.load(ROOT / f"config/{config}.yaml"))
    for group in ("", "EXPERT"):
        view = View(whole, frozenset({(group, 0), (group, 1)}))
        for name in ("overview", "operator-FAIR", "expert-FAIR", "expert-XFEL"):
            shown = {each["pv"] for each in cells(view.page(name, "").layout) if "pv" in each}
            assert {view.pvs[pv].record.get_field("ASG") for pv in shown} <= {group}
