"""Finds the sign and gain of the shifter pair from a short scan."""

from dataclasses import dataclass
from statistics import linear_regression, median

from drivers.clock import Clock
from ioc.control.phase import unwrap_deg
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.loop.shifter_lock import ShifterLock
from ioc.links.states import CalibrationError
from ioc.links.supervision.procedure import Procedure

POINTS = 9
READINGS = 3  # at each point: their median outvotes a spike
READING_S = 0.1  # between them
PLAUSIBLE_GAIN = (0.2, 5.0)
WORST_RESIDUAL = 0.05  # of the phase that the scan spans


@dataclass(frozen=True)
class Scan:
    gain: float  # true degrees of one shifter for each nominal degree
    settings_deg: tuple[float, ...]
    round_trips_deg: tuple[float, ...]


class Scanner:
    def __init__(self, lock: ShifterLock, shifter: ScalarActuator, clock: Clock) -> None:
        self._read, self._shifter, self._clock = lock.read_deg, shifter, clock
        self._dynamics = lock.guard.dynamics
        reading_s = READINGS * (lock.meter.spec.read_s + READING_S) + self._dynamics.settle_s
        self._point_s = shifter.move_s + reading_s

    async def scan(self, run: Procedure, span_deg: float) -> Scan:
        """Step the shifters across their present setting, and come back to it."""
        await run.step((POINTS + 2) * self._point_s)  # in one gap, or drift would bend the line
        spec, start_deg = self._shifter.spec, self._shifter.position
        low_deg, high_deg = (
            max(spec.low, start_deg - span_deg),
            min(spec.high, start_deg + span_deg),
        )
        settings_deg: list[float] = []
        round_trips_deg: list[float] = []
        for point in range(POINTS):
            await run.step(self._point_s, 100 * point / POINTS)
            setting_deg = low_deg + (high_deg - low_deg) * point / (POINTS - 1)
            settings_deg.append(await self._shifter.move(setting_deg))
            phase_deg = await self.steady_phase_deg()
            round_trips_deg.append(unwrap_deg(phase_deg, (round_trips_deg or [phase_deg])[-1]))
        await self._shifter.move(start_deg)
        return _fit(settings_deg, round_trips_deg)

    async def steady_phase_deg(self) -> float:
        await self._dynamics.settle(self._read)
        phases_deg = []
        for _ in range(READINGS):
            await self._clock.sleep(READING_S)
            phases_deg.append(await self._read())
        return median(unwrap_deg(phase_deg, phases_deg[0]) for phase_deg in phases_deg)


def _fit(settings_deg: list[float], round_trips_deg: list[float]) -> Scan:
    span_deg = max(settings_deg) - min(settings_deg)
    if not span_deg:
        raise CalibrationError("the shifter's step is larger than the scan; raise scan_deg")
    slope, intercept_deg = linear_regression(settings_deg, round_trips_deg)
    gain = slope / 2  # the signal crosses both shifters
    if not PLAUSIBLE_GAIN[0] <= abs(gain) <= PLAUSIBLE_GAIN[1]:
        raise CalibrationError(
            f"the phase follows the shifter with a gain of {gain:.2f}, not about ±1; "
            "check its cable and its curve"
        )
    residual_deg = max(
        abs(round_trip_deg - intercept_deg - slope * setting_deg)
        for setting_deg, round_trip_deg in zip(settings_deg, round_trips_deg, strict=True)
    )
    if residual_deg > WORST_RESIDUAL * abs(slope) * span_deg:
        raise CalibrationError(
            f"the scan is {residual_deg:.2f} deg off a straight line; "
            "try again, or raise scan_deg if the meter is noisy or coarse"
        )
    return Scan(gain, tuple(settings_deg), tuple(round_trips_deg))
