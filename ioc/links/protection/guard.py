"""Stands between a loop's meter and its law, and lets the law act only on what is confirmed.

Whatever is suspicious (a jump, a gap, movement that no reading bears out, or just time passing)
leads to the same three questions. Does the meter follow a test move? Is the turn certain? Do the
witnesses agree? Any no holds the link, which asks again until all three are yes.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ioc.control.guards import RateBound
from ioc.control.pi import towards
from ioc.links.controller import Context
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.loop.dynamics import Dynamics
from ioc.links.loop.far_end import FarEnd
from ioc.links.protection.jury import Jury
from ioc.links.protection.ledger import Ledger
from ioc.links.protection.path import Path
from ioc.links.protection.trial import STEPPED_NOISES, Trial
from ioc.links.protection.turns import Turns
from ioc.links.protection.witness import Belief
from ioc.links.settings import LoopSettings
from ioc.links.states import Doubt, Unusable

STEADY_S = 0.25  # after a jump, before the readings are used again
ERRATIC_S, ERRATIC_READINGS = 1.5, 4  # without steadying, before the link holds
NOISES = 6
MOVE_ERROR = 0.3  # of a move: what may show as a change of the line
UNTESTED = 1 / 32  # of a turn: how far the line may go without a test
RETRY_S, SLOWEST_RETRY_S, WEARING_RETRY_S = 0.5, 4.0, 60.0
STUDY_S = 60.0
TESTING_SHARE = 0.3  # of the time, at most
MOVED = Doubt("Restoring the stored delay", "An actuator has lost its setting")


class Guard:
    def __init__(
        self, settings: LoopSettings, context: Context, path: Path, far_end: FarEnd
    ) -> None:
        self._settings, self._context, self._clock = settings, context, context.clock
        self._path, self._far_end = path, far_end
        self.dynamics = Dynamics(context)
        self.turns = Turns(path.turn_ps)
        self.jury = Jury(context, path, far_end, self.turns)
        self._trial = Trial(context, path, self.dynamics)
        self._ledger = Ledger()
        self._bound = RateBound(settings.max_drift_ps_per_s, STEADY_S)
        self._unsteady = 0  # readings in a row
        self._fresh = True  # the actuators may have been anywhere since the last reading
        self._side: int | None = None  # of the last test; None if one is needed
        self._seconded = False
        self._trouble: Unusable | None = None
        self._retry_s = self._wait_s = self._routine_s = self._study_s = 0.0
        self._pause_s = 0.0  # that the last routine test earned; a full one may be far longer
        self._wears = self.accepting = False
        self.unresponsive = False
        """The meter does not answer moves as the calibration says it should."""
        context.signals.setting("turn", 0, self.choose_turn).limits = (-10, 10)
        far_end.on_zero = self.ask_again

    @property
    def line_ps(self) -> float:
        return self.turns.line_ps

    @property
    def deadband_ps(self) -> float:
        """The error that an actuator which wears is not moved for."""
        if not self._wears:
            return 0.0
        step_ps = self._trial.step_ps
        return step_ps / 2 + max(step_ps / 10, STEPPED_NOISES * self._trial.noise.rms)

    async def measure(self) -> float | None:
        """The far end as the meter sees it, or None while that is not to be acted on."""
        steady = self._observe(await self._path.read_ps())
        if not self._context.closing:
            self._side = self._far_end.belief = None
            self._ledger.confirmed_ps = self._path.correction_ps
            if self._path.folds and abs(self._measured_ps) > self.turns.doubtful_ps:
                self.turns.lost = True  # only a test move tells whether it goes over the tip
        if not steady:
            self._far_end.belief = None
            await self._bear_with_jump()
            return None
        if self._context.closing and not await self._confirm():
            return None
        return self._measured_ps

    def limit(self, change_ps: float) -> float:
        return self._ledger.limit(change_ps, self._path.correction_ps)

    async def glance(self) -> Belief:
        """One reading, for a calibration. The line is as it says, but nothing is trusted for it."""
        await self.dynamics.settle(self._path.read_ps)
        self.turns.follow(await self._path.read_ps(), self._path.correction_ps)
        return self.jury.belief(self.line_ps)

    async def resume_ps(self) -> float:
        """Where a calibration leaves the far end: where it is, or in doubt where it belongs.

        Ask right after the witnesses, whose word holds only for readings like the one they heard.
        """
        heard = self.jury.belief(self.line_ps)
        least, middle, _, most = sorted([heard, *[await self.glance() for _ in range(3)]])
        doubted = self.unresponsive or self._unsteady or self.turns.in_doubt(middle.line_ps)
        scattered = most.far_end_ps - least.far_end_ps > self._settings.unconfirmed_ps / 2
        return self._far_end.target_ps if doubted or scattered else middle.far_end_ps

    def interrupt(self) -> None:
        """The loop is open, or something else has moved its actuators."""
        self._fresh, self._side, self._far_end.belief = True, None, None

    def restart(self, line_ps: float) -> None:
        """There is a new lock point."""
        self.turns.restart(line_ps)
        self.jury.restart()
        self._bound = RateBound(self._settings.max_drift_ps_per_s, STEADY_S)
        self.calibrated()

    def calibrated(self) -> None:
        self.unresponsive = False
        self.interrupt()
        self.ask_again()

    def ask_again(self) -> None:
        self._retry_s = self._wait_s = 0.0

    def choose_turn(self, turns: int) -> None:
        self.jury.choose(turns)
        self._side = None
        self.ask_again()

    def accept_position(self) -> None:
        if self.unresponsive:
            self._context.calibration.spoil("The meter no longer answers as it was calibrated")
        self.accepting = True

    def save(self) -> dict[str, Any]:
        return {**self.turns.save(), "dynamics": self.dynamics.save()}

    def restore(self, saved: Mapping[str, Any], actuators: Sequence[ScalarActuator]) -> None:
        self.turns.restore(saved)
        self.dynamics.restore(saved.get("dynamics"), actuators)

    @property
    def _measured_ps(self) -> float:
        return self.line_ps + self._ledger.shown_ps

    def _observe(self, reading_ps: float, slack_ps: float = 0.0) -> bool:
        """Whether the line's delay, as this reading has it, is physically possible."""
        ledger, turns, noise, now_s = self._ledger, self.turns, self._trial.noise, self._clock.now()
        if self._fresh:
            self._fresh = False
            self._settle()
        moving_ps = abs(ledger.predict(self._path.correction_ps))
        slack_ps += MOVE_ERROR * moving_ps + ledger.in_flight_ps
        turns.follow(reading_ps, ledger.shown_ps)
        self._trial.note(reading_ps)
        jump_ps = self._settings.jump_ps
        noise_ps = min(NOISES * noise.rms, jump_ps)
        if not self._bound.accept(turns.line_ps, now_s, jump_ps, noise=noise_ps, slack=slack_ps):
            if not self._unsteady:
                self._context.spikes.set(self._context.spikes.value + 1)
                self._context.devices.distrust()  # it may be an actuator that has jumped
            self._unsteady += 1
            noise.interrupt()
            return False
        if self._unsteady and abs(turns.line_ps - turns.steady_ps) > jump_ps:
            self._side = None
            self._retry_s = min(self._retry_s, now_s + RETRY_S)
            self.jury.note_jump()
        elif not self._unsteady:
            self.jury.note_drift(self.dynamics.behind_s)
        self._unsteady, turns.steady_ps = 0, turns.line_ps
        if self._trouble and now_s < self._retry_s - self._wait_s / 2:
            noise.interrupt()  # a late meter may still be showing the last test
        elif moving_ps + ledger.in_flight_ps > max(NOISES * noise.rms, self._settings.lock_ps / 10):
            noise.interrupt()
        else:
            noise.add(turns.line_ps)
        if self.accepting:
            self.accepting = False
            self.restart(self._path.accept(reading_ps, self._far_end.target_ps) - ledger.shown_ps)
            self._context.memory.changed()
        return True

    async def _bear_with_jump(self) -> None:
        since_s, meter = self._bound.since_s or 0.0, self._path.meter.name
        patience_s = ERRATIC_S + self.dynamics.settle_s
        if self._unsteady >= ERRATIC_READINGS and self._clock.now() - since_s > patience_s:
            await self._take_back()
            self._side = None
            raise Doubt(
                f"{meter}: erratic",
                f"{meter}: its readings go on changing by more than jump_ps, or faster than "
                "max_drift_ps_per_s. Look for a loose connector, or a lost frequency lock.",
            )
        if self._trouble and self._context.closing:
            raise self._trouble.with_traceback(None)

    async def _confirm(self) -> bool:
        if self._trouble and self._clock.now() < self._retry_s:
            raise self._trouble.with_traceback(None)
        try:
            confirmed = await self._ask()
        except Unusable as trouble:
            if not self._context.closing:  # it was stopped
                return False
            slowest_s = WEARING_RETRY_S if self._wears else SLOWEST_RETRY_S
            self._wait_s = min(max(1.5 * self._wait_s, RETRY_S), slowest_s)
            self._trouble, self._retry_s = trouble, self._clock.now() + self._wait_s
            self._side = None
            raise
        if confirmed:
            self._trouble, self._wait_s = None, 0.0
        elif self._trouble:
            raise self._trouble.with_traceback(None)
        return confirmed

    async def _ask(self) -> bool:
        turns, jury, ledger = self.turns, self.jury, self._ledger
        if self._side is not None and self._seconded:
            if ledger.confirms(self._measured_ps, self._trial.size_ps):
                jury.trust(turns.line_ps, turns.side)
            untested = abs(turns.line_ps - turns.trusted_ps) > UNTESTED * turns.turn_ps
            if ledger.spent or untested or not await self._routine_test():
                self._side = None
        if self._side is None and not self._unsteady:
            await self._full_test()
        if self._side is None or self._unsteady:
            return False
        if not self._seconded or jury.due():
            self._seconded, self._far_end.belief = False, None
            if self._side != turns.side:
                self.unresponsive = True
                if not await jury.allows_side(self._side):
                    raise self._trial.reversed()
                self.unresponsive = False
            before = turns.line_ps, turns.side
            if not await jury.second(self._side):
                return False
            if (turns.line_ps, turns.side) != before:
                self._bound = RateBound(self._settings.max_drift_ps_per_s, STEADY_S)
                self._trial.noise.interrupt()
                self._settle()
            self._seconded = True
        self._far_end.belief = None if jury.distorted else jury.belief(turns.line_ps)
        return True

    async def _routine_test(self) -> bool:
        started_s, period_s = self._clock.now(), self._settings.response_period_s
        if not period_s or self._wears or started_s < self._routine_s:
            return True
        hidden = any(leg.hidden for leg in self._path.legs)
        if hidden and self._ledger.owed_ps > self._ledger.budget_ps / 4:
            return False  # the other actuator has gone far enough on trust
        await self._let_moves_show()
        if not await self._trial.routine(self.turns.side):
            return False
        confirmed_ps = self._ledger.confirmed_ps
        self._pause_s = (self._clock.now() - started_s) / TESTING_SHARE
        self._end_test(started_s)
        if hidden:
            self._ledger.confirmed_ps = confirmed_ps
        if not self._unsteady:
            self.jury.trust(self.line_ps, self.turns.side)
        return True

    async def _full_test(self) -> None:
        started_s, ledger, trial = self._clock.now(), self._ledger, self._trial
        self._seconded = False
        for leg in self._path.legs:
            if await leg.actuator.read_back():
                self._context.devices.count_displacement()
                raise leg.actuator.contest or MOVED
        wanted_ps = self._far_end.target_ps - self._measured_ps  # a test had best go that way
        if self.dynamics.response and abs(wanted_ps) > 2 * self._settings.lock_ps:
            self._context.uncertain.set(True)
        if self.unresponsive and started_s >= self._study_s:
            self._study_s = started_s + STUDY_S
            if not await trial.study(wanted_ps) and not self._wears:
                self._study_s = self._clock.now() + 2 * SLOWEST_RETRY_S
        await self._let_moves_show(ledger.budget_ps)  # a jump's tail would bend the test too
        try:
            side = await trial.full(ledger.confirmed_ps - self._path.correction_ps or wanted_ps)
        except Unusable:
            self.unresponsive = trial.failed
            self.turns.forget()
            with suppress(Unusable):
                await self._take_back()
            raise
        self.unresponsive, self._study_s = False, 0.0
        self._end_test(started_s)
        self._side = None if self._unsteady else side

    async def _let_moves_show(self, least_ps: float = 0.0) -> None:
        """The readings must have caught up, to within their noise."""
        behind_ps = max(least_ps, self._ledger.in_flight_ps)
        await self.dynamics.catch_up(self._path.read_ps, behind_ps / self._trial.noise.rms)

    def _end_test(self, started_s: float) -> None:
        now_s, settings = self._clock.now(), self._settings
        took_s = now_s - started_s
        self._routine_s = now_s + max(settings.response_period_s, self._pause_s)
        self._context.testing_s += took_s
        self._settle()
        self._trial.noise.interrupt()
        before_ps, reach_ps = self.line_ps, settings.max_drift_ps_per_s * took_s
        self._observe(self._trial.reading_ps, reach_ps)
        self._ledger.confirms(self._measured_ps, math.inf)  # the next move counts from this reading
        self._ledger.grant(min(abs(self.line_ps - before_ps), reach_ps))
        self._trial.noise.interrupt()

    def _settle(self) -> None:
        self._ledger.settle(self._path.correction_ps, self.dynamics.in_cycles)
        self._ledger.budget_ps = max(self._settings.unconfirmed_ps, 2.2 * self._trial.step_ps)
        self._wears = self._trial.wears

    async def _take_back(self) -> None:
        """Undo what has not been confirmed, at the slew limit.

        Only a confirmed reading can have led to more than the budget, and that may stand.
        """
        pace_s, path, ledger = self.dynamics.pace_s, self._path, self._ledger
        goal_ps = towards(path.correction_ps, ledger.confirmed_ps, ledger.budget_ps)
        way_ps = abs(goal_ps - path.correction_ps)
        for left in range(math.ceil(way_ps / (self._settings.slew_ps_per_s * pace_s)), 0, -1):
            await self._clock.sleep(pace_s)
            if self._context.closing:
                await path.shift((goal_ps - path.correction_ps) / left)
        ledger.confirmed_ps = path.correction_ps
