"""Decides when the output may be disturbed: not in beam, and not while inhibited."""

import math

from drivers.clock import Clock
from drivers.roles import BeamGate, DeviceError
from ioc.links.signals import Quality, Signal, Signals
from ioc.links.states import Unusable

LONGEST_SHOWN_S = 86400.0


class Interlock:
    def __init__(self, gate: BeamGate | None, signals: Signals) -> None:
        self._gate = gate
        self.has_gate = gate is not None
        self.inhibit = signals.setting("inhibit", False)
        self._beam_free: Signal[float] = signals.value("beam_free_s")

    async def gap_s(self) -> float:
        """The beam-free time that is guaranteed. A gate that cannot be read means beam."""
        if self._gate is None:
            return math.inf
        try:
            gap_s = await self._gate.beam_free_s()
        except DeviceError as error:
            self._beam_free.invalidate(Quality[error.failure.name])
            return 0.0
        self._beam_free.update(min(gap_s, LONGEST_SHOWN_S))
        return gap_s

    async def require_no_beam(self, actuator: str) -> None:
        """The last check before a disturbing move, in case beam has come against the guarantee."""
        if await self.gap_s() <= 0:
            raise Unusable(
                "Beam came before the gap's end",
                f"{actuator} was not moved: beam is present, or the beam gate cannot be read",
                Quality.NOT_MEASURED,
            )

    async def poll(self, clock: Clock, period_s: float) -> None:
        while True:
            await self.gap_s()
            await clock.sleep(period_s)
