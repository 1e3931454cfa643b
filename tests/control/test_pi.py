import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ioc.control.phase import unwrap_deg, wrap_deg
from ioc.control.pi import PI, limit_move, pi_fault

PERIOD_S = 0.1


def errors_after_a_step(kp, ki, elapsed_s=PERIOD_S, cycles=2000):
    law, output, errors = PI(PERIOD_S), 0.0, []
    for _ in range(cycles):
        errors.append(1 + output)
        output += law.change(errors[-1], kp, ki, elapsed_s)
    return errors


@given(st.floats(0, 1.5), st.floats(0.5, 30), st.floats(PERIOD_S, 10))
def test_every_accepted_pair_settles_however_late_the_cycles(kp, ki, elapsed_s):
    if pi_fault(kp, ki, PERIOD_S) is None:
        assert abs(errors_after_a_step(kp, ki, elapsed_s)[-1]) < 1e-6
    else:
        poles = np.roots([1, (kp + ki * PERIOD_S) / 0.94 - 1, -kp / 0.94])
        assert max(abs(poles)) > 1  # with a plant gain 6 % high


def test_ki_means_the_same_at_any_rate():
    def error_after_two_seconds(period_s):
        law, output = PI(period_s), 0.0
        for _ in range(round(2 / period_s)):
            output += law.change(1 + output, 0, 0.5, period_s)
        return 1 + output

    assert error_after_two_seconds(0.1) == pytest.approx(error_after_two_seconds(0.01), rel=0.03)


def test_neither_a_start_nor_a_new_kp_bumps_the_output():
    law = PI(PERIOD_S)
    assert law.change(5.0, 0.5, 0, PERIOD_S) == 0
    assert law.change(5.0, 0.9, 0, PERIOD_S) == 0


def test_the_output_leaves_a_limit_as_soon_as_the_error_turns():
    law, output = PI(PERIOD_S), 0.0
    for _ in range(1000):
        output = limit_move(output, law.change(-50, 0, 2.5, PERIOD_S), 1, -10, 10)
    assert output == 10
    assert limit_move(output, law.change(1, 0, 2.5, PERIOD_S), 1, -10, 10) == 9.75


@given(st.floats(-1e5, 1e5), st.floats(-179, 179))
def test_unwrapping_undoes_wrapping(phase_deg, guess_error_deg):
    assert -180 <= wrap_deg(phase_deg) <= 180
    unwrapped_deg = unwrap_deg(wrap_deg(phase_deg), phase_deg + guess_error_deg)
    assert unwrapped_deg == pytest.approx(phase_deg, abs=1e-6)
