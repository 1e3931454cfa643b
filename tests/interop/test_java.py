"""The running IOC under the Java libraries of Phoebus and the archiver. See `make interop`."""

import contextlib
import shutil
import signal
import subprocess

import pytest

from ioc.epics import AccessRules, RecordDefinition
from ioc.package_data import TEMPLATES
from tests.support.ca import client_environment, free_port, wait_until
from tests.support.ioc import ONE_LINK, ROOT, RunningIoc, write_config
from tests.support.pva import OurServers, pva_variables

COUNTERS = [f"LAB:L1:Count{number}" for number in range(200)]
ROUNDS = 10
# A short patience, and neither a repeater process nor IPv6's multicast.
PROPERTIES = ["-Djca.use_env=true", "-DCA_DISABLE_REPEATER=true", "-Djava.net.preferIPv4Stack=true"]
VARIABLES = {"EPICS_CA_CONN_TMO": "2", "EPICS_PVA_CONN_TMO": "4", "EPICS_PVA_ENABLE_IPV6": "NO"}


class Peer:
    def __init__(self, process):
        self.process = process

    def ask(self, *words):
        print(*words, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip()

    def wait_for(self, count, *question):
        def report():
            return f"{count} {question} by {self.process.args[-1]}, not {self.ask(*question)}"

        wait_until(lambda: self.ask(*question) == str(count), 60, report)


@pytest.fixture(scope="module")
def ioc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("java")
    (folder / "site").mkdir()
    counters = "".join(f'record(longin, "{name}") {{ info(bind, cycles) }}\n' for name in COUNTERS)
    (folder / "site/wdm.template").write_text((TEMPLATES / "wdm.template").read_text() + counters)
    (folder / "site/note.db").write_text('record(lso, "LAB:Note") { field(SIZV, 200) }')
    config = write_config(folder, ONE_LINK + "templates: site\npva: true\n")
    with RunningIoc(folder, config, variables=pva_variables(free_port())) as running:
        yield running


@contextlib.contextmanager
def peer_on(protocol, environment, names=COUNTERS, user=None):
    classes = f"{ROOT}/build/java:{ROOT}/build/java/*"
    command = [shutil.which("java"), *PROPERTIES, "-cp", classes, "Peer", protocol]
    command[1:1] = [f"-Duser.name={user}"] if user else []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, env=environment | VARIABLES, **pipes) as process:
        try:
            peer = Peer(process)
            assert peer.ask("monitor", *names) == "ok"
            yield peer
        finally:
            process.kill()


@pytest.fixture(scope="module")
def peers(ioc):
    """One for each protocol. As if on another host, they leave the server its UDP port."""
    apart = {"EPICS_PVA_ADDR_LIST": f"127.0.0.1:{ioc.env['EPICS_PVA_BROADCAST_PORT']}"}
    apart["EPICS_PVA_BROADCAST_PORT"] = str(free_port())
    with peer_on("ca", ioc.env) as ca, peer_on("pva", ioc.env | apart) as pva:
        all_deliver(ioc, found := {"ca": ca, "pva": pva})
        yield found


def all_deliver(ioc, peers):
    """Twice over, since a monitor may give one value as it reconnects and then freeze."""
    for _ in range(2):
        cycles = ioc.get("L1:Cycles")
        for peer in peers.values():
            peer.wait_for(len(COUNTERS), "above", cycles + 2)


def all_lost(peers):
    for peer in peers.values():
        peer.wait_for(0, "connected")
        peer.ask("forget")


def test_on_the_iocs_own_host_a_name_server_finds_pvaccess(ioc):
    """There the client takes the UDP port's searches, and pvxs ignores those that it passes on."""
    by_name = {"EPICS_PVA_NAME_SERVERS": f"127.0.0.1:{ioc.env['EPICS_PVA_SERVER_PORT']}"}
    with peer_on("pva", ioc.env | by_name, COUNTERS[:1]) as peer:
        peer.wait_for(1, "above", ioc.get("L1:Cycles"))


@pytest.mark.parametrize("protocol", ["ca", "pva"])
def test_puts_complete_or_fail(ioc, peers, protocol):
    peer, note = peers[protocol], f"Δφ in Zürich, as {protocol} puts more than a string can hold"
    assert peer.ask("put", "LAB:Note.VAL$" if protocol == "ca" else "LAB:Note", note) == "ok"
    assert ioc.get("Note") == note
    assert peer.ask("put", "LAB:L1:Setpoint", len(protocol)) == "ok"
    refusal = peer.ask("put", "LAB:L1:Setpoint", 1_000_000)
    assert ("PUTFAIL" if protocol == "ca" else "beyond setpoint_limit_ps") in refusal
    assert ioc.get("L1:Setpoint") == len(protocol)
    command = ioc.monitor("IOC:SaveAcknowledge")
    assert peer.ask("put", "LAB:IOC:SaveAcknowledge", 1) == "ok"
    assert len(command.wait_for_count(3)) == 3


def test_two_users_of_pvaccess_each_have_their_rights_and_follow_a_reload(tmp_path):
    def allow(user):
        rules = f"UAG(rf) {{{user}}} ASG(DEFAULT) {{ RULE(1, WRITE) {{ UAG(rf) }} }}"
        (tmp_path / "site.acf").write_text(rules)

    def check(allowed, refused):
        refused.wait_for(1, "refused")
        assert "no write access" in refused.ask("put", "Inhibit", 1)
        for peer in (allowed, refused):
            peer.ask("forget")
        allowed.wait_for(1, "connected")
        assert allowed.ask("put", "Count", servers.database["Count"].value + 1) == "ok"
        allowed.wait_for(1, "above", servers.database["Count"].value - 1)
        assert refused.ask("above", -1) == "0"

    allow("alice")
    access = AccessRules.load(tmp_path / "site.acf")
    records = [RecordDefinition("longout", "Count"), RecordDefinition("bo", "Inhibit")]
    with OurServers(records, access=access) as servers:
        apart = client_environment(servers.port) | pva_variables(free_port())
        apart["EPICS_PVA_ADDR_LIST"] = f"127.0.0.1:{servers.pva_port}"
        with (
            peer_on("pva", apart, ["Count"], "alice") as alice,
            peer_on("pva", apart, ["Count"], "bob") as bob,
        ):
            check(alice, bob)
            allow("bob")
            servers.run(access.reload())
            check(bob, alice)


@pytest.mark.parametrize("_round", range(ROUNDS))
def test_every_monitor_delivers_after_a_pause_past_the_echo_time_out(ioc, peers, _round):
    ioc.process.send_signal(signal.SIGSTOP)
    try:
        all_lost(peers)
    finally:
        ioc.process.send_signal(signal.SIGCONT)
    all_deliver(ioc, peers)
    assert "Disconnected the client" not in ioc.log


@pytest.mark.parametrize("round_", range(ROUNDS))
def test_every_monitor_delivers_after_a_restart(ioc, peers, round_):
    ioc.stop(signal.SIGKILL if round_ % 2 else signal.SIGTERM)
    all_lost(peers)
    ioc.start()
    all_deliver(ioc, peers)
