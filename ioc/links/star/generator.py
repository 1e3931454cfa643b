"""A branch's reference generator: two DDS whose phase words together hold one long delay."""

import math

from drivers.clock import Clock
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.devices.collection import Devices
from ioc.links.signals import Quality, Signals
from ioc.links.star.settings import StarSettings
from ioc.links.states import Unusable

FINEST_STEP_PS = 0.01  # a finer DDS is not rewritten for less: that would only follow noise
RETRY_S = 1.0
RETRY_AFTER_WRITE_S = 5.0  # a DDS that answers but takes no word must not make the state flicker


class Generator:
    """DDS 1 gives the delay within a cycle of reference 1, and DDS 2 tells which cycle.

    So the words alone say what is applied, and a restart needs nothing else to carry on.
    """

    def __init__(
        self, name: str, settings: StarSettings, devices: Devices, signals: Signals, clock: Clock
    ) -> None:
        self._fine, self._coarse = self._actuators = [
            devices.actuator(f"{name}_{dds}", signals=signals.scope(dds), audited=False)
            for dds in ("dds1", "dds2")
        ]
        self._coarse.disturbs = True  # for moves by hand: the loop's own only follow DDS 1's
        self._clock, self._devices = clock, devices
        self._cycle_ps = 1e12 / settings.frequency_hz
        self.span_ps = self._cycle_ps * settings.divider
        """Both references repeat after this, so no delay is known to more."""
        self.step_ps = max(self._fine.spec.step / 360 * self._cycle_ps, FINEST_STEP_PS)
        # Over half a step, so that DDS 2 does not chatter where DDS 1 alternates.
        self._slack_ps = 0.75 * max(
            self._coarse.spec.step / 360 * self.span_ps, self._cycle_ps / 32
        )
        self.fine_move_s = self._fine.move_s
        self.move_s = self._fine.move_s + self._coarse.move_s
        self.applied_ps = self._coarse_ps = 0.0
        self.displaced = False
        """A word was found changed, as after a power cut. Whoever takes note clears this."""
        self.trouble: Unusable | None = None
        self._retry_s = -math.inf

    @property
    def known(self) -> bool:
        return self._fine.known and self._coarse.known

    def locate(self, near_ps: float) -> None:
        """Work out `applied_ps` from the words. A lead is a negative delay."""
        coarse_ps = -self._coarse.position / 360 * self.span_ps
        self._coarse_ps = coarse_ps = near_ps + math.remainder(coarse_ps - near_ps, self.span_ps)
        fine_ps = -self._fine.position / 360 * self._cycle_ps
        self.applied_ps = coarse_ps + math.remainder(fine_ps - coarse_ps, self._cycle_ps)

    async def apply(self, delay_ps: float) -> None:
        """A failure is kept in `trouble`, since it concerns this branch alone."""
        try:
            # After a power cut that dropped no connection, a write would reach one output of two.
            if await self._read_back(self._fine):
                await self._read_back(self._coarse)
            if self.displaced:
                return
            await self._fine.move(_lead_deg(delay_ps, self._cycle_ps))
            if abs(delay_ps - self._coarse_ps) > self._slack_ps:
                await self._coarse.move(_lead_deg(delay_ps, self.span_ps))
        except Unusable as trouble:
            self.trouble, self._retry_s = trouble, self._clock.now() + RETRY_AFTER_WRITE_S
        else:
            self.locate(delay_ps)

    async def audit(self, older_than_s: float) -> None:
        """Read back the words that are unknown, or have not been seen for this long."""
        now_s = self._clock.now()
        if now_s < self._retry_s:
            return
        try:
            for actuator in self._actuators:
                due = not actuator.known or now_s - actuator.checked_s >= older_than_s
                if due and await self._read_back(actuator):
                    await self._read_back(self._coarse if actuator is self._fine else self._fine)
        except Unusable as trouble:
            self.trouble, self._retry_s = trouble, self._clock.now() + RETRY_S
            for actuator in self._actuators:  # the two are usually one instrument
                actuator.lose(trouble.quality)
        else:
            if self.known:
                self.trouble = None

    @property
    def strayed(self) -> bool:
        return self._fine.strayed or self._coarse.strayed

    @property
    def contest(self) -> Unusable | None:
        return self._fine.contest or self._coarse.contest

    def settle(self) -> None:
        """The words are as they should be, whoever wrote them."""
        self._fine.strayed = self._coarse.strayed = False

    async def _read_back(self, dds: ScalarActuator) -> bool:
        """True if it is not as it was written."""
        if await dds.read_back():
            self._devices.count_displacement()
        if dds.wanted is not None and dds.is_at(dds.wanted):
            return False
        dds.adopt()
        self.displaced = True
        return True

    def let_go(self) -> None:
        self.trouble = None
        for actuator in self._actuators:
            actuator.lose(Quality.NOT_MEASURED)


def _lead_deg(delay_ps: float, period_ps: float) -> float:
    return round(-delay_ps / period_ps * 360, 9) % 360  # rounded, or zero could come out as 360
