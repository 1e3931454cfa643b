from random import Random

import pytest

from ioc.control.response import BASELINE, Response, fit_pulse, largest_share


def answers(response, moves):
    value, sent = 0.0, [0.0] * response.late
    for move in moves:
        sent.append(move)
        value += (1 - response.keep) * (sent.pop(0) - value)
        yield value


@pytest.mark.parametrize("response", [Response(), Response(6), Response(0, 3.0), Response(2, 1.0)])
def test_a_pulse_gives_its_size_and_the_response_through_a_ramp(response):
    noise, moves = Random(0), [0.0] * BASELINE + [2.0] * 24 + [0.0] * 24
    readings = [v + 0.2 * n + noise.gauss(0, 0.02) for n, v in enumerate(answers(response, moves))]
    fit = fit_pulse(readings)
    assert fit.size == pytest.approx(2, rel=0.05)
    assert fit.response.late == response.late
    assert fit.response.lag == pytest.approx(response.lag, rel=0.15)


@pytest.mark.parametrize("response", [Response(1), Response(6), Response(3, 5.0)])
def test_eased_gains_settle_with_little_overshoot(response):
    weight = 1.5 * largest_share(0.0, 1.5, response, 1.4)
    output, errors = 0.0, []
    readings = answers(response, iter(lambda: 1 + output, None))
    for _ in range(400):
        output -= weight * next(readings)
        errors.append(1 + output)
    assert min(errors) > -0.05 and abs(errors[-1]) < 1e-3
    assert min(n for n, error in enumerate(errors) if error < 0.1) < 6 * (response.pulse + 1)
