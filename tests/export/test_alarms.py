"""What the IOC and its alarm tree make an alarm server do."""

from xml.etree import ElementTree

import pytest

from drivers.sim import Fault
from drivers.sim.faults import Beam, BranchFault
from ioc.app.assembly import Ioc
from ioc.export.alarms import alarm_tree
from ioc.export.catalogue import Catalogue
from ioc.export.panels.pages import all_pages
from ioc.links import KINDS, Mode, State
from ioc.links.signals import Quality
from ioc.links.states import Unusable
from tests.export.alarm_server import AlarmServer
from tests.support.ioc import ONE_LINK, ROOT, RunningIoc, write_config

# What Phoebus's XmlModelReader takes in a <pv>, less the filter.
PV_CHILDREN = {"description", "enabled", "latching", "annunciating", "delay", "count"}
STAR = ONE_LINK.replace("wdm", "star, branches: 3")


@pytest.fixture
def watch(tmp_path):
    def start(text=ONE_LINK, config=None):
        server = AlarmServer(config or write_config(tmp_path, text))
        assert server.run(15) == {}
        return server

    return start


def drift(server):
    server.put("mode", Mode.MONITOR)
    server.put("sim.disturbance_ps", 20.0)


def lose_signal(server, duration_s):
    server.put("sim.fault", Fault.NO_SIGNAL)
    server.run(duration_s)
    assert server.simulation.link.state.value is State.HOLDING
    server.put("sim.fault", Fault.NONE)


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_operation_raises_nothing_and_a_dead_meter_raises_one_alarm(watch, kind):
    server = watch(STAR if kind == "star" else ONE_LINK.replace("wdm", kind))
    assert server.run(25) == {}
    server.simulation.link.calibrate()
    assert server.run(35) == {}
    server.put("mode", Mode.OFF)
    assert server.run(35) == {}
    assert server.ioc.database["LAB:L1:InSpec"].severity  # so it was the IOC that kept it quiet
    server.put("mode", Mode.RUN)
    assert server.run(35) == {}
    assert server.simulation.link.state.value is State.LOCKED
    server.put("sim.fault", Fault.DISCONNECT)
    assert server.run(45) == {"LockAlarm": server.simulation.signals["reason"].value}
    assert server.spoken == ["L1 is not holding its far end"]


def test_an_alarm_that_nobody_has_seen_outlasts_its_cause_and_a_loss_of_signal(watch):
    server = watch()
    drift(server)
    assert server.run(35) == {"SpecAlarm": "InSpec: No"}
    server.put("mode", Mode.RUN)
    server.run(30)
    assert not server.ioc.database["LAB:L1:SpecAlarm"].severity
    lose_signal(server, 3)
    assert server.run(15) == {"SpecAlarm": "InSpec: No"}


def test_a_short_loss_of_signal_neither_postpones_an_alarm_nor_raises_it_twice(watch):
    server = watch()
    drift(server)
    for _ in range(4):
        server.run(10)
        lose_signal(server, 1)
    assert server.run(5) == {"SpecAlarm": "InSpec: No"}
    server.acknowledge()
    lose_signal(server, 3)
    assert server.run(45) == {}


def test_a_second_cause_raises_an_acknowledged_alarm_again(watch, amended):
    server = watch(config=amended('record("*", "$(P)Temp") { info(alarm, "Cool it.") }'))
    server.ioc.database["LAB:L1:Headroom"].put_field("LOW", 100)
    assert server.run(35) == {"OtherAlarm": "Headroom: low"}
    server.acknowledge()
    server.ioc.database["LAB:L1:Temp"].put_field("HIGH", 11)
    assert server.run(35) == {"OtherAlarm": "Temp: high (+1)"}


def test_a_hold_that_turns_into_a_fault_is_raised_again(watch, monkeypatch):
    server = watch()
    server.put("sim.fault", Fault.NO_SIGNAL)
    assert server.run(15).keys() == {"LockAlarm"}
    server.acknowledge()
    monkeypatch.setattr(server.simulation.link.controller, "measure", None)
    assert server.run(15) == {"LockAlarm": "Internal error: TypeError"}


def test_each_branch_that_breaks_raises_its_own_alarm_down_to_the_last(watch):
    server = watch(STAR)
    for branch in ("B02", "B03", "B01"):
        server.put(f"{branch}.sim.fault", BranchFault.BROKEN_FIBRE)
        assert server.run(35) == {f"{branch}:LockAlarm": "meter: no signal"}
        assert server.spoken.pop() == f"L1 branch {branch} is not holding its end"
        server.acknowledge()
    assert server.spoken == []


@pytest.mark.parametrize("fault", [Fault.NO_SIGNAL, Fault.STUCK_SWITCH])
def test_a_holding_branch_does_not_hide_the_loss_of_the_whole_star(watch, fault):
    server = watch(STAR.replace("3", "4"))
    server.put("B02.sim.fault", BranchFault.DEAD_DDS)
    assert server.run(25).keys() == {"B02:LockAlarm"}
    server.acknowledge()
    server.put("sim.fault", fault)
    assert server.run(35).keys() == {"LockAlarm"}


def test_a_holding_branch_does_not_hide_a_hold_that_the_branches_never_hear_of(watch, monkeypatch):
    async def refuse(**_):
        raise Unusable("Another cause", "Before any branch is judged", Quality.NOT_MEASURED)

    server = watch(STAR)
    server.put("B02.sim.fault", BranchFault.BROKEN_FIBRE)
    assert server.run(15).keys() == {"B02:LockAlarm"}
    server.acknowledge()
    monkeypatch.setattr(server.simulation.link._regulator, "prepare", refuse)
    assert server.run(15) == {"LockAlarm": "Another cause"}


