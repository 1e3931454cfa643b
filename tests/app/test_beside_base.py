"""The running IOC, with an EPICS base IOC that tells it of the beam and writes to it."""

import signal
import subprocess
import sys

import pytest

from tests.support import ca
from tests.support.ioc import ONE_LINK, RunningIoc, write_config
from tests.support.servers import BASE_IOC

BASE = """
record(ai, "RING:BeamOn") { field(VAL, 0) field(PINI, YES) field(HIHI, 9) field(HHSV, INVALID) }
record(ao, Veto) { field(OUT, "LAB:L1:Inhibit CA") }
record(ao, Forward) { field(FLNK, "LAB:IOC:SaveAcknowledge.PROC CA") }
"""
RULES = """
ASG(DEFAULT) { RULE(1, WRITE) }
ASG(EXPERT) {
    INPA("$(BEAM)") INPB("$(PREFIX)L1:Inhibit")
    RULE(1, READ)
    RULE(1, WRITE) { CALC("A=0 && !B") }
}
"""
KEYS = "access_file: site.acf\naccess_macros: {BEAM: 'RING:BeamOn'}\n"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("site"), ca.free_port()
    (folder / "site.acf").write_text(RULES)
    (folder / "base.db").write_text(BASE)
    finding_base = {"EPICS_CA_ADDR_LIST": f"127.0.0.1:{port}"}
    with RunningIoc(folder, write_config(folder, ONE_LINK + KEYS), variables=finding_base) as ioc:
        assert (ioc.get("IOC:AccessLost"), ioc.client.info("LAB:L1:Ki").writable) == (1, False)
        environment = ca.client_environment(port) | {"EPICS_CA_ADDR_LIST": f"127.0.0.1:{ioc.port}"}
        command = [sys.executable, "-c", BASE_IOC, folder / "base.db"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        with subprocess.Popen(command, env=environment, **pipes) as base, ca.Client(port) as client:
            try:
                yield ioc, base, client, folder / "site.acf"
            finally:
                base.kill()


def may_tune(ioc, wanted):
    ca.wait_until(lambda: ioc.client.info("LAB:L1:Ki").writable == wanted)


def test_experts_may_tune_only_while_it_is_known_that_there_is_no_beam(site):
    ioc, base, client, _ = site
    for beam, allowed in ((0, True), (1, False), (0, True)):
        client.put("RING:BeamOn", beam)
        may_tune(ioc, allowed)
    ioc.put("L1:Ki", 1.0)
    client.put("RING:BeamOn.HIHI", -1)  # still 0, but INVALID
    may_tune(ioc, False)
    client.put("RING:BeamOn.HIHI", 9)
    may_tune(ioc, True)
    base.send_signal(signal.SIGSTOP)
    may_tune(ioc, False)
    assert ioc.get("IOC:AccessMessage") == "Lost or invalid: RING:BeamOn"
    base.send_signal(signal.SIGCONT)
    may_tune(ioc, True)


def test_another_iocs_links_set_inhibit_and_run_a_command(site):
    ioc, _, client, _ = site
    command = ioc.monitor("IOC:SaveAcknowledge")
    for number, state in ((2.0, "Inhibited"), (0.0, "Allowed")):
        # Until its link has connected, base drops what it is given.
        ca.wait_until(lambda: client.put("Veto", number) or ioc.get("L1:Inhibit") == state)  # noqa: B023
        may_tune(ioc, not number)
    ca.wait_until(lambda: client.put("Forward", 1.0) or len(command.events) > 1)


def test_the_file_is_read_again_on_request_and_a_bad_one_changes_nothing(site):
    ioc, _, _, path = site
    may_tune(ioc, True)
    path.write_text(RULES + "ASG(")
    with pytest.raises(ca.PutFailed):
        ioc.put("IOC:READACF", 1)
    assert "site.acf:8: expected a name" in ioc.get("IOC:AccessMessage")
    assert ioc.client.info("LAB:L1:Ki").writable
    path.write_text(RULES.replace("$(BEAM)", "ABSENT"))
    ioc.put("IOC:READACF.PROC", 1)
    assert not ioc.client.info("LAB:L1:Ki").writable
    assert ioc.get("IOC:AccessMessage") == "Lost or invalid: ABSENT"
    path.write_text(RULES)
    ioc.put("IOC:READACF", 1)
    may_tune(ioc, True)
