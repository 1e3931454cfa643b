import itertools
from pathlib import Path

import caproto
import pytest

from ioc.epics import AccessError, AccessRules, RecordDefinition, render_database
from tests.support import ca
from tests.support.servers import OurServer, base_ioc
from tests.support.wire import Wire

EXAMPLE = Path(__file__).parents[2] / "config/example.acf"
GROUPS = {"Mode": "", "Ki": "EXPERT", "Hidden": "SECRET", "Stray": "UNDEFINED"}
DEFINITIONS = [RecordDefinition("ao", pv, {"ASG": group}) for pv, group in GROUPS.items()]
MORE_RULES = """
UAG(guests) {"a guest"}  UAG(nobody)
HAG(lab) {LabPC}
ASG(SECRET) {
    RULE(0, READ) { UAG(guests, nobody) UAG(experts) }
    RULE(1, NONE)
    RULE(1, WRITE, NOTRAPWRITE) { HAG(lab) }
}
"""


def rules(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rules.acf").write_text(text, encoding=encoding)
    return AccessRules.load(tmp_path / "rules.acf")


def test_every_client_gets_the_rights_that_base_gives_it(tmp_path, caplog):
    def granted(port):
        table = {}
        users, hosts = ("rfexpert", "RFEXPERT", "a guest", "other"), ("Console1", "labpc", "office")
        for user, host in itertools.product(users, hosts):
            with Wire(port, user, host) as wire:
                for pv in GROUPS:
                    wire.open(pv)
                    wire.open(f"{pv}.HIGH")
                table[user, host] = wire.rights
        return table

    access = rules(tmp_path, EXAMPLE.read_text().replace(", 127.0.0.1", "") + MORE_RULES)
    (tmp_path / "test.db").write_text(render_database(DEFINITIONS))
    with (
        base_ioc(tmp_path / "test.db", tmp_path / "rules.acf") as port,
        OurServer(DEFINITIONS, access=access) as ioc,
    ):
        ours = granted(ioc.port)
        assert ours == granted(port)
    assert list(ours["a guest", "Console1"].values()) == [3, 1, 1, 1, 1, 0, 3, 1]
    assert caplog.messages == [
        "The access file has no ASG(UNDEFINED), so its records follow DEFAULT"
    ]


def test_rights_hold_against_a_client_that_ignores_them(tmp_path):
    access = rules(tmp_path, (EXAMPLE.read_text() + MORE_RULES).replace("\n", "\r\n"), "utf-16")
    with OurServer(DEFINITIONS, access=access) as ioc, Wire(ioc.port, "operator") as wire:
        ioc.set("Hidden", 7.0)
        assert wire.put("Mode", "1") == ca.NORMAL  # by its address, 127.0.0.1
        wire.send(caproto.ClientNameRequest("rfexpert"))
        for pv in ("Ki", "Ki.PROC", "Mode.HIGH"):
            assert wire.put(pv, "1") == ca.NOWTACCESS
        sid = wire.open("Hidden")
        wire.send(caproto.ReadNotifyRequest(6, 1, sid, 0))
        wire.subscribe(sid, 1)
        assert [(m[3], m[5]) for m in wire.synchronise()] == [(ca.NORDACCESS, bytes(8))] * 2
        ioc.set("Hidden", 8.0)
        assert wire.synchronise() == []
        assert ioc.database["Ki"].undefined


def test_a_host_cannot_claim_a_listed_address_as_its_name(tmp_path):
    text = "HAG(h) {127.0.0.9} ASG(DEFAULT) { RULE(1, WRITE) { HAG(h) } }"
    with OurServer(DEFINITIONS, access=rules(tmp_path, text)) as ioc:  # noqa: SIM117
        with Wire(ioc.port, host="127.0.0.9") as wire:
            assert wire.put("Mode", "1") == ca.NOWTACCESS


def test_read_only_forbids_values_and_fields():
    with OurServer(DEFINITIONS, read_only=True) as ioc, Wire(ioc.port) as wire:
        assert [wire.put(pv, "1") for pv in ("Mode", "Mode.DESC")] == [ca.NOWTACCESS] * 2
        assert "Write access denied" in ca.Tools(ioc.port).caput("Mode", 1).stderr


def test_only_trapped_writes_and_refusals_are_logged(tmp_path):
    access, events = rules(tmp_path, EXAMPLE.read_text() + MORE_RULES), []
    logging = OurServer(DEFINITIONS, access=access, on_put_logged=events.append)
    with logging as ioc, Wire(ioc.port, host="labpc") as wire:
        for pv, text in (("Mode", "1"), ("Hidden", "2"), ("Hidden", "bad")):
            wire.put(pv, text)
    assert [(event.pv, event.new) for event in events] == [("Mode.VAL", "1"), ("Hidden.VAL", "bad")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('ASG(A) { INPA("beam") }', "INPA is not supported"),
        ('ASG(A) { RULE(1, WRITE) { CALC("A=1") } }', "CALC is not supported"),
        ('ASG(A) { RULE(1, WRITE) { METHOD("x509") } }', "expected UAG or HAG, found 'METHOD'"),
        ("ASG(A) { RULE(1, WRITE) { } }", "expected UAG or HAG"),
        ("ASG(A) { RULE(1, WRITE) { UAG(typo) } }", "UAG(typo) is not defined"),
        ("ASG(A) { RULE(1, write) }", "expected NONE or READ or WRITE"),
        ("ASG(A) { RULE(1, WRITE, TRAP) }", "expected TRAPWRITE"),
        ("ASG(A) { RULE(1, READ)", "found the end of the file"),
        ('UAG(u) {"role/rf"}', "role/ members are not supported"),
        ("UAG(u) {$(USER)}", "macros are not supported"),
        ("UAG(u) {alice bob}", "expected '}'"),
        ("UAG(first) {b}", "defined twice"),
        ("", "defines no ASG"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(AccessError) as caught:
        rules(tmp_path, f"UAG(first) {{a}}\n{text}")
    assert str(caught.value).startswith(f"{tmp_path / 'rules.acf'}:2: ")
    assert message in str(caught.value)


def test_a_missing_file_is_an_error(tmp_path):
    with pytest.raises(AccessError, match=r"absent\.acf: .*No such file"):
        AccessRules.load(tmp_path / "absent.acf")
