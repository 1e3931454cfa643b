"""What an Archiver Appliance would keep of a transient, by the buffer rule in its source."""

from bisect import bisect_left
from functools import partial

import pytest

from drivers.sim import Fault
from drivers.sim.faults import BranchFault
from ioc.app.assembly import Ioc
from ioc.epics.records.record import DBE_ALARM, DBE_LOG
from ioc.export.archiving import samplings
from ioc.export.catalogue import Catalogue
from ioc.links import KINDS
from tests.support.ioc import ONE_LINK, ROOT, write_config

WRITE_PERIOD_S = 10  # secondsToBuffer


class Engine:
    """Between two writes it buffers a fixed number of each PV's samples, and drops the oldest."""

    def __init__(self, folder, link):
        self.ioc = Ioc.load(write_config(folder, ONE_LINK.replace("wdm", link)))
        self.simulation = simulation = self.ioc.units["L1"].simulation
        self.run = simulation.clock.run_for
        simulation.start()
        self.run(30)
        self.samplings = samplings(Catalogue(self.ioc))
        self.samples = {name: [] for name, how in self.samplings.items() if how.method == "MONITOR"}
        for name in self.samples:
            self.ioc.database[name].listen("VAL", partial(self._take, name))

    def put(self, key, value):
        self.simulation.signals[key].put(value)

    def values(self, name):
        return [value for _, value in self.samples[f"LAB:L1:{name}"]]

    def overflowed(self):
        """The PVs that lose a sample, if the writes come at the worst moments."""
        return [name for name in self.samples if self._most(name) > self._capacity(name)]

    def _capacity(self, name):
        return round(max(WRITE_PERIOD_S / self.samplings[name].period_s, 1)) + 1

    def _most(self, name):
        times_s = [time_s for time_s, _ in self.samples[name]]
        counts = (bisect_left(times_s, t + WRITE_PERIOD_S) - at for at, t in enumerate(times_s))
        return max(counts, default=0)

    def _take(self, name, events):
        if events & (DBE_LOG | DBE_ALARM):
            self.samples[name].append((self.simulation.clock.now(), self.ioc.database[name].value))


def test_a_step_is_kept_from_its_first_sample(tmp_path):
    engine = Engine(tmp_path, "wdm")
    before_ps = engine.ioc.database["LAB:L1:Correction"].value
    engine.put("sim.disturbance_ps", 30.0)
    engine.run(10)
    moves_ps = [abs(value - before_ps) for value in engine.values("Correction")]
    assert (len(moves_ps) > 20, moves_ps[0] < 10, moves_ps[-1] > 29) == (True, True, True)
    assert max(map(abs, engine.values("Error"))) > 29
    assert engine.overflowed() == []


@pytest.mark.parametrize("kind", KINDS)
def test_no_buffer_overflows_in_a_step_an_outage_or_a_calibration(tmp_path, kind):
    engine = Engine(tmp_path, kind)
    engine.put("setpoint_ps", 30.0)
    engine.run(10)
    for fault in (Fault.NO_SIGNAL, Fault.DISCONNECT):
        engine.put("sim.fault", fault)
        engine.run(4)
        engine.put("sim.fault", Fault.NONE)
        engine.run(10)
    engine.simulation.link.calibrate()
    engine.run(30)
    assert engine.overflowed() == []


@pytest.mark.parametrize(
    ("key", "fault"), [("sim.fault", Fault.NO_SIGNAL), ("B01.sim.fault", BranchFault.BROKEN_FIBRE)]
)
def test_a_star_that_cannot_measure_is_quiet(tmp_path, key, fault):
    engine = Engine(tmp_path, "star, branches: 2")
    engine.put("B02.enable", False)
    engine.put(key, fault)
    engine.run(20)
    assert max(map(len, engine.samples.values())) < 20
    engine.put(key, type(fault).NONE)
    engine.run(20)
    assert engine.ioc.database["LAB:L1:B02:ReturnLevel"].get_field("STAT") == "DISABLE"


@pytest.mark.parametrize(("rate_hz", "period_s"), [(0.2, 1), (4, 0.25), (100, 0.1)])
def test_readings_are_registered_at_the_loops_period(tmp_path, rate_hz, period_s):
    config = write_config(tmp_path, ONE_LINK.replace("wdm", f"wdm, rate_hz: {rate_hz}"))
    assert samplings(Catalogue(Ioc.load(config)))["LAB:L1:Correction"].period_s == period_s


def test_the_texts_that_explain_a_fault_are_archived_whole(tmp_path):
    """The appliance takes NAME.VAL$ for NAME, and so keeps only 39 characters of an lsi."""
    engine = Engine(tmp_path, "wdm")
    engine.put("sim.fault", Fault.NO_SIGNAL)
    engine.run(2)
    (detail,), (whole,) = engine.values("ReasonDetail"), engine.values("ReasonText")
    assert len(detail) > 39
    assert whole.tobytes() == f"{detail}\0".encode()
    archived = samplings(Catalogue(Ioc.load(ROOT / "config/bench.yaml")))
    texts = {"CalMessage", "CalText", "AlarmSource", "AlarmText", "LastError", "ErrorText"}
    assert texts < {name.rpartition(":")[2] for name in archived}
