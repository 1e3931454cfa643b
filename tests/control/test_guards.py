from random import Random

import pytest

from ioc.control.guards import FreezeWatch, JumpGuard, Liveness, LockDetector


def test_lock_needs_its_dwell_and_has_hysteresis():
    lock = LockDetector(threshold=1.0, dwell_s=5)
    errors = [0.5] * 6 + [1.9] * 5 + [2.1, 2.1, 0.0] + [2.1] * 3 + [1.5] * 9
    verdicts = [lock.update(error, now_s) for now_s, error in enumerate(errors)]
    assert verdicts == [False] * 5 + [True] * 11 + [False] * 10


@pytest.mark.parametrize(
    ("values", "believed"),
    [
        ([0, 0, 80, 0, 0], [0, 0, 0, 0]),
        ([0, 5, 5, 5], [0, 5, 5]),
        ([0, 3, 6, 9, 12], [0, 6, 12]),
        ([0, 80, -40, 17, 0], [0, 0]),
    ],
    ids=["spike", "step", "ramp", "rubbish"],
)
def test_a_jump_is_believed_only_when_borne_out(values, believed):
    guard = JumpGuard(2.0)
    assert [value for value in values if guard.accept(value)] == believed


@pytest.mark.parametrize(("noise", "step"), [(0.01, 0.001), (0.01, 0.01), (0.01, 0.03), (0.01, 1)])
def test_a_live_instrument_is_never_called_frozen(noise, step):
    watch, random = FreezeWatch(noise, step, 0.2), Random(0)
    readings = (round(random.gauss(0, noise) / step) for _ in range(50_000))
    assert {watch.judge(reading, n) for n, reading in enumerate(readings)} == {Liveness.LIVE}


def test_a_noisy_instrument_that_repeats_is_frozen():
    watch = FreezeWatch(0.01, 0.001, 0.2)
    assert [watch.judge(1.234, n) for n in range(15)][-1] is Liveness.FROZEN
    assert watch.judge(1.235, 15) is Liveness.LIVE


def test_a_quiet_instrument_is_judged_by_its_answer_to_a_move():
    watch = FreezeWatch(0, 0.1, 0.2)
    watch.judge(1.0, 0)
    watch.expect(0.3)
    assert watch.judge(1.0, 0.1) is Liveness.LIVE
    watch.expect(0.3)
    assert watch.judge(1.0, 0.2) is Liveness.DOUBTFUL
    assert watch.judge(1.0, 1.3) is Liveness.FROZEN
