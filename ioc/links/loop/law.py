"""The slew-limited PI loop."""

from ioc.control.pi import PI, limit_move
from ioc.links.controller import Context
from ioc.links.protection.guard import Guard
from ioc.links.settings import LONGEST_CYCLE
from ioc.links.signals import Signal


class Loop:
    """Turns errors into a correction, both in one-way ps, as far as the guard allows."""

    def __init__(self, context: Context, guard: Guard) -> None:
        self._settings, self._gains, self._guard = context.settings, context.gains, guard
        self._law, signals = PI(context.settings.period_s), context.signals
        self.output_ps = 0.0
        self._p_term: Signal[float] = signals.value("p_term_ps", 0.0)
        self._i_term: Signal[float] = signals.value("i_term_ps", 0.0)
        self.saturated = signals.value("saturated", False)

    def engage(self, correction_ps: float) -> None:
        """Start, without a bump, from the correction that the actuators now apply."""
        self.output_ps = correction_ps
        self._law.restart()

    def rests(self, error_ps: float) -> bool:
        """Whether no step of an actuator that wears would make this error any smaller."""
        return abs(error_ps) < self._guard.deadband_ps

    def step(self, error_ps: float, elapsed_s: float, low_ps: float, high_ps: float) -> float:
        kp, ki = self._gains.kp.value, self._gains.ki.value
        change_ps = self._law.change(error_ps, kp, ki, elapsed_s)
        self.move(0.0 if self.rests(error_ps) else change_ps, elapsed_s, low_ps, high_ps)
        self.show_terms(-kp * error_ps + 0.0, self.output_ps + kp * error_ps)
        return self.output_ps

    def move(self, change_ps: float, elapsed_s: float, low_ps: float, high_ps: float) -> float:
        """Change the output within the slew limit and the range, for a law other than PI."""
        settings = self._settings
        largest_ps = settings.slew_ps_per_s * min(elapsed_s, LONGEST_CYCLE * settings.period_s)
        self.saturated.update(not low_ps <= self.output_ps + change_ps <= high_ps)
        change_ps = self._guard.limit(change_ps)
        self.output_ps = limit_move(self.output_ps, change_ps, largest_ps, low_ps, high_ps)
        return self.output_ps

    def show_terms(self, proportional_ps: float, integral_ps: float) -> None:
        self._p_term.update(proportional_ps)
        self._i_term.update(integral_ps)
