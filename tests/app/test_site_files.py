"""A site's own .db and .substitutions files, in its templates folder."""

import subprocess

import pytest

from ioc.app.assembly import Ioc
from ioc.config import ConfigError
from ioc.epics import TemplateError, load_template
from ioc.export.catalogue import Catalogue
from ioc.package_data import TEMPLATES
from tests.support.ca import Tools
from tests.support.ioc import ONE_LINK, RunningIoc, phaseref, site, write_config
from tests.support.sides import both_sides

RACK = 'record(ao, "$(P)Rack$(N)") { field(DESC, "$(WHERE=Hall) $(FLOOR=0)") field(DOL, "$(N)") }'
SUBSTITUTIONS = """# Both forms, with and without commas
global { FLOOR = 2 }
file "db/rack.db" {
    pattern { P, N, WHERE }
        { "RF:", 1, "North, upper" }
        { RF: 2 }
    global { FLOOR=3 }
        { "RF:", 3, "Floor $(FLOOR)" }
}
file db/rack.db { { P=CR:, N=4, WHERE="$(P)x" } { P="CR:", N=5, FLOOR="" } }
"""


def added(ioc):
    return {each.name: each.fields for each in ioc.definitions() if "bind" not in each.info}


def test_substitutions_make_the_records_that_msi_makes(tmp_path):
    config = site(tmp_path, {"db/rack.db": RACK + "\n", "racks.substitutions": SUBSTITUTIONS})
    command = [Tools.path("msi"), "-S", "racks.substitutions", "-o", tmp_path / "msi.db"]
    subprocess.run(command, cwd=tmp_path / "site", check=True)
    by_msi = {each.name: each.fields for each in load_template(tmp_path / "msi.db", {})}
    assert len(by_msi) == 5
    assert added(Ioc.load(config)) == by_msi


def test_an_escaped_macro_is_left_for_the_ioc_as_by_msi(tmp_path):
    rows = r"""global { TOP="\$(PREFIX)" }
        file r.template { pattern { P, N, WHERE, UNUSED }
            { "\$(P)", 1, "\$(HALL=Hall $(N))", "\$(NONE)" }
            { "$(TOP)\${IOC}x:", 2, "\$(P) and $(P)" }
        }"""
    config = site(tmp_path, {"r.template": RACK + "\n", "r.substitutions": rows})
    command = [Tools.path("msi"), "-S", "r.substitutions", "-o", tmp_path / "msi.db"]
    subprocess.run(command, cwd=tmp_path / "site", check=True)
    by_msi = load_template(tmp_path / "msi.db", {"P": "LAB:IOC:", "PREFIX": "LAB:", "IOC": "IOC"})
    assert [each.name for each in by_msi] == ["LAB:IOC:Rack1", "LAB:IOCx:Rack2"]
    assert added(Ioc.load(config)) == {each.name: each.fields for each in by_msi}


SWITCHED = """record(ao, "R$(N)") {
$(FINE=#)  field(PREC, 6)
    $(COARSE=)field(EGU, ns)
}
$(FINE=#) ${COARSE=$(NONE=)} record(bo, "Both$(N)") {
$(FINE=#) ${COARSE=$(NONE=)} }
"""


def test_a_macro_that_starts_a_line_switches_it_as_in_msi(tmp_path):
    rows = 'file r.template { { N=1 } { N=2, FINE="" } { N=3, FINE=" ", COARSE="#" } }'
    files = {"r.template": SWITCHED, "r.substitutions": rows}
    config = site(tmp_path, files)
    command = [Tools.path("msi"), "-S", "r.substitutions", "-o", tmp_path / "msi.db"]
    subprocess.run(command, cwd=tmp_path / "site", check=True)
    by_msi = {each.name: each.fields for each in load_template(tmp_path / "msi.db", {})}
    assert set(by_msi) == {"R1", "R2", "R3", "Both2"}
    assert added(Ioc.load(config)) == by_msi


