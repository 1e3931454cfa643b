"""Loop laws for a plant that answers a move in full by the next reading."""

from dataclasses import dataclass

GAIN_MARGIN = 0.95  # of the stability limit: a calibrated plant gain is good to a few percent


def pi_fault(kp: float, ki_per_s: float, period_s: float) -> str | None:
    """Why this pair is unstable, or None.

    The closed loop's poles are the roots of z² + (Kp + Ki·T − 1)·z − Kp.
    """
    limit = 2 * GAIN_MARGIN
    if kp < 0 or ki_per_s < 0:
        return "a negative gain is unstable"
    if 2 * kp >= limit:
        return f"a Kp of {kp:g} is unstable; keep it under {limit / 2:g}"
    if 2 * kp + ki_per_s * period_s >= limit:
        return (
            f"a Ki of {ki_per_s:g}/s is unstable with a Kp of {kp:g} at {1 / period_s:g} Hz; "
            f"keep it under {(limit - 2 * kp) / period_s:.3g}/s"
        )
    return None


@dataclass
class PI:
    """A PI law in velocity form.

    Its only integrator is the output itself, so clamping that cannot wind up, and neither a start
    nor a change of gain makes a bump.
    """

    period_s: float
    _last_error: float | None = None

    def restart(self) -> None:
        self._last_error = None

    def change(self, error: float, kp: float, ki_per_s: float, elapsed_s: float) -> float:
        """By how much the output should move."""
        last_error = error if self._last_error is None else self._last_error
        self._last_error = error
        # A late cycle integrates for longer, but never so long that the loop would ring.
        weight = min(ki_per_s * elapsed_s, max(ki_per_s * self.period_s, (1 - kp) / 2))
        return -kp * (error - last_error) - weight * error


def limit_move(output: float, change: float, largest: float, low: float, high: float) -> float:
    """The next output, within the range and at most `largest` away, even from outside it."""
    return towards(output, min(max(output + change, low), high), largest)


def towards(start: float, goal: float, largest: float) -> float:
    return min(max(goal, start - largest), start + largest)
