"""How late and how slowly the star's meter follows: measured, shown and waited for.

No word of a DDS reaches the meter. What it must follow is a change of route or of tone, so a change
of tone is the test move here. It disturbs nothing.
"""

import math
from collections.abc import Awaitable, Callable, Sequence

from drivers.roles import SensorSpec
from ioc.control.phase import wrap_deg
from ioc.control.response import SPARE, Response
from ioc.links.controller import Context
from ioc.links.signals import Signal

Read = Callable[[float], Awaitable[float]]
"""The phase at a tone, on the route that is selected."""

PACE_S = 0.1  # between readings that are waited for, if the meter is no slower itself
ALIKE_DEG = 1.0  # 0.2 ps at 6 GHz
CLEAR, AMPLE = 10, 60  # times that: a step that shows something, and one that shows enough
LATEST_READINGS, MOST_READINGS = 20, 150


class Settling:
    def __init__(
        self, context: Context, spec: SensorSpec, read: Read, tones_hz: Sequence[float]
    ) -> None:
        self._clock, self._read = context.clock, read
        *self._others_hz, self._top_hz = tones_hz
        self._alike_deg = max(ALIKE_DEG, 6 * spec.noise + spec.step)
        self._pace_s = self._each_s = max(PACE_S, spec.read_s)
        self._response: Response | None = None  # None while the meter is prompt
        self._left_deg = math.nan
        self._latency: Signal[float] = context.signals.value("latency_s")
        self._lag: Signal[float] = context.signals.value("meter_lag_s")

    @property
    def wait_s(self) -> float:
        return self._response.settling * self._each_s if self._response else 0.0

    async def wait(self, tone_hz: float) -> None:
        """Read on until the meter has forgotten the last route and tone."""
        if not (response := self._response):
            return
        first_deg, last_deg = await self._paced(tone_hz), await self._paced(tone_hz)
        moved = abs(wrap_deg(first_deg - self._left_deg)) > CLEAR * self._alike_deg
        if moved and self._alike(first_deg, last_deg):
            if await self._seems_prompt() and not self._response:
                return
            await self._paced(tone_hz)  # the check has left it at another tone
            await self._paced(tone_hz)
        for _ in range(response.settling - 2):
            last_deg = await self._paced(tone_hz)
        self._left_deg = last_deg

    async def measure(self) -> bool:
        """True if the meter has become slower. One that never rests is taken to be as it was."""
        waited = self._response.settling if self._response else 0
        for _ in range(2):  # a spike may spoil one
            if await self._seems_prompt():
                return False
        for tone_hz in self._others_hz[:2]:  # one may happen to have the top tone's phase
            if not (top := await self._steady(self._top_hz, None)):
                break
            there = await self._steady(tone_hz, top[-1])
            if there and (back := await self._steady(self._top_hz, there[-1])):
                edges = self._edge(top[-1], there), self._edge(there[-1], back)
                slowest = max(edges, key=lambda edge: edge.settling)
                self._adopt(None if slowest == Response() else slowest)
                return slowest.settling > max(1.25 * waited, SPARE)
        return False

    async def _seems_prompt(self) -> bool:
        """Whether each tone's first reading is like its second. That counts if the tones differ."""

        async def read_twice(tone_hz: float) -> float:
            first_deg, second_deg = await self._paced(tone_hz), await self._read(tone_hz)
            return second_deg if self._alike(first_deg, second_deg) else math.nan

        top_deg, step_deg = await read_twice(self._top_hz), 0.0
        for tone_hz in self._others_hz:
            if math.isnan(change_deg := await read_twice(tone_hz) - top_deg):
                return False
            step_deg = max(step_deg, abs(wrap_deg(change_deg)))
            if step_deg > AMPLE * self._alike_deg:
                break
        if not self._alike(await read_twice(self._top_hz), top_deg):
            return False
        if step_deg > CLEAR * self._alike_deg:
            self._adopt(None)
        return True

    async def _steady(self, tone_hz: float, from_deg: float | None) -> list[float]:
        """The readings until they rest, clearly away from `from_deg`; none if they never do."""
        readings: list[float] = []
        started_s = self._clock.now()
        while len(readings) < MOST_READINGS:
            readings.append(last_deg := await self._paced(tone_hz))
            self._each_s = (self._clock.now() - started_s) / len(readings)
            least = LATEST_READINGS if from_deg is None else 4
            rest = readings[-max(least, len(readings) // 3) :]
            if len(rest) < least or not all(self._alike(each, last_deg) for each in rest):
                continue
            if from_deg is None or abs(wrap_deg(last_deg - from_deg)) > CLEAR * self._alike_deg:
                return readings
            if len(readings) > LATEST_READINGS:
                break
        return []

    def _edge(self, from_deg: float, readings: Sequence[float]) -> Response:
        """Only when the readings start and stop changing counts, so any filter will do."""
        late = next(n for n, each in enumerate(readings) if not self._alike(each, from_deg))
        astray = [n for n, each in enumerate(readings) if not self._alike(each, readings[-1])]
        if not (moving := max(astray, default=-1) + 1 - late):
            return Response(late)
        decays = math.log(abs(wrap_deg(readings[-1] - from_deg)) / self._alike_deg)
        return Response(late, (moving + 0.5) / decays)

    def _adopt(self, response: Response | None) -> None:
        self._response = response
        self._latency.update(self._each_s * response.late if response else 0.0)
        self._lag.update(self._each_s * response.lag if response else 0.0)

    def _alike(self, this_deg: float, that_deg: float) -> bool:
        return abs(wrap_deg(this_deg - that_deg)) <= self._alike_deg

    async def _paced(self, tone_hz: float) -> float:
        due_s = self._clock.now() + self._pace_s
        phase_deg = await self._read(tone_hz)
        await self._clock.sleep(due_s - self._clock.now())
        return phase_deg