def test_a_file_that_another_uses_is_not_loaded_by_itself(tmp_path):
    files = {
        "rack.db": RACK,
        "racks.substitutions": 'file "$(TOP)/db/rack.db" { { N=1, P="$(P)RF:" } }',
        "main.db": 'include "a_part.db"\nrecord(ai, "$(PREFIX)Own") { include "units.db" }',
        "a_part.db": "record(ai, Part)",
        "units.db": "field(EGU, ps)",
        ".#main.db": "an editor's lock",
        "README.txt": "Not a database",
    }
    ioc = Ioc.load(site(tmp_path, files))
    assert (set(added(ioc)), ioc.warnings) == ({"Part", "LAB:Own", "LAB:IOC:RF:Rack1"}, [])


def test_nor_is_one_that_is_included_from_a_subfolder_or_by_a_macro(tmp_path):
    files = {
        "a.substitutions": "file db/rack.db { { N=1, MAKE=acme } }",
        "db/rack.db": 'include "fan.db"\ninclude "../$(MAKE).db"',
        "fan.db": "record(ai, Fan$(N))",
        "acme.db": "record(ai, Acme$(N))",
    }
    assert set(added(Ioc.load(site(tmp_path, files)))) == {"Fan1", "Acme1"}


def test_files_that_include_each_other_are_not_passed_over(tmp_path):
    with pytest.raises(TemplateError, match="include itself"):
        Ioc.load(site(tmp_path, {"a.db": 'include "b.db"', "b.db": 'include "a.db"'}))


def test_an_alias_may_be_given_twice_as_in_base(tmp_path):
    text = 'alias("LAB:L1:Error", ERR)'
    ioc = Ioc.load(site(tmp_path, {"a.db": text, "b.db": text}))
    assert ioc.database["ERR"].definition.aliases == ("ERR",)


