"""The single operations of a calibration. Each asks leave first, so any may wait for a gap."""

import cmath
import math
from collections.abc import Awaitable, Callable
from enum import Enum
from statistics import fmean, median
from typing import TypeVar

from ioc.control.phase import unwrap_deg
from ioc.links.interferometer.devices import Devices
from ioc.links.interferometer.settings import COMBINER, DETECTOR, LOAD, SHORT
from ioc.links.movers import Drive, Mover
from ioc.links.probes import PhaseProbe
from ioc.links.procedure import Procedure
from ioc.links.states import CalibrationError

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


class Bench:
    def __init__(self, devices: Devices, run: Procedure) -> None:
        self.devices, self._run = devices, run
        self.operations = 0
        """Settings and readings so far, the PLL's aside."""
        self._pauses = 0

    def progress(self, percent: float) -> None:
        self._run.progress(percent)

    async def move(self, mover: Mover[T], value: T) -> None:
        await self._ask_leave(mover.move_s)
        if not mover.is_at(value):
            await mover.move(value)
            self.operations += mover is not self.devices.pll_shifter

    async def show(self, view: View, end: str = SHORT) -> None:
        forward, reflected = view.value
        await self.move(self.devices.forward_switch, forward)
        await self.move(self.devices.reflected_switch, reflected)
        await self.move(self.devices.end_switch, end)

    async def power_dbm(self, readings: int = 1) -> float:
        meter, levels_dbm = self.devices.power_meter, []
        for _ in range(readings):
            await self._ask_leave(meter.spec.read_s)
            levels_dbm.append(await meter.read())
        self.operations += readings
        return _steady(levels_dbm)

    async def output(self, readings: int = 1) -> complex:
        """The combiner's output, as an amplitude whose angle is larger if it is later."""
        phase_deg, level_db = await self._read(self.devices.tap_meter, readings)
        self.operations += readings
        if level_db is None:
            raise CalibrationError("tap_meter measures no amplitude; balancing needs one that does")
        return cmath.rect(10 ** (level_db / 20), math.radians(phase_deg))

    async def output_deg(self) -> float:
        return angle_deg(await self.output(STEADY))

    async def short_deg(self, readings: int = STEADY) -> float:
        return (await self._read(self.devices.pll_meter, readings))[0]

    async def in_one_gap(self, job: Callable[[], Awaitable[T]], *, moves: int, readings: int) -> T:
        """Do a job that compares phases, which the cable's drift across a pause would spoil."""
        devices = self.devices
        drives: tuple[Drive, ...] = (devices.pll_shifter, *devices.tap_drives)
        move_s = max(drive.move_s for drive in drives) + LATENCY_S
        read_s = max(devices.pll_meter.spec.read_s, devices.tap_meter.spec.read_s) + LATENCY_S
        for _ in range(ATTEMPTS):
            await self._ask_leave(moves * move_s + readings * read_s)
            pauses = self._pauses
            result = await job()
            if self._pauses == pauses:
                return result
        raise CalibrationError("the beam keeps returning before a measurement is complete")

    async def _read(self, meter: PhaseProbe, readings: int) -> tuple[float, float | None]:
        taken = []
        for _ in range(readings):
            await self._ask_leave(meter.spec.read_s)
            taken.append(await meter.read())
        phases_deg = [unwrap_deg(reading.phase_deg, taken[0].phase_deg) for reading in taken]
        levels_db = [reading.level_db for reading in taken if reading.level_db is not None]
        return _steady(phases_deg), _steady(levels_db) if levels_db else None

    async def _ask_leave(self, duration_s: float) -> None:
        self._pauses += await self._run.step(duration_s + LATENCY_S)


def angle_deg(wave: complex) -> float:
    return math.degrees(cmath.phase(wave))


def _steady(values: list[float]) -> float:
    centre = median(values)
    return fmean([value for value in values if abs(value - centre) <= OUTLIER] or [centre])
