"""What a site had before a release added a PV or a template of the same name goes on working."""

import pytest

from ioc.app.assembly import Ioc
from ioc.epics import TemplateError
from ioc.package_data import TEMPLATES
from tests.support.ioc import ONE_LINK, ROOT, site

TWO_LINKS = ONE_LINK + "  L2: {kind: wdm, backend: sim}\n"


@pytest.mark.parametrize("name", ["demo", "bench"])
def test_every_pv_since_the_first_release_gives_way(name):
    releases = (ROOT / "tests" / "app" / f"released-{name}.txt").read_text().split("\n\n")
    ioc = Ioc.load(ROOT / "config" / f"{name}.yaml")
    fixed = {each.name for each in ioc.definitions() if not each.optional}
    assert fixed - set(releases[0].split()) == set(), 'add info(optional, "yes") to these'


@pytest.mark.parametrize("name", ["LAB:L1:LastTrip", "LAB:L1:ReasonText", "LAB:IOC:SaveText"])
@pytest.mark.parametrize("form", ['record(ao, "{}")', 'record(ao, Mine) {{ alias("{}") }}'])
def test_a_site_keeps_its_name_and_loses_no_other_pv(tmp_path, name, form):
    text = form.format(name) + '\nalias("LAB:L1:TotalTrips", "RF:TRIPS")'
    config = site(tmp_path, {"own.db": text}, TWO_LINKS)
    ioc = Ioc.load(config, ["L1"])
    ioc.database[name].put(2.5)
    assert ioc.database[name].value == 2.5
    assert {"RF:TRIPS", "LAB:L1:PM:Freeze", "LAB:L1:CalText"} <= ioc.database.keys()
    (warning,) = ioc.warnings
    assert f"the name {name} is taken" in warning


def test_a_name_in_a_link_that_runs_elsewhere_may_be_taken(tmp_path):
    config = site(tmp_path, {"own.db": 'record(ao, "LAB:L1:LastTrip")'}, TWO_LINKS)
    assert "LAB:L2:LastTrip" in Ioc.load(config, ["L2"]).database


@pytest.mark.parametrize(
    "own", ['record(ao, "$(P)AlarmText")', 'record(ao, Mine) { alias("$(P)AlarmText") }']
)
def test_a_site_s_copy_of_one_template_keeps_a_name_that_another_has_gained(tmp_path, own):
    text = (TEMPLATES / "loop.template").read_text() + own
    ioc = Ioc.load(site(tmp_path, {"loop.template": text}))
    assert ioc.database["LAB:L1:AlarmText"].definition.type == "ao"
    assert ["summary.template" in each for each in ioc.warnings] == [True]


@pytest.mark.parametrize(("record_type", "is_theirs"), [("longin", True), ('"*"', False)])
def test_only_a_star_amends_a_later_record(tmp_path, record_type, is_theirs):
    text = f'record({record_type}, "LAB:L1:TotalTrips") {{ field(HIGH, "9") }}'
    ioc = Ioc.load(site(tmp_path, {"own.db": text}))
    record = ioc.database["LAB:L1:TotalTrips"]
    assert (record.get_field("HIGH"), record.writable) == (9, is_theirs)
    assert ["own.db:1" in each for each in ioc.warnings] == [True] * is_theirs


def test_a_mistake_is_not_blamed_on_a_name_that_gives_way(tmp_path):
    text = 'record(ao, "LAB:L1:LastTrip")\nrecord(ao, x) { field(FOO, 1) }'
    with pytest.raises(TemplateError, match=r"own\.db:2: field FOO"):
        Ioc.load(site(tmp_path, {"own.db": text}))


def test_a_site_s_own_template_may_have_the_name_of_a_later_one(tmp_path):
    files = {
        "history.template": 'record(ao, "$(P)Shift$(N)")',
        "own.substitutions": "file history.template { {N=1} }",
        "past.template": 'record(ao, "$(P)Was")',
        "own.db": 'include "past.template"',
    }
    ioc = Ioc.load(site(tmp_path, files))
    names = {"LAB:IOC:Shift1", "LAB:IOC:Was", "LAB:L1:LastTrip", "LAB:L1:ErrorPast"}
    assert (names - ioc.database.keys(), ioc.warnings) == (set(), [])