def test_a_site_amends_and_aliases_the_records_of_any_link(tmp_path):
    text = 'alias("LAB:L2:Error", "OLD:ERR")\nrecord(ai, "LAB:L1:Error") { field(HIGH, 9) }'
    config = site(tmp_path, {"names.db": text}, ONE_LINK + "  L2: {kind: wdm, backend: sim}\n")
    whole, one, other = (Ioc.load(config, links).database for links in ((), ["L1"], ["L2"]))
    assert whole["OLD:ERR"] is whole["LAB:L2:Error"]
    assert (one["LAB:L1:Error"].get_field("HIGH"), "OLD:ERR" in one) == (9, False)
    assert (other["OLD:ERR"].name, "LAB:L1:Error" in other) == ("LAB:L2:Error", False)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.db", "\nrecord(calcout, x)", r"a\.db:2: .*EPICS base IOC beside this one"),
        ("a.db", '\nrecord(ao, x) { field(OUT, "y PP") }', r"a\.db:2: .*EPICS base IOC beside"),
        ("a.db", "\nrecord(ao, x) { field(SDIS, 1) }", r"a\.db:2: .*links are not supported"),
        ("a.db", '\nrecord("#", "LAB:L1:Error")', r"a\.db:2: .*copy of its template"),
        ("a.db", '\nrecord(bo, "LAB:L1:Error")', r"a\.db:2: .*already defined at"),
        ("a.db", '\nrecord("*", "LAB:L1:Kp") { info(bind, ki) }', r"a\.db:2: .*first defined"),
        ("a.db", 'record("*", "LAB:L1:Inhibit") { field(HIGH, 1) }', "cannot have HIGH"),
        ("a.db", 'record("*", "LAB:L1:Error") { field(STAT, NO_ALARM) }', "cannot have STAT"),
        ("a.db", 'record("*", "LAB:L1:Kp") { field(SCAN, "1 second") }', "repeat its put"),
        ("a.db", f"\nrecord(ai, {'n' * 61})", r"a\.db:2: .*has 61 characters"),
        (
            "a.substitutions",
            "file rack.template {\n{P=a} }",
            r"ions:2: .*rack\.template:1: .*\(N\)",
        ),
        ("a.substitutions", "file gone.db {\n{P=a} }", r"ions:2: .*gone\.db: .*No such file"),
        ("a.substitutions", "file rack.template { pattern {N}\n{1 2} }", "ions:2: 2 values for"),
        ("a.substitutions", "file rack.template {\n{N 1} }", "ions:2: expected '='"),
        ("a.substitutions", "file rack.template {\n{N=$(N)} }", r"ions:2: .*\(N\) has no value"),
        ("a.substitutions", "\n{N=1}", "ions:2: expected file or global"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(tmp_path, name, text, message):
    with pytest.raises(TemplateError, match=message):
        Ioc.load(site(tmp_path, {name: text, "rack.template": RACK}))


def test_a_long_name_is_blamed_on_whichever_file_made_it(tmp_path):
    with pytest.raises(ConfigError, match=r"links\.L1: the PV name L+L1:\S+ has \d+ characters"):
        Ioc.load(write_config(tmp_path, ONE_LINK.replace("LAB:", "L" * 48)))
    template = (TEMPLATES / "wdm.template").read_text() + f'record(ai, "$(P){"n" * 61}")'
    with pytest.raises(TemplateError, match=r"wdm\.template:\d+: the PV name"):
        Ioc.load(site(tmp_path, {"wdm.template": template}))


def test_other_sites_forms_of_the_archive_tag_are_understood(tmp_path):
    forms = {
        "VAL": "monitor 1",
        "": "monitor 1",
        "10.0 VAL": "monitor 10",
        "-1 VAL EGU": "monitor 1",
        "Monitor, 00:01:00": "monitor 60",
        "Scan, 00:00:10, HIHI LOLO": "scan 10",
        "0.01 scan": "scan 0.1",
        "scan 5 min": "scan 300",
        "policy=Fast10Hz": "monitor 1",
        "no": "None",
    }
    text = "".join(f'record(ai, r{at}) {{ info(archive, "{f}") }}' for at, f in enumerate(forms))
    pvs = Catalogue(Ioc.load(site(tmp_path, {"a.db": text}))).own.pvs
    assert {form: str(pvs[f"r{at}"].sampling) for at, form in enumerate(forms)} == forms


SAVED = """
record(ao, "SR#1:Gain") { field(VAL, 2) info(autosaveFields_pass0, "VAL PREC") }
record(bo, Off) { info(autosaveFields_pass0, "VAL") }
record(bo, On) { info(autosaveFields_pass1, "VAL") }
record(ai, Surveyed) { info(autosaveFields, "VAL") }
record(ai, Never) { info(autosaveFields, "VAL") }
record(lso, Note) { field(SIZV, 99) info(autosaveFields, "VAL$") }
record(waveform, Table) { field(FTVL, DOUBLE) field(NELM, 4) info(autosaveFields_pass1, "VAL") }
record(bo, Twin) { field(ZNAM, Push) field(ONAM, Push) info(autosaveFields, "VAL") }
record(ao, Unmarked) { }
record(bo, Reload) { info(bind, read_access_file) info(autosaveFields, "VAL") }
"""


def test_a_sites_records_are_served_and_saved(tmp_path):
    config = site(tmp_path, {"site.db": SAVED, "wmd.template": "record(ai, Misspelt)"})
    values = {"SR#1:Gain": 2.5, "Surveyed": 0.0, "Note.VAL$": "é " * 30, "Table": [1.5, -2.0]}
    with RunningIoc(tmp_path, config, prefix="") as ioc:
        for name, value in (values | {"Off": 0, "On": 1, "Twin": 1, "Unmarked": 4.0}).items():
            ioc.put(name, value)
        assert ioc.stop() == 0
        ioc.start()
        ioc.client.connect(*values, "Off.RVAL", "On.RVAL", "Unmarked", "Never")
        assert {name: ioc.read(name)[:2] for name in values} == {
            n: (v, 0) for n, v in values.items()
        }
        assert [ioc.read(name)[:2] for name in ("Off.RVAL", "On.RVAL")] == [(0, 0), (1, 0)]
        assert ioc.get("Twin.RVAL") == 1
        assert ioc.read("Unmarked").severity == ioc.read("Never").severity == 3
        assert ioc.get("LAB:IOC:SaveStatus") == "Ok"
        assert "wmd.template is not loaded" in ioc.log


def test_check_gives_the_warnings_of_run(tmp_path):
    (tmp_path / "site.acf").write_text('UAG(u) {"role/absent"} ASG(DEFAULT) { RULE(1, READ) }')
    config = site(tmp_path, {"wmd.template": RACK}, ONE_LINK + "access_file: site.acf\n")
    result = phaseref("check", config)
    assert result.returncode == 0
    for warning in ("wmd.template is not loaded", "role/absent admits nobody", "no ASG(EXPERT)"):
        assert warning in result.stderr


CONSTANTS = """
record(ai, Rate) { field(INP, {const: 1.5}) field(EGU, "ps per °C hour") }
record(longin, Count) { field(INP, "{\\"const\\": 0x10}") }
record(bo, On) { field(DOL, {const:1}) }
record(stringin, Word) { field(INP, {const: "North, upper"}) }
record(lsi, Long) { field(SIZV, 60) field(INP, {const: "More than forty bytes of text, in an lsi"})}
record(waveform, Curve) { field(FTVL, DOUBLE) field(NELM, 2) field(INP, {const: [1, -2.5, 3]}) }
record(waveform, Plain) { field(FTVL, LONG) field(NELM, 4) field(INP, [1, 2]) }
record(waveform, Names) { field(FTVL, STRING) field(NELM, 4) field(INP, {const: ["a", "b"]}) }
record(bo, bo)
record(mbbi, Many) { field(FTVL, 14) field(FTST, Fifteenth) field(VAL, 14) field(TPRO, 1) }
record(ao, Zero) { field(UDF, 0) }
record(lso, Blank) { field(UDF, 0) }
record(waveform, Empty) { field(FTVL, CHAR) field(NELM, 4) field(UDF, 0) }
record(ao, Unset) { field(UDF, 1) field(DOL, " ") field(OUT, 0) field(SDIS, "0.000e+00") }
record(ao, Quiet) { field(STAT, NO_ALARM) field(SEVR, NO_ALARM) field(ASLO, 1) field(EVNT, 0) }
record(ai, Absent) { field(STAT, COMM) field(SEVR, MAJOR) field(ASLO, 0) field(PROC, 0) }
record(bi, Loud) { field(SEVR, NO_ALARM) field(ACKS, NO_ALARM) field(MASK, 0) }
"""


def test_constants_and_long_units_read_as_in_base(tmp_path):
    (tmp_path / "site.db").write_text(CONSTANTS, encoding="utf-8")
    names = ("Rate", "Rate.EGU", "Count", "On", "Word", "Long.VAL$", "Curve", "Plain", "Names")
    with both_sides(load_template(tmp_path / "site.db", {}), tmp_path) as sides:
        sides.same(lambda side: [side.client.get(name) for name in names])
        fields = [
            f"{name}.{field}"
            for name in ("Zero", "Blank", "Empty", "Unset", "Quiet", "Absent", "Loud")
            for field in ("UDF", "SEVR", "STAT")
        ]
        sides.same(lambda side: [side.client.get(name) for name in (*fields, "Many", "Many.FTVL")])
        sides.same(lambda side: side.client.get_raw("Rate", 34)[0][8:16])
        for side in sides:
            side.client.put("Rate.EGU", "degrees Celsius")
        assert sides.same(lambda side: side.client.get("Rate.EGU")) == "degrees Celsius"
        sides.same(lambda side: side.client.get_raw("Rate", 34)[0][8:16])
        assert sides[0].client.get("Curve") == [1, -2.5]


TIMED = """
record(ai, Scanned) { field(INP, {const: 2}) field(SCAN, ".1 second") field(MDEL, -1) }
record(bo, Pulse) { field(HIGH, 0.2) field(ZNAM, Off) field(ONAM, On) }
record("*", "LAB:L1:FF:Gain") { field(SCAN, ".1 second") }
"""


def test_a_sites_records_are_scanned_and_pulsed(tmp_path):
    with RunningIoc(tmp_path, site(tmp_path, {"site.db": TIMED}), prefix="") as ioc:
        stale = ioc.read("LAB:L1:FF:Gain")
        ioc.monitor("Scanned").wait_for_count(3)
        assert ioc.read("Scanned")[:2] == (2, 0)
        pulse = ioc.monitor("Pulse")
        ioc.put("Pulse", 1)
        pulse.wait_for_count(3)
        assert pulse.values == ["Off", "On", "Off"]
        assert ioc.read("LAB:L1:FF:Gain") == stale
