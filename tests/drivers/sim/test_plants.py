import pytest

from drivers.roles import Role
from ioc.app.simulation import Simulation
from ioc.links import KINDS


def drift_ps(kind, seed, looks):
    simulation = Simulation.of(kind, seed=seed)
    for _ in range(looks):
        simulation.clock.run_for(7200 / looks)
        drift = simulation.controls.true_delay_ps()
    return drift


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_the_weather_however_often_it_is_looked_at(kind):
    assert drift_ps(kind, 1, 1) == pytest.approx(drift_ps(kind, 1, 64), abs=1e-6)
    assert drift_ps(kind, 1, 1) != pytest.approx(drift_ps(kind, 2, 1), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_actuators_take_time_and_stop_at_their_ends(kind):
    simulation = Simulation.of(kind)
    plant, clock = simulation.plant, simulation.clock
    movable = (Role.PHASE_SHIFTER, Role.ATTENUATOR, Role.DELAY_LINE, Role.DDS)
    names = [name for name in plant.rack().devices if plant.needs[name].role in movable]
    assert names
    for device in map(plant.devices.get, names):
        assert device.spec.low <= clock.complete(device.move(1e6)) <= device.spec.high
    assert clock.now() > 0
