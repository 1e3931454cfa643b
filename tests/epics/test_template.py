import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ioc.epics import Database, RecordDefinition, TemplateError, load_template, render_database
from tests.support.ca import Client
from tests.support.servers import base_ioc, load

SAMPLE = """# Température in °C
record(ai, "$(P)Temp") {  # a comment
    field(DESC, "$(WHAT=$(DEFAULT=Room)) # 1, \\"left\\"")
    field(EGU, °C_UNITS)
    field(PREC, ${DIGITS=2})
    info(archive, "Monitor")
    info(Q:group, {"a": {"+channel": "VAL"}})
    alias("$(P)T")
}
grecord(bo, $(P)Go)
alias($(P)Go, "$(P)Start")
record("*", "$(P)Go") { field(ONAM, 'Go') }
""".replace("°C_UNITS", '"°C"')


def essence(definitions):
    return [(each.type, each.name, each.fields, each.info, each.aliases) for each in definitions]


def test_macros_aliases_info_and_comments(tmp_path):
    temperature, go = load(tmp_path, SAMPLE, P="SR{RF:1}")
    assert (temperature.name, temperature.aliases) == ("SR{RF:1}Temp", ("SR{RF:1}T",))
    assert temperature.fields == {"DESC": 'Room # 1, "left"', "EGU": "°C", "PREC": "2"}
    assert temperature.info == {"archive": "Monitor", "Q:group": '{"a": {"+channel": "VAL"}}'}
    assert temperature.source == f"{tmp_path / 'test.db'}:2"
    assert (go.type, go.fields, go.aliases) == ("bo", {"ONAM": "Go"}, ("SR{RF:1}Start",))


def test_each_load_has_its_own_macros_and_sees_edits(tmp_path):
    load(tmp_path, SAMPLE, P="A:")[0].fields.clear()
    assert load(tmp_path, SAMPLE, P="B:", DIGITS="5")[0].fields["PREC"] == "5"
    assert load(tmp_path, 'record(ai, "$(N$(I))")', I="1", N1="nested")[0].name == "nested"


def test_a_default_may_be_quoted_even_in_a_string_as_in_base(tmp_path):
    text = """record(ai, x) { field(DESC, "$(A="q r")|$(B="")|$(B='s')|${C=$(D="n")}") }\n"""
    (record,) = load(tmp_path, text)
    with base_ioc(tmp_path / "test.db") as port, Client(port) as client:
        assert record.fields["DESC"] == client.get("x.DESC") == "q r||s|n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "saved.db"
    path.write_bytes(SAMPLE.replace("\n", newline).encode(encoding))
    assert essence(load_template(path, {"P": "A:"})) == essence(load(tmp_path, SAMPLE, P="A:"))


