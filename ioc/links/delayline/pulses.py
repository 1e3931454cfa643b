"""An open-loop channel: a pulse in a fibre of its own, delayed by as much as the reference."""

from contextlib import suppress

from ioc.links.controller import Context, Part
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.signals import Quality, Signal
from ioc.links.states import Unusable

READ_BACK_S = 2.0
DEADBAND_PS = 0.5  # these pulses need only stay within half a period of the reference
FINE_SHARE = 0.8


class Pulse:
    """Its settings are taken at their word. Its failure never holds the link."""

    def __init__(self, name: str, context: Context) -> None:
        self.name, self._clock, self._point = name, context.clock, context.devices.point
        scope = name.capitalize()
        signals = context.signals.scope(scope)
        actuators: dict[str, ScalarActuator] = {}
        for control in ("coarse", "fine"):
            if context.devices.has(role := f"{name}_{control}"):
                actuators[control] = context.devices.actuator(
                    role,
                    disturbs=control == "coarse",
                    signals=signals.scope(control),
                    audited=False,
                )
                context.parts.append(Part(f"delayline_pulse_{control}", scope))
        context.parts.append(Part("delayline_pulse", scope))
        self._coarse, self._fine = actuators.get("coarse"), actuators.get("fine")
        self._actuators = list(actuators.values())
        self._memory = context.memory
        self.origin_ps: float | None = None
        """The sum of its settings that goes with no correction and no offset."""
        self._offset = signals.setting("offset_ps", 0.0)
        self._error: Signal[float] = signals.reading("error_ps")

    async def read_back(self) -> None:
        for actuator in self._actuators:
            with suppress(Unusable):  # its read-back says so
                await actuator.read_back()
                actuator.adopt()
        await self._clock.sleep(READ_BACK_S)

    def show(self, correction_ps: float) -> None:
        if lost := [actuator for actuator in self._actuators if not actuator.known]:
            self._error.invalidate(lost[0].readback.quality)
        elif self.origin_ps is None:
            self._error.invalidate(Quality.NOT_MEASURED)
        else:
            self._error.update(self._total_ps - self.origin_ps - self._offset.value - correction_ps)

    async def follow(self, correction_ps: float) -> None:
        if not all(actuator.known for actuator in self._actuators):
            return
        if self.origin_ps is None:
            self.origin_ps = self._total_ps - self._offset.value - correction_ps
            self._memory.changed()
        wanted_ps = self.origin_ps + self._offset.value + correction_ps
        if abs(wanted_ps - self._total_ps) > DEADBAND_PS:
            with suppress(Unusable):
                await self._move(wanted_ps)

    @property
    def _total_ps(self) -> float:
        return sum(actuator.position for actuator in self._actuators)

    async def _move(self, wanted_ps: float) -> None:
        coarse, fine = self._coarse, self._fine
        low_ps, high_ps = (fine.spec.low, fine.spec.high) if fine else (0.0, 0.0)
        if coarse:
            setting_ps = _within(coarse, wanted_ps - (low_ps + high_ps) / 2)
            play_ps = max(FINE_SHARE * (high_ps - low_ps) / 2, coarse.spec.step, DEADBAND_PS)
            if abs(setting_ps - coarse.position) > play_ps and await self._point.fits(
                coarse.move_s
            ):
                await coarse.move(setting_ps)
        if fine:
            setting_ps = _within(fine, wanted_ps - (coarse.position if coarse else 0.0))
            if not fine.is_at(setting_ps):
                await fine.move(setting_ps)


def _within(actuator: ScalarActuator, setting_ps: float) -> float:
    return min(max(setting_ps, actuator.spec.low), actuator.spec.high)
