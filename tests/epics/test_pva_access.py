"""The access rules give the same rights over pvAccess as over Channel Access."""

import getpass
import itertools
import queue
import socket
import struct
import subprocess
import sys
import threading

import pytest
from p4p.client.thread import Disconnected, RemoteError

from ioc.epics import AccessRules, RecordDefinition, Severity
from ioc.epics.access.rules import Identity
from ioc.epics.pva.callers import Callers
from tests.support import ca
from tests.support.pva import OurServers, PvaClient, pva_variables

GROUPS = {
    "DEFAULT": "RULE(1, READ) { UAG(us) } RULE(0, WRITE, TRAPWRITE) { UAG(us) HAG(here) }",
    "THEIRS": "RULE(1, WRITE) { UAG(them) }",
    "VALUE": "RULE(0, WRITE) { UAG(us) }",
    "SHOWN": "RULE(1, READ) { UAG(us) } RULE(1, WRITE) { UAG(them) }",
    "AWAY": "RULE(1, WRITE) { UAG(us) HAG(away) }",
    "BEAM": 'INPA(beam) RULE(1, WRITE) { UAG(us) CALC("A=0") }',
}
RECORDS = [RecordDefinition("ao", name, {"VAL": "1.25", "ASG": name}) for name in GROUPS]


def write_rules(path, us=None):
    path.write_text(
        f'UAG(us) {{"{us or getpass.getuser()}"}} UAG(them) {{alice}}\n'
        "HAG(here) {localhost} HAG(away) {127.0.0.2}\n"
        + "\n".join(f"ASG({name}) {{ {rules} }}" for name, rules in GROUPS.items())
    )


@pytest.fixture
def access(tmp_path):
    write_rules(tmp_path / "rules.acf")
    return AccessRules.load(tmp_path / "rules.acf", by_address=True)


@pytest.fixture
def events():
    return []


@pytest.fixture
def ioc(access, events):
    with OurServers(RECORDS, access=access, on_put_logged=events.append) as servers:
        yield servers


@pytest.fixture
def client(ioc):
    with PvaClient(ioc.pva_port) as client:
        yield client


def is_refusal(value):
    if value.getID() != "NoReadAccess":
        return False
    assert (value.value, value.alarm.message) == ("no read access",) * 2
    assert value.alarm.severity == Severity.INVALID
    return True


def test_rights_are_those_of_channel_access(ioc, client):
    def rights(name):
        try:
            client.put(name, 2.0)
        except RemoteError as error:
            assert str(error) == "no write access"
            return not is_refusal(client.get(name)), False
        return client.get(name).value == 2, True

    names = [group + field for group in GROUPS for field in ("", ".HIGH", ".{dbnd:{abs:0}}")]
    with ioc.client() as libca:
        expected = {name: libca.info(name)[2:] for name in names}
    assert {name: rights(name) for name in names} == expected
    assert set(expected.values()) == {(True, True), (True, False), (False, False)}


def test_a_put_that_may_not_even_read_is_logged_and_does_nothing(ioc, client, events):
    with pytest.raises(RemoteError, match="no write access"):
        client.context.put("THEIRS", 2.5, timeout=ca.TIMEOUT_S)
    (event,) = ca.wait_until(lambda: events)
    assert (event.user, event.new, event.refused) == (getpass.getuser(), "2.5", "no write access")
    assert ioc.database["THEIRS"].value == 1.25
    assert not ioc.database["THEIRS"]._watchers


def test_a_monitor_follows_an_input_and_its_loss(ioc, client, access):
    following, undisturbed = client.monitor("BEAM"), client.monitor("DEFAULT")
    assert is_refusal(following())
    assert undisturbed().value == 1.25
    for value, closing in [(6.0, 1), (7.0, None)]:
        ioc.set("BEAM", value)
        ioc.call(access.set_input, "beam", 0)
        assert isinstance(following(), Disconnected)
        assert following().value == value
        client.put("BEAM", 3.0)
        assert following().value == 3
        ioc.call(lambda: [access.set_input("beam", closing), ioc.database["BEAM"].set(9.0)])  # noqa: B023
        assert isinstance(following(), Disconnected)
        assert is_refusal(following())
    ioc.set("DEFAULT", 4.0)
    assert undisturbed().value == 4


