"""Abort, at the wall clock's pace so that a client can get in before the calibration ends."""

import pytest

from tests.support.ca import PutFailed
from tests.support.ioc import RunningIoc

LINKS = ["KEKB", "XFEL", "AWAKE", "FAIR"]


def abort_a_calibration(ioc, link):
    progress = ioc.monitor(f"{link}:CalProgress")
    outcome = ioc.start_put(f"{link}:Calibrate", 1)
    progress.wait_for(lambda percent: 0 < percent < 100)
    ioc.put(f"{link}:Abort", 1)
    outcome()


def test_abort_restores_the_operating_point(tmp_path):
    with RunningIoc(tmp_path, "--speed", 25, prefix="PHR:") as ioc:
        for link in LINKS:
            ioc.wait_for(f"{link}:State", "Locked")
        assert ioc.stop() == 0
    with RunningIoc(tmp_path, prefix="PHR:") as ioc:
        ioc.put("AWAKE:Sim:Beam", "Off")
        for link in LINKS:
            ioc.wait_for(f"{link}:State", "Locked")
            true_ps = ioc.mean(link, "Sim:TrueDelay")
            with pytest.raises(PutFailed):
                for _ in range(3):  # on a stalled host a short calibration may end first
                    abort_a_calibration(ioc, link)
            assert "Aborted" in ioc.get(f"{link}:CalMessage")
            ioc.wait_for(f"{link}:State", "Locked")
            assert ioc.mean(link, "Sim:TrueDelay") == pytest.approx(true_ps, abs=1)