def test_includes_are_found_beside_the_file_then_on_the_path(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/near.db").write_text("record(ai, far)")
    (tmp_path / "near.db").write_text("record(ai, near)")
    (tmp_path / "lib/units.db").write_text('field(EGU, "$(U)")')
    (tmp_path / "top.db").write_text('include "near.db"\nrecord(ao, own) { include "units.db" }')
    near, own = load_template(tmp_path / "top.db", {"U": "ps"}, [tmp_path / "lib"])
    assert (near.name, near.source) == ("near", f"{tmp_path / 'near.db'}:1")
    assert own.fields == {"EGU": "ps"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record(calc, x)", "'calc' is not supported; put what needs it in an EPICS base IOC"),
        ('record(ai, x) { field(DSEC, "a") }', "did you mean DESC?"),
        (f'record(ai, x) {{ field(DESC, "{"d" * 41}") }}', "takes 41 bytes, and at most 40 fit"),
        ('record(ai, x) { field(EGU, "°C in each hour") }', "takes 16 bytes, and at most 15 fit"),
        ('record(ai, x) { field(HIGH, "1,5") }', "field HIGH: '1,5' is not a number"),
        ("record(ai, x) { field(HSV, WARNING) }", "is not one of NO_ALARM, MINOR"),
        ('record(ai, x) { field(INP, "other CP") }', "in an EPICS base IOC beside this one"),
        ("record(ai, x) { field(INP, {pva: y}) }", "links are not supported, so '{pva: y}'"),
        ("record(ai, x) { field(DTYP, stream) }", "in an EPICS base IOC beside this one"),
        ('record(ai, x) { field(SCAN, "Event") }', "would have no effect"),
        ('record(ai, x) { field(INP, {const: "a"}) }', "field INP: 'a' is not a number"),
        ("record(ai, x) { field(NSEV, MAJOR) }", "cannot be set in a template"),
        ("record(waveform, x) { field(FTVL, INT64) }", "'INT64' is not supported"),
        ("record(waveform, x) { field(NELM, 1e9) }", "outside 1 to 1000000"),
        (f"record(ai, {'n' * 61})", "has 61 characters"),
        ('record(ai, "a b")', "illegal character ' '"),
        ("record(ai, a.b)", "illegal character '.'"),
        ("record(ai, first)", "first is already defined at"),
        ("record(ai, x) { alias(first) }", "first is already defined at"),
        ("alias(missing, y)", "no record 'missing'"),
        ('record(ai, "$(NOPE)")', "macro $(NOPE) has no value"),
        ('record(ai, "$(P")', "lacks its closing ')'"),
        ('record(ai, "x)', "lacks its closing quote"),
        ("record(ai, x) {", "lacks its closing '}'"),
        ("record(ai, x) { record(ai, y)", "is a '}' missing above?"),
        ("record(ai x)", "expected ','"),
        ('substitute "A=1"', "found 'substitute'; expand the file with msi first"),
        ("$(NOPE) record(ai, x)", "found '$(NOPE)'; a macro here must start its line, and have"),
        ("$(BIG) record(ai, x)", 'have the value "" or "#"'),
        ('include "absent.db"', "cannot find 'absent.db'"),
        (f'record(ai, "{"$(A=" * 11}{")" * 11}")', "nested more than 10 deep"),
        (f'record(ai, x) {{ info(a, "{"$(BIG)" * 20}") }}', "expand to more than 16384"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(tmp_path, text, message):
    with pytest.raises(TemplateError) as caught:
        load(tmp_path, f"record(ai, first)\n\n{text}", BIG="x" * 1000)
    assert str(caught.value).startswith(f"{tmp_path / 'test.db'}:3: ")
    assert message in str(caught.value)


def test_runaway_empty_and_missing_files_are_refused(tmp_path):
    with pytest.raises(TemplateError, match="include itself"):
        load(tmp_path, 'include "test.db"')
    for level in range(8):
        (tmp_path / f"{level}.db").write_text(
            f'include "{level + 1}.db"\n' * 10 if level < 7 else "#"
        )
    with pytest.raises(TemplateError, match="more than 1000 files"):
        load(tmp_path, 'include "0.db"')
    with pytest.raises(TemplateError, match="the file is empty"):
        load(tmp_path, "\n")
    with pytest.raises(TemplateError, match="larger than"):
        load(tmp_path, "#" * 5_000_000)
    with pytest.raises(TemplateError, match=r"absent\.db: .*No such file"):
        load_template(tmp_path / "absent.db", {})


def test_records_from_two_templates_cannot_share_a_name():
    clashing = [RecordDefinition("ai", "x", source=f"{name}.db:1") for name in "ab"]
    with pytest.raises(TemplateError, match=r"b\.db:1: x is already defined at a\.db:1"):
        Database(clashing)


def test_a_macro_value_stays_text_in_a_rendered_file_that_base_loads(tmp_path):
    text = '") } \\n $x # é'
    definitions = load(tmp_path, SAMPLE, P="SR{RF:1}", WHAT=text)
    definitions += load(tmp_path, 'record(ai, macro) { field(DESC, "$(D)") }', D="$(P)")
    rendered = load(tmp_path, render_database(definitions))
    assert essence(rendered[:2]) == essence(definitions[:2])
    with base_ioc(tmp_path / "test.db") as port, Client(port) as client:
        assert client.get("SR{RF:1}T.DESC") == text + ' # 1, "left"'
        assert client.get("macro.DESC") == "_(P)"


@given(st.integers(0, len(SAMPLE)), st.integers(0, 5), st.text('(){}$"\\,=#\n\0ax', max_size=4))
def test_a_damaged_file_loads_or_raises_a_template_error(tmp_path_factory, at, cut, inserted):
    with contextlib.suppress(TemplateError):
        text = SAMPLE[:at] + inserted + SAMPLE[at + cut :]
        assert len(Database(load(tmp_path_factory.getbasetemp(), text, P="A:")).records) <= 2
