"""A link's gains as PVs. They are kept within what the loop's latency allows."""

import logging

from ioc.control.response import Response, largest_share
from ioc.links.settings import LinkSettings
from ioc.links.signals import Refused, Signals

ACCEPTED_PEAK, EASED_PEAK = 2.0, 1.4  # of the loop's sensitivity


class Gains:
    def __init__(self, settings: LinkSettings, signals: Signals) -> None:
        self._settings, self._response = settings, Response()
        kp, ki = self._asked = settings.gains
        self.kp = signals.setting("kp", kp, lambda kp: self._put("kp", kp, self.ki.value))
        self.ki = signals.setting("ki", ki, lambda ki: self._put("ki", self.kp.value, ki))
        self.pace = 1.0
        """For a method without Ki, whose Kp sets its accuracy: the share of its speed to use."""
        self._show_limits(kp, ki)

    def allow_for(self, response: Response) -> None:
        """Lower the gains that were asked for as far as this needs, or give them back."""
        self._response, (kp, ki) = response, self._asked
        share = self._share(kp, ki, EASED_PEAK) if self._share(kp, ki, ACCEPTED_PEAK) < 1 else 1.0
        if not self._integrates:
            self.pace, share = share, 1.0
        if (share * kp, share * ki) != (self.kp.value, self.ki.value):
            logging.getLogger("phaseref.links").warning(
                "Kp is now %.3g and Ki %.3g/s, to suit the loop's latency", share * kp, share * ki
            )
        self.kp.update(share * kp)
        self.ki.update(share * ki)
        self._show_limits(share * kp, share * ki)

    @property
    def _integrates(self) -> bool:
        return "ki" not in self._settings.unused_gains(self._settings.method)

    def _share(self, kp: float, ki: float, peak: float) -> float:
        if self._response == Response() or not (kp or ki):
            return 1.0
        return largest_share(*self._settings.weights(kp, ki), self._response, peak)

    def _fault(self, kp: float, ki: float) -> str | None:
        settings = self._settings
        if fault := settings.gain_fault(settings.method, settings.rate_hz, kp, ki):
            return fault
        if self._integrates and (share := self._share(kp, ki, ACCEPTED_PEAK)) < 1:
            return (
                f"a Kp of {kp:g} and a Ki of {ki:g}/s would ring with this loop's Latency and "
                f"MeterLag; keep them under {share * kp:.3g} and {share * ki:.3g}/s"
            )
        return None

    def _put(self, name: str, kp: float, ki: float) -> None:
        settings = self._settings
        if name in settings.unused_gains(settings.method):
            raise Refused(f"the {settings.method} method has no use for {name.capitalize()}")
        if fault := self._fault(kp, ki):
            raise Refused(fault)
        self._asked = kp, ki
        if not self._integrates:
            self.pace = self._share(kp, ki, EASED_PEAK)
        self._show_limits(kp, ki)

    def _show_limits(self, kp: float, ki: float) -> None:
        """Each gain's largest value with the other as it is, found by halving."""
        for name, gain in (("kp", self.kp), ("ki", self.ki)):
            if name not in self._settings.unused_gains(self._settings.method):
                good, bad = kp if name == "kp" else ki, 1e4
                while bad - good > 1e-4 * bad + 1e-9:
                    trial = (good + bad) / 2
                    fault = self._fault(trial, ki) if name == "kp" else self._fault(kp, trial)
                    good, bad = (good, trial) if fault else (trial, bad)
                gain.limit(0.0, good)
