"""Cancels the forward wave that leaks into the reflected arm, by its power on the load."""

import cmath
import math
from abc import ABC, abstractmethod

import numpy as np

from ioc.control.phase import unwrap_deg
from ioc.links.interferometer.circuit import middle, within_reach
from ioc.links.interferometer.operations import STEADY, Operations, View, angle_deg
from ioc.links.interferometer.settings import LOAD
from ioc.links.states import CalibrationError

DB_PER_NEPER = 20 / math.log(10)
KEEP_DB = 1.0  # a null this far under the requirement is left alone
AIM_DB = 5.0  # and a new one is taken this far under it
LOST_DB = 6.0  # one this far over it is sought afresh
OPENING_DB = 10.0  # above the least attenuation: where the search for a lost null begins
MOST_TRIALS = 150
MOST_CIRCLES = 6
PROOF_DB, PROOF_DEG = 20.0, 60.0  # either undoes a null
THIRDS_DEG = (-120.0, 0.0, 120.0)


class Nulling(ABC):
    def __init__(self, ops: Operations, null_dbc: float) -> None:
        self._ops, self._null_dbc = ops, null_dbc
        self._attenuator, self._shifter = ops.circuit.null_attenuator, ops.circuit.null_shifter
        self._leak_dbm: float | None = None  # with no nulling
        self._reflected_dbm = 0.0
        self.depth_dbc = 0.0
        """As last measured."""

    async def measure(self, readings: int = STEADY) -> float:
        await self._ops.show(View.FORWARD)
        self._reflected_dbm = await self._ops.power_dbm(readings)
        await self._ops.show(View.FORWARD, LOAD)
        self.depth_dbc = await self._ops.power_dbm(readings) - self._reflected_dbm
        return self.depth_dbc

    async def improve(self) -> bool:
        """Bring the leak under the requirement, as far as can be. False if it was so already."""
        if self._leak_dbm is None:  # or the nulling arm might cancel the reflected wave itself
            await self._ops.move(self._attenuator, self._attenuator.spec.high)
        if await self.measure(1) <= self._null_dbc - KEEP_DB:
            return False
        required_dbm = self._reflected_dbm + self._null_dbc
        level_dbm = self._reflected_dbm + self.depth_dbc
        if self._leak_dbm is None:
            self._leak_dbm = level_dbm
            level_dbm = await self._open(level_dbm)
        level_dbm = await self._refine(level_dbm, required_dbm - AIM_DB, self._leak_dbm)
        if level_dbm > required_dbm + LOST_DB:
            self._leak_dbm = await self._try(self._attenuator.spec.high, self._shifter.position)
            level_dbm = await self._open(self._leak_dbm)
            level_dbm = await self._refine(level_dbm, required_dbm - AIM_DB, self._leak_dbm)
        self.depth_dbc = level_dbm - self._reflected_dbm
        return True

    async def prove(self) -> None:
        """An arm that is stuck at a good null would seem to have found it, at any setting."""
        attenuator, shifter = self._attenuator, self._shifter
        null, null_dbm = self._settings, self._reflected_dbm + self.depth_dbc
        turn_deg = math.copysign(PROOF_DEG, middle(shifter) - shifter.position)
        trials = {attenuator: (null[0] + PROOF_DB, null[1]), shifter: (null[0], null[1] + turn_deg)}
        if attenuator.position > middle(attenuator):  # the arm is too weak for its phase to show
            trials = {attenuator: (attenuator.spec.low + OPENING_DB, null[1])}
        await self._ops.show(View.FORWARD, LOAD)
        for actuator, trial in trials.items():
            if await self._try(*trial) < null_dbm + KEEP_DB:
                raise CalibrationError(f"the leak does not follow {actuator.name}; check it")
        await self._go(*null)

    @abstractmethod
    async def _open(self, leak_dbm: float) -> float:
        """From full attenuation, get near the null. Returns the level there."""

    @abstractmethod
    async def _refine(self, level_dbm: float, goal_dbm: float, leak_dbm: float) -> float:
        """From the present level, go down to the goal. Returns the level reached."""

    @property
    def _settings(self) -> tuple[float, float]:
        return self._attenuator.position, self._shifter.position

    async def _go(self, loss_db: float, setting_deg: float) -> None:
        await self._ops.move(self._attenuator, loss_db)
        await self._ops.move(self._shifter, setting_deg)

    async def _try(self, loss_db: float, setting_deg: float) -> float:
        await self._go(loss_db, setting_deg)
        return await self._ops.power_dbm()

    @property
    def _finest(self) -> float:
        """The smallest relative change of the nulling wave that is worth trying."""
        steps = self._attenuator.spec.step / DB_PER_NEPER, math.radians(self._shifter.spec.step)
        return max(min(steps), 1e-4)


