"""How a meter's readings answer a move: found from a pulse, and what gains it allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

BASELINE = 2  # readings before a pulse
LAGS = (0.0, *(0.4 * 1.2**n for n in range(23)))  # in readings: up to 22
SPARE = 2  # readings, for a meter that is later at some times than at others
SETTLED_LAGS = 8  # a step has then decayed to 0.03 %


@dataclass(frozen=True)
class Response:
    """In readings, which come at an even pace."""

    late: int = 0  # that show nothing of a move
    lag: float = 0.0  # the time constant with which the next ones follow it

    @property
    def keep(self) -> float:
        """The share of its distance from the truth that a reading keeps from the one before."""
        return math.exp(-1 / self.lag) if self.lag else 0.0

    @property
    def settling(self) -> int:
        return self.late + math.ceil(SETTLED_LAGS * self.lag) + SPARE

    @property
    def pulse(self) -> int:
        """For how many readings a pulse must last to show most of itself."""
        return self.late + math.ceil(2 * self.lag) + SPARE + 1


@dataclass(frozen=True)
class PulseFit:
    response: Response
    size: float  # of the pulse, as the readings show it
    error: float  # of that size, for readings with a noise of 1
    misfit: float  # the sum of the squared residuals


def fit_pulse(readings: Sequence[float], only: Response | None = None) -> PulseFit:
    """The best fit to `BASELINE` readings, those in a pulse, and as many after it.

    A steady drift is fitted too, which is what tells a real ramp from an answer.
    """
    held = (len(readings) - BASELINE) // 2
    responses, shapes = _shapes(held, only)
    values = _without_drift(np.asarray(readings))
    weights = (shapes**2).sum(axis=1)
    sizes = shapes @ values / weights
    best = int(np.argmax(sizes**2 * weights))
    misfit = float(values @ values - sizes[best] ** 2 * weights[best])
    return PulseFit(responses[best], float(sizes[best]), 1 / math.sqrt(weights[best]), misfit)


def plateau(readings: Sequence[float], response: Response) -> float:
    """The size of a pulse by the last reading before it, in it and after it.

    Unlike a fit, this does not mind at which reading the meter began to show the move.
    """
    held = (len(readings) - BASELINE) // 2
    before, between, after = readings[BASELINE - 1 :: held]
    risen = 1 - response.keep ** (held - response.late)
    return (between - (before + after) / 2) / (risen - risen * (1 - risen) / 2)


def identify(readings: Sequence[float], noise: float) -> tuple[Response, float] | None:
    """The response and the pulse's size, or None if the readings show no one clear pulse."""
    fit, held = fit_pulse(readings), (len(readings) - BASELINE) // 2
    scatter = math.sqrt(max(fit.misfit, 0) / len(readings))
    if abs(fit.size) < 4 * max(scatter, noise) * max(fit.error, 1):
        return None
    if scatter < max(2 * noise, abs(fit.size) / 50):
        return fit.response, fit.size
    # A meter that refreshes in its own time shows the two edges after different delays.
    size = plateau(readings, Response())
    drift = (readings[-1] - readings[BASELINE - 1]) / (2 * held)
    shares = (
        [(each - readings[0] - n * drift) / size for n, each in enumerate(readings)] if size else []
    )
    if any(abs(each - 0.5) < 0.2 for each in shares):  # rather a filter, too slow for this pulse
        return None
    wrong = [n % held for n, each in enumerate(shares[BASELINE:]) if abs(each - (n < held)) > 0.3]
    late = max(wrong, default=-1) + 1
    return (Response(late), size) if shares and 2 * late < held else None


def largest_share(kp: float, weight: float, response: Response, peak: float) -> float:
    """How much of these gains, at most all, keeps the loop's sensitivity under `peak`.

    `weight` is Ki times the period, and `response` is in loop cycles. Under a peak of 2, the gain
    may double before the loop swings; under 1.4, a step hardly overshoots.
    """
    delay = np.exp(-1j * np.geomspace(1e-3, math.pi, 400))
    meter = delay ** (response.late + 1) * (1 - response.keep) / (1 - response.keep * delay)
    loop = (kp + weight / (1 - delay)) * meter
    # |1 + share·loop| = 1/peak, at each frequency at which the loop comes that near to −1.
    power, along = np.abs(loop) ** 2, loop.real
    square = along**2 - power * (1 - peak**-2)
    near = (square > 0) & (along < 0)
    return float(((-along[near] - np.sqrt(square[near])) / power[near]).min(initial=1.0))


@lru_cache(maxsize=32)
def _shapes(held: int, only: Response | None) -> tuple[list[Response], NDArray[np.float64]]:
    every = (Response(late, lag) for late in range(held) for lag in LAGS)
    responses = [only] if only else [each for each in every if each.pulse <= held]
    shapes = np.zeros((len(responses), BASELINE + 2 * held))
    for shape, response in zip(shapes, responses, strict=True):
        rise = 1 - response.keep ** np.arange(1, 2 * held - response.late + 1)
        shape[BASELINE + response.late :] = rise
        shape[BASELINE + held + response.late :] -= rise[: held - response.late]
    return responses, _without_drift(shapes)


def _without_drift(values: NDArray[np.float64]) -> NDArray[np.float64]:
    ramp = np.linspace(-1, 1, values.shape[-1])
    centred = values - values.mean(axis=-1, keepdims=True)
    return np.asarray(centred - np.multiply.outer(centred @ ramp / (ramp @ ramp), ramp))
