"""A link's gains as PVs, and the slew-limited PI loop that uses them."""

from ioc.control.pi import PI, limit_move
from ioc.links.settings import LinkSettings
from ioc.links.signals import Refused, Signal, Signals

LONGEST_CYCLE = 10  # periods: after a longer stall the loop does not move further to make up


class Gains:
    def __init__(self, settings: LinkSettings, signals: Signals) -> None:
        self._settings = settings
        kp, ki = settings.gains
        self.kp = signals.setting("kp", kp, lambda kp: self._check("kp", kp, self.ki.value))
        self.ki = signals.setting("ki", ki, lambda ki: self._check("ki", self.kp.value, ki))

    def _check(self, name: str, kp: float, ki: float) -> None:
        settings = self._settings
        if name in settings.unused_gains(settings.method):
            raise Refused(f"the {settings.method} method has no use for {name.capitalize()}")
        if fault := settings.gain_fault(settings.method, settings.rate_hz, kp, ki):
            raise Refused(fault)


class Loop:
    """Turns errors into a correction, both in one-way ps. It needs db/loop.template."""

    def __init__(self, settings: LinkSettings, gains: Gains, signals: Signals) -> None:
        self._settings, self._gains = settings, gains
        self._law = PI(settings.period_s)
        self.output_ps = 0.0
        self._p_term: Signal[float] = signals.value("p_term_ps", 0.0)
        self._i_term: Signal[float] = signals.value("i_term_ps", 0.0)
        self.saturated = signals.value("saturated", False)

    def engage(self, correction_ps: float) -> None:
        """Start, without a bump, from the correction that the actuators now apply."""
        self.output_ps = correction_ps
        self._law.restart()

    def step(self, error_ps: float, elapsed_s: float, low_ps: float, high_ps: float) -> float:
        kp, ki = self._gains.kp.value, self._gains.ki.value
        change_ps = self._law.change(error_ps, kp, ki, elapsed_s)
        self.move(change_ps, elapsed_s, low_ps, high_ps)
        self.show_terms(-kp * error_ps + 0.0, self.output_ps + kp * error_ps)
        return self.output_ps

    def move(self, change_ps: float, elapsed_s: float, low_ps: float, high_ps: float) -> float:
        """Change the output within the slew limit and the range, for a law other than PI."""
        settings = self._settings
        largest_ps = settings.slew_ps_per_s * min(elapsed_s, LONGEST_CYCLE * settings.period_s)
        self.saturated.update(not low_ps <= self.output_ps + change_ps <= high_ps)
        self.output_ps = limit_move(self.output_ps, change_ps, largest_ps, low_ps, high_ps)
        return self.output_ps

    def show_terms(self, proportional_ps: float, integral_ps: float) -> None:
        self._p_term.update(proportional_ps)
        self._i_term.update(integral_ps)
