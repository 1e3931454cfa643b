"""What `check --connect` measures."""

import random

import pytest

from drivers import emulators as em
from drivers.roles import Role
from drivers.visa import survey
from drivers.visa.figures import Figures, figures_of
from tests.support.emulated import in_event_loop
from tests.support.racks import build, closing, fit


def figures(noise, step, drift=0.0, start=0.3, repeats=1):
    chance = random.Random(1)
    values = [start + drift * n + chance.gauss(0, noise) for n in range(60 // repeats)]
    values = [round(v / step) * step if step else v for v in values for _ in range(repeats)]
    return figures_of(values, [0.05 * n for n in range(len(values))])


@pytest.mark.parametrize(("step", "drift"), [(0.0, 0.0), (0.001, 0.0), (0.001, 0.02)])
def test_noise_and_step_are_found_whatever_the_drift(step, drift):
    found = figures(0.01, step, drift)
    assert found.noise == pytest.approx(0.01, rel=0.3)
    assert found.step == (pytest.approx(step) if step else None)


def test_the_rounding_of_arithmetic_is_neither_a_step_nor_a_change():
    times_s = range(6)
    values = [100.0, 100.03, 100.01, 100.0 + 1.5e-14, 100.07, 100.02]
    assert figures_of(values, times_s).step == pytest.approx(0.01)
    assert figures_of([100.0, 100.0 + 1.5e-14] * 3, times_s) == Figures()


def test_no_noise_is_stated_that_would_make_a_sound_sensor_look_frozen():
    assert figures(0.0, 0.1) == Figures()
    assert figures(0.001, 0.1, start=0.25) == Figures(step=pytest.approx(0.1))  # a flickering digit
    assert figures(0.01, 0.0, repeats=10) == Figures(renewal_s=pytest.approx(0.5, rel=0.25))


@in_event_loop
async def test_a_meter_behind_a_switch_is_measured_only_where_the_switch_stands(monkeypatch):
    monkeypatch.setattr(survey, "PACE_S", 0.0)
    vna, box = em.TcpServer(em.RsZnb(em.SteadyPhase())), em.TcpServer(em.MiniCircuitsRc({}))
    async with vna, box:
        made = build(
            vna={"driver": "rs-znb", "resource": vna.resource},
            box={"driver": "minicircuits-rc", "resource": box.resource, "settle_s": 0.001},
        )
        for port in (1, 2):
            role = {"instrument": "vna", "via": {"instrument": "box", "port": port}}
            fit(made, f"L{port}", meter=(Role.PHASE_METER, role))
        async with closing(made):
            await made.identify_all()
            found = await made.survey(0.01)
    assert found["L1"]["meter"].read_s > 0 and not found["L1"]["meter"].trouble
    assert found["L2"]["meter"].read_s is None and "port 1, not 2" in found["L2"]["meter"].trouble
    assert not box.emulator.moves
