"""The single operations of a calibration. Each asks leave first, so any may wait for a gap."""

import cmath
import math
from collections.abc import Awaitable, Callable
from enum import Enum
from statistics import fmean, median
from typing import TypeVar

from ioc.control.phase import unwrap_deg
from ioc.control.response import Response
from ioc.links.devices.actuators import Actuator, ScalarActuator
from ioc.links.devices.sensors import PhaseSensor
from ioc.links.interferometer.circuit import PROBE_DEG, Circuit
from ioc.links.interferometer.settings import COMBINER, DETECTOR, LOAD, SHORT
from ioc.links.loop.dynamics import Dynamics
from ioc.links.states import CalibrationError
from ioc.links.supervision.procedure import Procedure

T = TypeVar("T")
STEADY = 3  # readings, of which two outvote a spike
OUTLIER = 1.0  # degrees or dB from the median
LATENCY_S = 0.02  # of an operation, beyond what its device states
ATTEMPTS = 3


class View(Enum):
    """What reaches the combiner, as the routes of the forward and the reflected switch."""

    SUM = (COMBINER, COMBINER)
    FORWARD = (COMBINER, DETECTOR)  # the reflected arm then feeds the power meter
    REFLECTED = (LOAD, COMBINER)


class Operations:
    def __init__(self, circuit: Circuit, run: Procedure, dynamics: Dynamics) -> None:
        self.circuit, self._run, self._dynamics = circuit, run, dynamics
        self._tap_response: Response | None = None
        self.operations = 0
        """Settings and readings so far, the PLL's aside."""
        self._pauses = 0

    def progress(self, percent: float) -> None:
        self._run.progress(percent)

    async def move(self, actuator: Actuator[T], value: T) -> None:
        await self._ask_leave(actuator.move_s)
        if not actuator.is_at(value):
            await actuator.move(value)
            self.operations += actuator is not self.circuit.pll_shifter

    async def show(self, view: View, end: str = SHORT) -> None:
        forward, reflected = view.value
        await self.move(self.circuit.forward_switch, forward)
        await self.move(self.circuit.reflected_switch, reflected)
        await self.move(self.circuit.end_switch, end)

    async def measure_tap_response(self) -> None:
        """With the forward arm alone on view. The power meter is taken to be no slower."""
        meter, shifter = self.circuit.tap_meter, self.circuit.balance_shifter

        async def read_deg() -> float:
            self.operations += 1
            return (await meter.read()).phase_deg

        moves = shifter.moves
        self._tap_response = await self._dynamics.measure_response(
            self._run, shifter, PROBE_DEG, read_deg, meter.spec
        )
        self.operations += shifter.moves - moves

    async def power_dbm(self, readings: int = 1) -> float:
        meter, levels_dbm = self.circuit.power_meter, []
        await self._settle(meter.read)
        for _ in range(readings):
            await self._ask_leave(meter.spec.read_s)
            levels_dbm.append(await meter.read())
        self.operations += readings
        return _steady(levels_dbm)

    async def output(self, readings: int = 1) -> complex:
        """The combiner's output, as an amplitude whose angle is larger if it is later."""
        phase_deg, level_db = await self._read(self.circuit.tap_meter, readings)
        self.operations += readings
        if level_db is None:
            raise CalibrationError("tap_meter measures no amplitude; balancing needs one that does")
        return cmath.rect(10 ** (level_db / 20), math.radians(phase_deg))

    async def output_deg(self) -> float:
        return angle_deg(await self.output(STEADY))

    async def short_deg(self, readings: int = STEADY) -> float:
        return (await self._read(self.circuit.pll_meter, readings))[0]

    async def short_db(self) -> float:
        return (await self._read(self.circuit.pll_meter, 1))[1] or 0.0

    async def in_one_gap(self, job: Callable[[], Awaitable[T]], *, moves: int, readings: int) -> T:
        """Do a job that compares phases, which the cable's drift across a pause would spoil."""
        circuit = self.circuit
        actuators: tuple[ScalarActuator, ...] = (circuit.pll_shifter, *circuit.tap_actuators)
        move_s = max(actuator.move_s for actuator in actuators) + LATENCY_S
        read_s = max(circuit.pll_meter.spec.read_s, circuit.tap_meter.spec.read_s) + LATENCY_S
        settling_s = math.ceil(readings / STEADY + 1) * self._settle_s
        for _ in range(ATTEMPTS):
            await self._ask_leave(moves * move_s + readings * read_s + settling_s)
            pauses = self._pauses
            result = await job()
            if self._pauses == pauses:
                return result
        raise CalibrationError("the beam keeps returning before a measurement is complete")

    async def _read(self, meter: PhaseSensor, readings: int) -> tuple[float, float | None]:
        taken = []
        await self._settle(meter.read)
        for _ in range(readings):
            await self._ask_leave(meter.spec.read_s)
            taken.append(await meter.read())
        phases_deg = [unwrap_deg(reading.phase_deg, taken[0].phase_deg) for reading in taken]
        levels_db = [reading.level_db for reading in taken if reading.level_db is not None]
        return _steady(phases_deg), _steady(levels_db) if levels_db else None

    @property
    def _slowest(self) -> Response | None:
        responses = filter(None, (self._tap_response, self._dynamics.response))
        return max(responses, key=lambda response: response.settling, default=None)

    @property
    def _settle_s(self) -> float:
        return self._dynamics.pace_s * (self._slowest.settling + 1) if self._slowest else 0.0

    async def _settle(self, read: Callable[[], Awaitable[object]]) -> None:
        if self._slowest:
            await self._ask_leave(self._settle_s)
            await self._dynamics.settle(read, self._slowest)

    async def _ask_leave(self, duration_s: float) -> None:
        self._pauses += await self._run.step(duration_s + LATENCY_S)


def angle_deg(wave: complex) -> float:
    return math.degrees(cmath.phase(wave))


def _steady(values: list[float]) -> float:
    centre = median(values)
    return fmean([value for value in values if abs(value - centre) <= OUTLIER] or [centre])