class CoordinateSearch(Nulling):
    """Tunes the shifter and the attenuator in turn, with ever smaller steps."""

    async def _open(self, leak_dbm: float) -> float:
        loss_db = self._attenuator.spec.low + OPENING_DB
        settings_deg = [middle(self._shifter) + turn_deg for turn_deg in range(-150, 180, 60)]
        levels = [(await self._try(loss_db, at_deg), at_deg) for at_deg in settings_deg]
        level_dbm, setting_deg = min(levels)
        await self._go(loss_db, setting_deg)
        return level_dbm

    async def _refine(self, level_dbm: float, goal_dbm: float, leak_dbm: float) -> float:
        best, trials = self._settings, 0
        size = min(0.5, 0.7 * 10 ** ((level_dbm - leak_dbm) / 20))  # relative to the nulling wave
        while level_dbm > goal_dbm and size >= self._finest / 2 and trials < MOST_TRIALS:
            start = best
            for step_db, step_deg in ((0.0, math.degrees(size)), (DB_PER_NEPER * size, 0.0)):
                for sign in (1, -1):
                    if level_dbm <= goal_dbm:
                        break
                    setting_deg = within_reach(self._shifter, best[1] + sign * step_deg)
                    trial_dbm = await self._try(best[0] + sign * step_db, setting_deg)
                    trials += 1
                    if trial_dbm < level_dbm and self._settings != best:
                        best, level_dbm = self._settings, trial_dbm
                        break
            if best == start:
                size /= 2
        await self._go(*best)
        return level_dbm


class LeastSquares(Nulling):
    """The power is a paraboloid in the nulling wave, so a centre and a circle give its minimum.

    A mirror image is one too, so the shifter's sign does not matter. Its errors and the
    attenuator's do, but less on each smaller circle.
    """

    _steepness = 1.0  # mW for a nulling wave of 1

    async def _open(self, leak_dbm: float) -> float:
        loss_db, centre_deg = self._attenuator.spec.low + OPENING_DB, middle(self._shifter)
        circle = [(loss_db, centre_deg + turn_deg) for turn_deg in THIRDS_DEG]
        return await self._descend(leak_dbm, circle, centre_deg)

    async def _refine(self, level_dbm: float, goal_dbm: float, leak_dbm: float) -> float:
        best_dbm, best = level_dbm, self._settings
        for _ in range(MOST_CIRCLES):
            if best_dbm <= goal_dbm:
                break
            centre, centre_deg = self._wave(), self._shifter.position
            distance = math.sqrt(10 ** (level_dbm / 10) / self._steepness)
            radius = max(distance, 3 * self._coarsest * abs(centre))
            circle = [
                self._settings_for(
                    centre + cmath.rect(radius, math.radians(centre_deg + turn_deg)), centre_deg
                )
                for turn_deg in THIRDS_DEG
            ]
            level_dbm = await self._descend(level_dbm, circle, centre_deg)
            best_dbm, best = min((best_dbm, best), (level_dbm, self._settings))
        await self._go(*best)
        return best_dbm

    async def _descend(
        self, level_dbm: float, circle: list[tuple[float, float]], near_deg: float
    ) -> float:
        centre = self._wave()
        offsets, levels_dbm = [0j], [level_dbm]
        for settings in circle:
            levels_dbm.append(await self._try(*settings))
            offsets.append(self._wave() - centre)  # as read back: an actuator may be at its end
        radius = max(abs(offset) for offset in offsets) or 1.0
        points = np.divide(offsets, radius)
        terms = np.column_stack((abs(points) ** 2, points.real, points.imag, np.ones(len(points))))
        curvature, along, across, _ = np.linalg.lstsq(
            terms, np.power(10, np.divide(levels_dbm, 10)), rcond=None
        )[0].tolist()
        if curvature > 0:
            self._steepness = curvature / radius**2
            lowest = centre - radius * complex(along, across) / (2 * curvature)
        else:
            lowest = centre + offsets[levels_dbm.index(min(levels_dbm))]
        loss_db, setting_deg = self._settings_for(lowest, near_deg)
        return await self._try(loss_db, within_reach(self._shifter, setting_deg))

    @property
    def _coarsest(self) -> float:
        steps = self._attenuator.spec.step / DB_PER_NEPER, math.radians(self._shifter.spec.step)
        return max(steps)

    def _wave(self) -> complex:
        loss_db, setting_deg = self._settings
        return cmath.rect(10 ** (-loss_db / 20), math.radians(setting_deg))

    def _settings_for(self, wave: complex, near_deg: float) -> tuple[float, float]:
        loss_db = -20 * math.log10(abs(wave)) if wave else self._attenuator.spec.high
        return loss_db, unwrap_deg(angle_deg(wave), near_deg)
