"""A share of `make campaign`."""

import pytest

from benchmarks.campaign.quiet import run_quiet
from benchmarks.campaign.sequence import play
from ioc.links import KINDS
from ioc.links.protection.guard import Guard


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(12))
def test_no_sequence_fools_a_link(kind, seed):
    outcome = play(kind, seed)
    assert outcome.failures == [], "\n".join(outcome.story)


@pytest.mark.parametrize(
    ("kind", "seed", "among"),
    [
        pytest.param("delayline", 2168, 23, id="the phase runs as it begins"),
        pytest.param("delayline", 3785, 23, id="the crossbar sticks for its first part"),
        pytest.param("delayline", 388, 23, id="the detector is reversed for as long as it takes"),
        pytest.param("interferometer", 655, 23, id="someone has just moved the shifter"),
        pytest.param("interferometer", 21, 23, id="it fails after finding a false backlash"),
        pytest.param("interferometer", 67, 23, id="the set point changed during the lie"),
        pytest.param("delayline", 372, 30, id="a meter dies soon after a long test"),
        pytest.param("delayline", 51418, 30, id="the loop moves in a calibration's first pause"),
        pytest.param("delayline", 73768, 30, id="it pauses on its way to the stored delay"),
        pytest.param(
            "delayline", 51569, 30, id="the fibre steps just before the lines are matched"
        ),
        pytest.param("interferometer", 50712, 30, id="a kill comes between two lies"),
        pytest.param(
            "interferometer", 61128, 30, id="the meter drops out after its witness agreed"
        ),
        pytest.param("interferometer", 61187, 30, id="a calibration finds the shifter a turn off"),
        pytest.param("interferometer", 61806, 30, id="an offset passes for a collapse of the sum"),
    ],
)
def test_no_rare_coincidence_fools_a_link(kind, seed, among):
    outcome = play(kind, seed, among)
    assert outcome.failures == [], "\n".join(outcome.story)


def test_the_referee_catches_a_link_without_its_guard(monkeypatch):
    async def believe(guard):
        guard._settle()
        return True

    monkeypatch.setattr(Guard, "_confirm", believe)
    assert any("wrong way" in "".join(play("wdm", seed).failures) for seed in range(12))


@pytest.mark.parametrize("kind", KINDS)
def test_real_steps_and_ramps_with_doubled_noise_give_no_hold(kind):
    quiet = run_quiet(kind, seed=0, duration_s=900, pause_s=15)
    assert quiet.steps > 5 and quiet.ramps > 5
    assert quiet.holds == []


@pytest.mark.parametrize("seed", [0, 27])
def test_a_monitor_read_while_a_slow_loop_catches_up_gives_no_hold(seed):
    quiet = run_quiet("interferometer", seed, duration_s=600, pause_s=15, rate_hz=2)
    assert quiet.holds == []


def test_a_step_that_the_monitor_sees_first_gives_no_hold():
    quiet = run_quiet("interferometer", 105, 1500, pause_s=15, rate_hz=2, method="published")
    assert quiet.holds == []


def test_a_test_move_at_the_flat_end_of_a_bowed_fine_line_gives_no_hold():
    assert run_quiet("delayline", 107, duration_s=60, pause_s=15, method="published").holds == []
