import grp
import itertools
import os
import pwd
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


def rules(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "rules.acf").write_text(text, encoding=encoding)
    return AccessRules.load(tmp_path / "rules.acf", **options)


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


def writers(access, *clients):
    """Whether each of these pairs of user and host may write."""
    with OurServer(DEFINITIONS, access=access) as ioc:
        for user, host in clients:
            with Wire(ioc.port, user, host) as wire:
                yield wire.put("Mode", "1") == ca.NORMAL


def test_a_macro_may_hold_a_list_or_fall_back_on_its_default(tmp_path):
    text = """UAG(u) {$(USERS)}  # not $(THIS)
    HAG(h) {"${DESK=desk#1}"} ASG(DEFAULT) { RULE(1, $(RIGHT=WRITE)) { UAG(u) HAG(h) } }"""
    access = rules(tmp_path, text, macros={"USERS": "one, two"})
    clients = [("one", "desk#1"), ("two", "desk#1"), ("three", "desk#1"), ("one", "desk")]
    assert list(writers(access, *clients)) == [True, True, False, False]


def test_a_role_admits_the_members_of_a_unix_group_and_nobody_who_claims_its_name(tmp_path, caplog):
    user = pwd.getpwuid(os.getuid())
    role = f"role/{grp.getgrgid(user.pw_gid).gr_name}"
    text = f'UAG(u) {{"{role}", "role/absent"}} ASG(DEFAULT) {{ RULE(1, WRITE) {{ UAG(u) }} }}'
    clients = [(name, "h") for name in (user.pw_name, "stranger", role, "role/absent", "absent")]
    assert list(writers(rules(tmp_path, text), *clients)) == [True, False, False, False, False]
    assert "rules.acf:1: role/absent admits nobody" in caplog.text


@pytest.mark.parametrize(
    ("host", "by_name", "by_address"), [("localhost", False, True), ("un..known", True, False)]
)
def test_by_address_the_declared_host_counts_for_nothing(tmp_path, host, by_name, by_address):
    text = f"HAG(h) {{{host}}} ASG(DEFAULT) {{ RULE(1, WRITE) {{ HAG(h) }} }}"
    client = ("user", "un..known")
    assert list(writers(rules(tmp_path, text), client)) == [by_name]
    access = rules(tmp_path, text, by_address=True)
    assert list(writers(access, client)) == [by_address]
    assert any("un..known is not known" in each for each in access.warnings([])) != by_address


def test_rights_and_monitors_follow_an_input_as_in_base(tmp_path):
    text = """ASG(DEFAULT) { RULE(1, WRITE) }
    ASG(EXPERT) { INPA(Mode) RULE(1, READ) { CALC("A<2") } RULE(1, WRITE) { CALC("A=0") } }"""
    access = rules(tmp_path, text)
    (tmp_path / "test.db").write_text(render_database(DEFINITIONS))

    def seen(port, give):
        with ca.Client(port) as client:
            give(client, 0)
            ca.wait_until(lambda: client.info("Ki").writable)
            monitor = client.monitor("Ki")
            for value, rights in ((1, (True, False)), (2, (False, False)), (0, (True, True))):
                give(client, value)
                ca.wait_until(lambda: client.info("Ki")[2:] == rights)  # noqa: B023
            client.put("Ki", 5.0)
            monitor.wait_for(5.0)
            return monitor.errors

    with base_ioc(tmp_path / "test.db", tmp_path / "rules.acf") as port:
        in_base = seen(port, lambda client, value: client.put("Mode", value))
    with OurServer(DEFINITIONS, access=access) as ioc:
        ours = seen(ioc.port, lambda _, value: ioc.call(access.set_input, "Mode", value))
    assert ours == in_base == [ca.NORDACCESS]


def test_a_client_that_has_lost_the_right_to_read_gets_nothing_more(tmp_path):
    access = rules(tmp_path, 'ASG(DEFAULT) { INPA(x) RULE(1, WRITE) { CALC("A#5") } }')
    access.set_input("x", 1)
    with OurServer(DEFINITIONS, access=access) as ioc, Wire(ioc.port) as wire:
        read = caproto.ReadNotifyRequest(6, 1, sid := wire.open("Ki"), 0)
        wire.subscribe(sid, 1)
        wire.send(read)
        wire.synchronise()
        ioc.call(access.set_input, "x", None)  # lost, which is not "other than 5"
        ioc.set("Ki", 7.0)
        wire.send(read)
        wire.start_put(sid, "1")
        statuses = [message[3] for message in wire.synchronise()[1:]]
    assert statuses == [ca.NORDACCESS, ca.NORDACCESS, ca.NOWTACCESS]


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        ('RULE(1, WRITE) { CALC("A=0&&B=0") }', "needs INPB"),
        ('RULE(1, WRITE) { CALC("1") }', "uses no input"),
        ('RULE(1, WRITE) { METHOD("x509") CALC("A=0") }', "METHOD is not supported"),
        ("RULE(1, write)", "'write' is not NONE, READ or WRITE"),
        ("RULE(1, WRITE) { UAG(blank) }", "AUTHORITY is not supported"),
    ],
)
def test_what_base_takes_but_cannot_hold_here_grants_nothing_and_warns(tmp_path, rule, fault):
    text = f"""AUTHORITY(root, "A (CA)") {{ AUTHORITY(lab, "B") }} UAG(blank) {{"$(WHO=)"}}
    ASG(DEFAULT) {{ INPA(x) INPB("") {rule} }}"""
    access = rules(tmp_path, text)
    access.set_input("x", 0)
    assert list(writers(access, ("", "host"))) == [False]
    assert fault in access.warnings([])[-1]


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
        ('ASG(A) { INPZ("beam") }', "expected RULE, or INPA to INPU, found 'INPZ'"),
        ('ASG(A) { RULE(1, WRITE) { CALC("A=") } }', 'CALC("A="): expected a number'),
        ('ASG(A) { RULE(1, WRITE) { CALC("A:=1") } }', "expected an operator, found ':=1'"),
        ('ASG(A) { RULE(1, WRITE) { CALC("A") CALC("B") } }', "only one CALC"),
        ("ASG(A) { RULE(1, WRITE) { UAG(first) RULE(1, READ) }", "found 'RULE'"),
        ("ASG(A) { RULE(1, WRITE) { } }", "expected UAG or HAG"),
        ("ASG(A) { RULE(1, WRITE) { UAG(typo) } }", "UAG(typo) is not defined"),
        ("ASG(A) { RULE(1, WRITE, TRAP) }", "expected TRAPWRITE"),
        ("ASG(A) { RULE(1, READ)", "found the end of the file"),
        ("UAG(u) {$(USER)}", "macro $(USER) has no value"),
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
