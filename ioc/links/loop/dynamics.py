"""The loop's latency, its meter's lag and its actuators' backlash: measured, shown and kept."""

import math
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from statistics import median
from typing import Any

from drivers.roles import SensorSpec
from ioc.control.phase import unwrap_deg
from ioc.control.response import BASELINE, SPARE, Response, identify, plateau
from ioc.links.controller import Context
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.signals import Signal
from ioc.links.states import CalibrationError, Unusable
from ioc.links.supervision.procedure import Procedure

Read = Callable[[], Awaitable[float]]

SLOWEST_PACE_S = 0.5  # a slower loop's dynamics are measured at this pace
GLANCE_S = 0.1
OVERHEAD_S = 0.02  # of an operation, beyond what its device states
PROMPT_SHARE = 0.97  # of a move, in the reading that follows it at once
LEAST_SHARE = 0.1  # of a move: less is no answer
PULSES_S = 3.0, 9.0  # after a short one. The last is only for a meter that has shown some answer.
LEAST_BACKLASH_PS = 0.1


class Dynamics:
    def __init__(self, context: Context) -> None:
        self._context, self._clock, signals = context, context.clock, context.signals
        self.pace_s = min(context.settings.period_s, SLOWEST_PACE_S)
        self.response: Response | None = None
        """At the pace above. None if the reading that follows a move at once shows all of it."""
        self._settled: dict[Read, int] = {}  # how many moves each meter has caught up with
        self._with_play: dict[str, ScalarActuator] = {}
        self._latency: Signal[float] = signals.value("latency_s")
        self._lag: Signal[float] = signals.value("meter_lag_s")
        self._backlash: Signal[float] = signals.value("backlash_ps")

    @property
    def in_cycles(self) -> Response:
        response, share = self.response or Response(), self.pace_s / self._context.settings.period_s
        return Response(int(response.late * share + 1e-9), response.lag * share)

    @property
    def settle_s(self) -> float:
        return self.pace_s * (self.response.settling + 1) if self.response else 0.0

    @property
    def behind_s(self) -> float:
        """By how much the readings trail a steady drift."""
        return self.pace_s * (self.response.late + self.response.lag) if self.response else 0.0

    def adopt(self, response: Response | None) -> None:
        self.response = response
        self._latency.update(self.pace_s * response.late if response else 0.0)
        self._lag.update(self.pace_s * response.lag if response else 0.0)
        self._context.gains.allow_for(self.in_cycles)
        self._context.memory.changed()

    async def settle(
        self, read: Callable[[], Awaitable[Any]], response: Response | None = None
    ) -> None:
        """Read on as the loop would, until the meter shows every move that has been made.

        A meter other than the loop's may have a `response` of its own.
        """
        if response := response or self.response:
            moves = sum(self._context.devices.moves.values())
            if self._settled.get(read) != moves:
                await self._paced(read, response.settling + 1)
                self._settled[read] = moves

    async def catch_up(self, read: Read, times: float) -> None:
        """Read on until what the meter has yet to show is so many times smaller."""
        if self.response and times > 1:
            lagging = math.ceil(self.response.lag * math.log(times / 4)) if times > 4 else 0
            await self._paced(read, self.response.late + lagging + 1)

    async def pulse(
        self, actuator: ScalarActuator, change: float, read: Read, held: int, turn: float
    ) -> tuple[list[float], float]:
        """Move there for `held` readings, and back. Returns them all, and how far it went.

        With `held` of 0, one reading is taken before, between and after, without waiting.
        """
        start = actuator.position
        readings = await self._paced(read, BASELINE) if held else [await read()]
        await actuator.nudge(start + change)
        moved = actuator.position - start
        try:
            readings += await self._paced(read, held) if held else [await read()]
        except Unusable:
            await actuator.nudge(start)
            raise
        await actuator.nudge(start)
        readings += await self._paced(read, held) if held else [await read()]
        return [math.remainder(reading - readings[0], turn) for reading in readings], moved

    async def measure_response(
        self, run: Procedure, actuator: ScalarActuator, size: float, read: Read, meter: SensorSpec
    ) -> Response | None:
        """`read` gives degrees. Raises nothing for a dead meter, which the caller finds next."""
        spec, start = actuator.spec, actuator.position
        change = size if start + size <= spec.high else -size
        expected = self._degrees(actuator, size)
        each_s = max(self.pace_s, meter.read_s + OVERHEAD_S)
        moves_s = 4 * (actuator.move_s + OVERHEAD_S)
        noise = meter.noise + meter.step / 2
        for _ in range(2):  # a spike may spoil one
            await run.step(moves_s + 6 * each_s)
            before = await read()
            await actuator.move(start + change)
            at_once = math.remainder(await read() - before, 360)
            first, _, last = await self._paced(read, 3, min(self.pace_s, GLANCE_S))
            await actuator.move(start)
            back = math.remainder(last - await read(), 360)
            later = math.remainder(first - before, 360) - math.remainder(last - first, 360) / 2
            if abs(later) < LEAST_SHARE * expected:
                break  # and another try might be shown this one's readings
            slack = (1 - PROMPT_SHARE) * abs(later) + 6 * noise
            if max(abs(at_once - later), abs(back - later)) < slack:
                return None
        pulses = 11, *(max(15, round(pulse_s / self.pace_s) | 1) for pulse_s in PULSES_S)
        for tried, held in enumerate(pulses):
            await run.step(moves_s + (3 * held + BASELINE) * each_s)
            await self._paced(read, held)
            readings, _ = await self.pulse(actuator, change, read, held, 360)
            if found := identify(readings, noise):
                response, shown = found
                if (
                    abs(shown) > LEAST_SHARE * expected
                    and response.late + 4 * response.lag < held - 2
                ):
                    return response
            if tried and abs(plateau(readings, Response())) < LEAST_SHARE * expected:
                return self.response
        raise CalibrationError(
            f"the meter has not settled {PULSES_S[-1]:g} s after a move of {actuator.name}; "
            "lessen its averaging, or look for a loose connector"
        )

    async def measure_backlash(
        self, run: Procedure, actuator: ScalarActuator, size: float, read: Read, meter: SensorSpec
    ) -> None:
        """Come to one setting from either side. `read` gives degrees, after `settle`."""
        spec, start, known = actuator.spec, actuator.position, actuator.backlash
        size = min(size, (spec.high - spec.low) / 2)
        centre = min(max(start, spec.low + size), spec.high - size)
        step_s = 2 * (
            actuator.move_s + OVERHEAD_S + self.settle_s + 3 * (meter.read_s + OVERHEAD_S)
        )

        spreads: list[float] = []

        async def read_at(setting: float) -> float:
            await actuator.move(setting)
            await self.settle(read)
            readings = [await read() for _ in range(3)]
            readings = sorted(unwrap_deg(reading, readings[0]) for reading in readings)
            spreads.append(readings[-1] - readings[0])
            return readings[1]

        async def come_from(side: int) -> tuple[float, float]:
            await run.step(step_s)
            actuator.backlash = 0.0
            try:
                return await read_at(centre + side * size), await read_at(centre)
            finally:
                actuator.backlash = known

        async def play() -> float:
            (_, before), (low, below), (_, after) = [await come_from(side) for side in (1, -1, 1)]
            above = (before + unwrap_deg(after, before)) / 2  # so that a drift cancels
            whole = math.remainder(above - low, 360)
            apart = math.remainder(above - below, 360)
            clear = abs(whole) > least_deg and abs(apart) > 2 * median(spreads) + meter.step
            return size * apart / whole if clear else 0.0

        least_deg = LEAST_SHARE * self._degrees(actuator, size)
        least = max(LEAST_BACKLASH_PS / actuator.ps_per_unit, 0.75 * spec.step)
        if (found := await play()) > least:
            found = min(found, await play())  # a drift or noise would not do it twice
        await run.step(step_s)
        self.set_backlash(actuator, found if least < found <= 0.8 * size else 0.0)
        await actuator.move(start)

    def set_backlash(self, actuator: ScalarActuator, backlash: float) -> None:
        actuator.backlash = backlash
        self._with_play[actuator.name] = actuator
        plays_ps = (each.backlash * each.ps_per_unit for each in self._with_play.values())
        self._backlash.update(max(plays_ps))

    @contextmanager
    def on_approval(self) -> Iterator[None]:
        """A failed calibration keeps no backlash: taking up one that is not there is a move."""
        before = {name: each.backlash for name, each in self._with_play.items()}
        try:
            yield
        except Exception:
            for name, actuator in self._with_play.items():
                self.set_backlash(actuator, before.get(name, 0.0))
            raise

    def save(self) -> dict[str, Any] | None:
        if not self._latency.good:
            return None
        return {
            "prompt": self.response is None,
            "latency_s": self._latency.value,
            "lag_s": self._lag.value,
            "backlash": {name: each.backlash for name, each in self._with_play.items()},
        }

    def restore(self, saved: Mapping[str, Any] | None, actuators: Sequence[ScalarActuator]) -> None:
        if not saved:
            return
        late, lag = (max(0.0, float(saved[key]) / self.pace_s) for key in ("latency_s", "lag_s"))
        self.adopt(None if saved["prompt"] else Response(math.ceil(late - 1e-6), lag))
        for actuator in actuators:
            self.set_backlash(actuator, max(0.0, float(saved["backlash"].get(actuator.name, 0.0))))

    async def check_unchanged(
        self, run: Procedure, actuator: ScalarActuator, size: float, read: Read, meter: SensorSpec
    ) -> None:
        """A calibration's readings are spoilt if the meter has slowed since it was measured."""
        now, then = await self.measure_response(run, actuator, size, read, meter), self.response
        if now and (not then or now.late > then.late + SPARE or now.lag > 1.5 * then.lag + 0.3):
            raise CalibrationError("the meter became slower during the calibration; try again")

    def _degrees(self, actuator: ScalarActuator, size: float) -> float:
        return 360e-12 * self._context.settings.frequency_hz * size * actuator.ps_per_unit

    async def _paced(
        self, read: Callable[[], Awaitable[Any]], count: int, pace_s: float = 0.0
    ) -> list[Any]:
        readings, due_s = [], self._clock.now()
        for _ in range(count):
            due_s += pace_s or self.pace_s
            await self._clock.sleep(due_s - self._clock.now())
            readings.append(await read())
        return readings