def test_base_s_tools_are_told_and_follow_a_reload(ioc, access, tmp_path):
    options = {"env": ca.client_environment(ioc.port) | pva_variables(ioc.pva_port), "text": True}

    def run(tool, *arguments):
        command = [ca.Tools.path(tool), "-w", "20", *arguments]
        return subprocess.run(command, capture_output=True, timeout=60, **options)

    def reload(us):
        write_rules(tmp_path / "rules.acf", us)
        ioc.run(access.reload())

    assert run("pvput", "DEFAULT", "4.5").returncode == 0
    assert " 4.5" in run("pvget", "DEFAULT").stdout
    lines = queue.SimpleQueue()
    command = [ca.Tools.path("pvget"), "-m", "DEFAULT"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **options) as monitor:
        reader = threading.Thread(target=lambda: [lines.put(line) for line in monitor.stdout])
        reader.start()

        def wait_for(text):
            while text not in lines.get(timeout=ca.TIMEOUT_S):
                pass

        try:
            wait_for(" 4.5")
            reload("bob")
            wait_for("no read access")
            shown, put = run("pvget", "DEFAULT").stdout, run("pvput", "DEFAULT", "1")
            assert "no read access" in shown
            assert "4.5" not in shown + put.stdout
            assert (put.returncode, put.stderr.strip()) == (1, "Error: no write access")
            reload(None)
            wait_for(" 4.5")
        finally:
            monitor.kill()
            reader.join()


class Connection:
    """Just enough of the protocol to declare any user, which no library lets a test do."""

    def __init__(self, port, user):
        self.socket = socket.create_connection(("127.0.0.1", port), ca.TIMEOUT_S)
        self._numbers = itertools.count()
        self._receive(1)
        declared = self._text(b"anonymous") + b"\xff"
        if user is not None:
            structure = b"\x80\0\1" + self._text(b"user") + b"\x60"
            declared = self._text(b"ca") + structure + self._text(user)
        self._send(1, struct.pack("<IHH", 16384, 255, 0) + declared)
        self._receive(9)

    def may_read(self, name):
        number = struct.pack("<I", next(self._numbers))
        self._send(7, b"\1\0" + number + self._text(name.encode()))
        self._send(17, self._receive(7)[4:8] + number + b"\0")  # asks for the type
        return b"epics:nt/NTScalar" in self._receive(17)

    @staticmethod
    def _text(text):
        return bytes([len(text)]) + text

    def _send(self, command, body):
        self.socket.sendall(struct.pack("<BBBBI", 0xCA, 2, 0, command, len(body)) + body)

    def _receive(self, wanted):
        def take(size):
            data = b""
            while len(data) < size:
                data += (part := self.socket.recv(size - len(data)))
                assert part
            return data

        while True:
            _, _, flags, command, size = struct.unpack("<BBBBI", take(8))
            if not flags & 1 and (body := take(size)) and command == wanted:
                return body


def test_each_connection_has_its_own_user_whatever_the_others_declare(ioc):
    alice = Connection(ioc.pva_port, b"alice")
    peer = b"127.0.0.1:%d" % alice.socket.getsockname()[1]
    names = [None, b"", b"Alice", b"alice\0", b"alice\xff", b"alice@" + peer, b"x\nca/alice"]
    others = [Connection(ioc.pva_port, name) for name in names]
    for other in others:
        with other.socket:
            assert alice.may_read("THEIRS")
            assert not other.may_read("THEIRS")
    alice.socket.close()


def test_a_user_is_noted_for_one_channel_of_one_peer():
    class Request:
        peer, account = "127.0.0.1:1", "alice"

    callers = Callers()
    for peers, last in [([":1"], "alice"), ([":2"], ""), ([":1", ":1"], "")]:
        callers.makeChannel(Request)
        found = [callers.identify("127.0.0.1" + port) for port in peers]
        assert found[-1] == Identity("127.0.0.1", last)


def test_another_thread_may_collect_garbage_while_the_server_is_made():
    script = """
import threading
from ioc.epics.pva.callers import Callers
def litter():
    while True:
        [[] for _ in range(2000)]
threading.Thread(target=litter, daemon=True).start()
kept = [Callers() for _ in range(30)]
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
