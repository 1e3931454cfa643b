"""Operators' moves of single actuators, which the link's own task carries out between cycles."""

from dataclasses import dataclass
from typing import Any

from drivers.clock import Clock
from ioc.links.devices.actuators import Actuator, ScalarActuator
from ioc.links.devices.interlock import Interlock
from ioc.links.devices.operating_point import TIME_MARGIN, OperatingPoint
from ioc.links.settings import LinkSettings
from ioc.links.signals import Refused, Signal, Work, new_work
from ioc.links.states import Mode, Unusable

NOMINAL_SHARE = 0.8  # of the slew limit: a nominal ps may be more than a true one


@dataclass(frozen=True)
class _Request:
    actuator: Actuator[Any]
    value: Any
    deadline_s: float
    work: Work


class ManualMoves:
    def __init__(
        self,
        mode: Signal[Mode],
        interlock: Interlock,
        point: OperatingPoint,
        clock: Clock,
        settings: LinkSettings,
    ) -> None:
        self._mode, self._interlock, self._point = mode, interlock, point
        self._clock, self._gap_wait_s = clock, settings.gap_wait_s
        self._step_ps = NOMINAL_SHARE * settings.slew_ps_per_s * settings.period_s
        self._credit_ps: dict[Actuator[Any], float] = {}
        self.pending: list[_Request] = []
        self.barred = ""
        """Why no move is taken just now, whatever the mode."""

    def request(self, actuator: Actuator[Any], value: Any) -> Work:
        self._check(actuator)
        actuator.check(value)
        self.pending.append(
            _Request(actuator, value, self._clock.now() + self._gap_wait_s, new_work())
        )
        return self.pending[-1].work

    def refuse_all(self, why: str) -> None:
        while self.pending:
            self.pending.pop().work.set_exception(Refused(why))

    async def serve(self) -> None:
        busy = set()  # so that one actuator's moves keep their order, and its slew limit
        for request in list(self.pending):
            if request.actuator in busy:
                continue
            busy.add(request.actuator)
            failure = None
            try:
                if not await self._attempt(request):
                    continue
            except (Refused, Unusable) as error:
                failure = Refused(str(error))
            if request in self.pending:
                self.pending.remove(request)
                request.work.set_exception(failure) if failure else request.work.set_result(None)

    async def _attempt(self, request: _Request) -> bool:
        """False if there is more to do in a later cycle."""
        actuator, value = request.actuator, request.value
        in_beam = await self._interlock.gap_s() <= actuator.move_s * TIME_MARGIN
        self._check(actuator)
        if actuator.disturbs and in_beam:
            if self._clock.now() > request.deadline_s:
                raise Refused(f"no gap in the beam came within {self._gap_wait_s:g} s")
            return False
        if isinstance(actuator, ScalarActuator) and (in_beam or self._interlock.inhibit.value):
            await actuator.read_back()
            self._credit_ps[actuator] = credit_ps = self._credit_ps.get(actuator, 0) + self._step_ps
            if credit_ps < actuator.spec.step * actuator.ps_per_unit:
                return False  # it saves up for its next step
            value = actuator.towards(value, self._credit_ps.pop(actuator))
        await actuator.move(value)
        self._point.release(actuator)
        return bool(value == request.value)

    def _check(self, actuator: Actuator[Any]) -> None:
        if self._mode.value is not Mode.MONITOR:
            raise Refused(f"{actuator.name} can be moved by hand only in Monitor mode")
        if self.barred:
            raise Refused(self.barred)
        if actuator.disturbs and self._interlock.inhibit.value:
            raise Refused(f"Inhibit is set, and moving {actuator.name} disturbs the output")