def test_a_holding_branch_does_not_hide_that_the_others_are_not_settling(watch):
    server = watch(STAR)
    server.put("B02.sim.fault", BranchFault.BROKEN_FIBRE)
    assert server.run(15).keys() == {"B02:LockAlarm"}
    server.acknowledge()
    server.put("setpoint_ps", 150.0)
    assert server.run(15) == {"LockAlarm": "Waiting for the error to settle"}


def test_a_meter_that_each_branch_finds_wrong_in_its_turn_raises_one_alarm(watch):
    server = watch(STAR.replace("3", "4"))
    server.put("sim.fault", Fault.REVERSED_METER)
    assert server.run(35).keys() == {"LockAlarm"}


@pytest.mark.parametrize(
    ("text", "scope", "fault"),
    [(ONE_LINK, "", Fault.NO_SIGNAL), (STAR, "B02.", BranchFault.BROKEN_FIBRE)],
    ids=["link", "branch"],
)
def test_short_holds_that_keep_coming_are_an_alarm(watch, monkeypatch, text, scope, fault):
    def hold():
        server.put(f"{scope}sim.fault", fault)
        server.run(3)
        server.put(f"{scope}sim.fault", type(fault).NONE)
        return server.run(9)

    monkeypatch.setattr("ioc.app.alarms.locks.HOLDS_S", 60.0)
    server, name = watch(text), f"{scope.replace('.', ':')}LockAlarm"
    assert [hold() for _ in range(4)] == [{}] * 4
    hold()
    assert server.run(5) == {name: "Keeps losing lock"}
    server.acknowledge()
    assert server.run(50) == {}
    assert not server.ioc.database[f"LAB:L1:{name}"].severity


def test_a_link_that_the_beam_keeps_from_its_first_calibration_raises_an_alarm(tmp_path):
    server = AlarmServer(write_config(tmp_path))
    server.put("sim.beam", Beam.ON)
    assert server.run(60) == {}
    assert server.run(15) == {"LockAlarm": "Waiting for a gap in the beam"}


def test_a_disabled_branch_raises_nothing(watch):
    server = watch(STAR)
    server.put("B02.enable", False)
    assert server.run(35) == {}
    assert server.ioc.database["LAB:L1:B02:ReturnLevel"].severity


def test_a_dead_ioc_is_named_first_and_raises_three_alarms_a_link_and_two_more(watch):
    server = watch()
    server.connected = False
    assert server.run(9).keys() == {"IOC:HEARTBEAT"}
    assert server.spoken == ["*!The phase reference IOC does not answer"]
    assert len(server.run(30)) == 5


def test_a_site_that_drops_the_alarms_records_gets_their_causes_in_the_tree(watch, site):
    server = watch(config=site(lambda name, text: "#" if name.endswith("_alarm") else text, STAR))
    server.put("B02.sim.fault", BranchFault.BROKEN_FIBRE)
    assert "State" in server.run(25)
    assert {"LAB:L1:Slipped", "LAB:L1:B03:ReturnLevel", "LAB:IOC:SaveStatus"} < {*server.entries}


@pytest.mark.parametrize("config", ["demo", "bench"])
def test_the_tree_has_no_filter_and_has_every_tags_guidance_and_a_panel(config):
    catalogue = Catalogue(Ioc.load(ROOT / f"config/{config}.yaml"))
    tree = ElementTree.fromstring(alarm_tree([catalogue], "phoebus/"))
    names = [entry.get("name") for entry in tree.iter("pv")]
    assert len(set(names)) == len(names) == 4 * 3 + 13 + 2
    assert set(names) < {f"ca://{pv.name}" for pv in catalogue}
    guidance = {each.text for each in tree.iterfind(".//guidance/details")}
    assert {pv.guidance for pv in catalogue if pv.guidance} < guidance
    panels = [f"phoebus/{name}.bob" for name in all_pages(catalogue)]
    for entry in tree.iter("pv"):
        assert {child.tag for child in entry} - PV_CHILDREN == {"guidance", "display"}
        assert entry.findtext("latching") == "true"
        assert entry.findtext("display/details") in panels


def test_a_client_sees_the_alarm_of_a_branch_come_and_go(tmp_path):
    with RunningIoc(tmp_path, write_config(tmp_path, STAR), "--speed", 10) as ioc:
        ioc.wait_for("L1:State", "Locked")
        ioc.put("L1:B02:Sim:Fault", "BrokenFibre")
        assert ioc.wait_for_severity("L1:B02:LockAlarm", 2).value == "meter: no signal"
        ioc.wait_for_severity("L1:LockAlarm", 0)
        ioc.put("L1:B02:Sim:Fault", "None")
        ioc.wait_for_severity("L1:B02:LockAlarm", 0)


def test_an_instrument_that_is_away_raises_the_iocs_own_alarm():
    ioc = Ioc.load(ROOT / "config/bench.yaml")
    for _ in range(41):
        ioc.alarms.tick()
    alarm = ioc.database["PHR:IOC:OtherAlarm"]
    assert (alarm.severity, ":Connected: Disconnected" in alarm.value) == (2, True), alarm


def test_the_tree_takes_the_name_of_the_sites_configuration(cli, tmp_path):
    config, out = write_config(tmp_path), tmp_path / "out"
    assert cli("export", config, "--out", out, "--alarm-config", "RF.linac-2").exit_code == 0
    assert ElementTree.parse(out / "alarms.xml").getroot().get("name") == "RF.linac-2"
    for name in ("", "RF linac", "RF/linac", ".."):
        result = cli("export", config, "--out", out, "--alarm-config", name)
        assert (result.exit_code, result.stderr[:15]) == (2, "--alarm-config:")
