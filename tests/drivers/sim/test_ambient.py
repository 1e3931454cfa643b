"""The plants' second room and humidity term."""

import numpy as np
import pytest

from ioc.app.simulation import Simulation
from ioc.links import KINDS


def day(kind, **sim):
    """The true far end, and a thermometer at either end, every hour with no loop running."""
    sensors, places = {"A": "thermometer", "B": "thermometer"}, {"A": "near", "B": "far"}
    keys = {"branches": 1} if kind == "star" else {}
    simulation = Simulation.of(kind, sim={"places": places, **sim}, sensors=sensors, **keys)
    plant, rows = simulation.plant, []
    for _ in range(24):
        simulation.clock.run_for(3600)
        rows.append([plant.true_delay_ps(), *(plant.devices[n].true_value() for n in sensors)])
    return np.transpose(rows)


@pytest.mark.parametrize("kind", KINDS)
def test_each_option_moves_the_far_end(kind):
    plain_ps, *_ = day(kind)
    rooms_ps, near_degc, far_degc = day(kind, separate_rooms=True)
    humid_ps, *_ = day(kind, humidity_ps_per_percent=0.1)
    assert np.ptp(near_degc - far_degc) > 0.5
    assert np.ptp(rooms_ps - plain_ps) > 0.02
    assert 0.2 < np.ptp(humid_ps - plain_ps) < 3
