"""One end of the star: its error, the delay that it should apply, and its state."""

import math

from ioc.control.guards import LockDetector
from ioc.control.pi import PI, towards
from ioc.links.controller import Context, Part
from ioc.links.loop.feedforward import Scheme
from ioc.links.protection.witness import MONITOR_ADVICE, Belief
from ioc.links.settings import LONGEST_CYCLE
from ioc.links.star.display import BranchDisplay
from ioc.links.star.generator import Generator
from ioc.links.star.settings import StarSettings
from ioc.links.star.track import Track
from ioc.links.states import Method, State, Unusable, Verdict

LEAD = 1.8  # times unconfirmed_ps: enough for a monitor to tell that the end has not moved
REWRITE_STEPS = 0.55  # just over a half, so that noise does not toggle a word
DISABLED = Verdict(State.OFF, "Disabled")
UNMEASURED = Verdict(State.ACQUIRING, "Waiting for a measurement")
SETTLING = Verdict(State.ACQUIRING, "Waiting for the error to settle")
LOCKED = Verdict(State.LOCKED)
STRAYED = Verdict(
    State.HOLDING, "Restoring settings: needs Run", "its DDS are not as they were left: needs Run"
)


class Branch:
    def __init__(self, name: str, settings: StarSettings, context: Context) -> None:
        self.name, self._settings, self._context = name, settings, context
        self._published = settings.method is Method.PUBLISHED
        signals = context.signals.scope(name)
        self.track = Track(name, predicts=not self._published, jump_ps=settings.jump_ps)
        self.generator = Generator(name, settings, context.devices, signals, context.clock)
        self.display = BranchDisplay(f"{context.name} {name}", signals, self.track)
        self._enable = signals.setting("enable", True)
        self._offset = signals.setting("offset_ps", 0.0, context.check_offset)
        self._offset.limits = context.setpoint.limits
        context.parts.append(Part("star_branch", name))
        self.far_end = context.far_end(
            Scheme.NONE if self._published else Scheme.FULL,
            scope=name,
            setpoint_ps=self._setpoint_ps,
        )
        self._law = PI(settings.period_s)
        self._lock = LockDetector(settings.lock_ps, settings.lock_s)
        self.zero_ps = 0.0
        """What an operator has taken off its error, to accept the end where it was."""
        self._accepting = False
        self.error_ps: float | None = None  # None while it cannot be known
        self.trouble: Unusable | None = None
        self.obstacle: Verdict | None = None  # to a realignment
        self.verdict = UNMEASURED
        self._delay_ps = 0.0
        self._aim_ps: float | None = None  # what the words should apply; None while not steered
        self._seconded: tuple[Belief, float] | None = (
            None  # the monitor's last word, and where it saw the end
        )
        self._carry_ps: float | None = None  # None while the rounding is not carried
        self._known_setpoint_ps = self._setpoint_ps()
        self.track.end = self
        self._enable.listen(self._follow_enable)
        self._offset.listen(self._follow_setpoint)
        context.setpoint.listen(self._follow_setpoint)

    def observe(self, now_s: float) -> None:
        """Renew the error from the latest measurement and the words."""
        track, generator = self.track, self.generator
        if not track.enabled:
            generator.let_go()
        contest = generator.contest if self._context.closing else None
        self.trouble = (track.trouble or generator.trouble or contest) if track.enabled else None
        measured = track.enabled and track.current
        if measured:
            self._delay_ps = track.predict_ps(now_s)
        if generator.known:
            generator.locate(-self._delay_ps)
        if generator.displaced:
            generator.displaced = False
            self.far_end.follow_departure(by_hand=False)
            self._aim_ps = self._carry_ps = None
        if measured and generator.known and not self.trouble:
            self.error_ps = self._delay_ps + self._mean_applied_ps - self._target_ps
            if self._accepting:
                self._accept(self.error_ps)
            if self.far_end.witness:
                self._follow_monitor()
        else:
            self.error_ps = None
            self.release()
        self.display.show_measurement(self.error_ps, self.trouble, self.track.origin_ps)

    def release(self) -> None:
        """Keep the words still, and start afresh from them later."""
        self._aim_ps = self._carry_ps = self.obstacle = None
        self._lock.restart()
        self.far_end.note(None)
        self.far_end.belief = None

    def accept_position(self) -> None:
        self._accepting = self.track.forgiven = self.track.enabled
        self.track.interrupt()
        if self.far_end.witness:
            self.far_end.witness.restart()

    @property
    def correction_ps(self) -> float | None:
        """Counted from the first alignment, as the fibre's whole delay would hide any change."""
        if not self.generator.known:
            return None
        since_ps = self._mean_applied_ps + (self.track.origin_ps or 0.0)
        return math.remainder(since_ps, self.generator.span_ps)

    @property
    def misaligned(self) -> bool:
        """So far out that slewing would take minutes, and that no set point can be the reason."""
        settings = self._settings
        if self.error_ps is None:
            return False
        return self.track.origin_ps is None or (
            abs(self.error_ps) > settings.realign_ps
            and abs(self._delay_ps + self.generator.applied_ps - self.zero_ps)
            > settings.realign_ps + 2 * settings.setpoint_limit_ps
        )

    async def align(self) -> None:
        """Subtract the whole delay in one step, which disturbs the output."""
        self.release()
        await self.generator.apply(self._rounded_ps(self._target_ps - self._delay_ps))
        self.far_end.follow_departure(by_hand=False)
        if self.track.origin_ps is None and not (
            self.generator.trouble or self.generator.displaced
        ):
            self.track.origin_ps = self._delay_ps
            if self.far_end.witness:
                self.far_end.witness.restart()
            self._context.memory.changed()

    def steer(self, error_ps: float, elapsed_s: float, now_s: float, *, carries: bool) -> None:
        """Move the aim towards the measured delay, within the slew limit."""
        settings, gains = self._settings, self._context.gains
        if self._aim_ps is None:
            self._aim_ps, self.obstacle = self.generator.applied_ps, None
            self._law.restart()
            self._seconded = None
            self.generator.settle()
        self._carry_ps = (self._carry_ps or 0.0) if carries else None
        behind_ps = self._delay_ps + self._aim_ps - self._target_ps
        elapsed_s = min(elapsed_s, LONGEST_CYCLE * settings.period_s)
        if self._published:
            change_ps = -behind_ps
        else:
            change_ps = self._law.change(behind_ps, gains.kp.value, gains.ki.value, elapsed_s)
            change_ps -= self.track.drift_ps_per_s * elapsed_s
        largest_ps = settings.slew_ps_per_s * elapsed_s
        self._aim_ps = self._on_trust(towards(self._aim_ps, self._aim_ps + change_ps, largest_ps))
        self.far_end.note(error_ps if self._lock.update(error_ps, now_s) else None)

    def next_word_ps(self) -> float | None:
        """The delay to write now, or None if the present words are the right ones."""
        generator, wanted_ps = self.generator, self._aim_ps
        if wanted_ps is None or generator.trouble or generator.displaced or not self.track.current:
            return None
        if self._carry_ps is not None:
            wanted_ps += self._carry_ps
        word_ps = None
        if abs(wanted_ps - generator.applied_ps) > REWRITE_STEPS * generator.step_ps:
            word_ps = self._rounded_ps(wanted_ps)
        if self._carry_ps is not None:
            self._carry_ps = wanted_ps - (generator.applied_ps if word_ps is None else word_ps)
        return word_ps

    def judge(self, open_loop: Verdict | None, *, all_blind: bool = False) -> None:
        """Show the state. `open_loop` is that of a healthy branch, if the loop is not closed."""
        trouble = self.trouble or self.generator.trouble
        if not self.track.enabled:
            self.verdict = DISABLED
        elif open_loop and open_loop.state in (State.OFF, State.CONNECTING, State.FAULT):
            self.verdict = open_loop
        elif trouble:
            self.verdict = Verdict(State.HOLDING, trouble.reason, trouble.detail, trouble.quality)
        elif open_loop:
            strayed = self.generator.strayed and self._context.calibration.usable
            self.verdict = STRAYED if strayed and open_loop.state is State.MONITORING else open_loop
        elif self.error_ps is None or self._outdated:
            self.verdict = UNMEASURED
            self._lock.restart()
        else:
            self.verdict = self.obstacle or (LOCKED if self._locked else SETTLING)
        self.display.show_correction(self.correction_ps, self.generator.trouble)
        self.display.show_state(self.verdict, shared=all_blind or self.verdict is open_loop)

    @property
    def _mean_applied_ps(self) -> float:
        """While the rounding is carried, the word alternates about the aim."""
        if self._carry_ps is None or self._aim_ps is None:
            return self.generator.applied_ps
        return self._aim_ps

    @property
    def _outdated(self) -> bool:
        """In a slow round, a monitor knows of a step long before the branch's next visit."""
        monitor = self.far_end.witness
        objects = bool(monitor and monitor.objects and not self.obstacle)
        return objects or self._context.clock.now() > self.track.overdue_s

    @property
    def _locked(self) -> bool:
        monitor = self.far_end.witness
        return self._lock.locked and (self.verdict is LOCKED or not (monitor and monitor.swearing))

    @property
    def _target_ps(self) -> float:
        return self.far_end.target_ps + self.zero_ps

    def _on_trust(self, aim_ps: float) -> float:
        """Only a monitor sees a DDS move. Where there is one, the words wait for it."""
        monitor = self.far_end.witness
        if (
            not (monitor and monitor.sworn and self.far_end.out_of_loop.good)
            or self._aim_ps is None
        ):
            return aim_ps
        if self._seconded is None or self._seconded[0] is not monitor.agreed:
            self._seconded = monitor.agreed, self._aim_ps + monitor.residual_ps
        allowed_ps = towards(self._seconded[1], aim_ps, LEAD * self._settings.unconfirmed_ps)
        monitor.uneasy |= allowed_ps != aim_ps
        return allowed_ps

    def _accept(self, error_ps: float) -> None:
        self.zero_ps, self.error_ps, self._accepting = self.zero_ps + error_ps, 0.0, False
        self._context.memory.changed()

    def subtracts(self, delay_ps: float) -> bool:
        generator = self.generator
        if not generator.known or generator.strayed:
            return False
        off_ps = math.remainder(
            delay_ps + generator.applied_ps - self._target_ps, generator.span_ps
        )
        return abs(off_ps) <= self._settings.realign_ps

    def _belief(self, delay_ps: float) -> Belief:
        far_end_ps = delay_ps + self.generator.applied_ps
        return Belief(math.remainder(far_end_ps, self.generator.span_ps), delay_ps)

    def _follow_monitor(self) -> None:
        self.far_end.belief = self._belief(self._delay_ps) if self._aim_ps is not None else None

    async def vouches(self, delay_ps: float) -> bool:
        monitor = self.far_end.witness
        heard = await self._hear(delay_ps) if monitor and monitor.sworn else None
        return bool(monitor and heard and monitor.fits(*heard))

    async def allows(self, delay_ps: float) -> bool:
        monitor = self.far_end.witness
        if monitor is None or not (monitor.due(delay_ps) and self._context.calibration.usable):
            return True
        if (heard := await self._hear(delay_ps)) is None or monitor.agrees(*heard):
            return True
        monitor.uneasy = True
        if monitor.insists(*heard[:2]):
            advice = f"Check the DDS too. {MONITOR_ADVICE} If the end is right, AcceptHere."
            raise monitor.refuse("meter", *heard[:2], advice)
        return False

    async def _hear(self, delay_ps: float) -> tuple[float, Belief, float] | None:
        """The monitor's reading, what it should go with, and how far the words moved meanwhile."""
        monitor, generator = self.far_end.witness, self.generator
        await generator.audit(0.0)
        if not (monitor and generator.known) or generator.strayed or self.track.origin_ps is None:
            return None
        generator.locate(-delay_ps)
        before_ps, value_ps = generator.applied_ps, await monitor.read()
        if value_ps is None:
            monitor.pass_over(delay_ps)
            return None
        return value_ps, self._belief(delay_ps), abs(generator.applied_ps - before_ps)

    def _rounded_ps(self, delay_ps: float) -> float:
        return round(delay_ps / self.generator.step_ps) * self.generator.step_ps

    def _setpoint_ps(self) -> float:
        return self._context.setpoint.value + self._offset.value

    def _follow_enable(self) -> None:
        if self._enable.value != self.track.enabled:
            self.track.enabled = self._enable.value
            self.track.interrupt()
            if self.track.enabled:
                self._context.planned_move.set(True)

    def _follow_setpoint(self) -> None:
        before_ps, self._known_setpoint_ps = self._known_setpoint_ps, self._setpoint_ps()
        if self.track.enabled and abs(self._known_setpoint_ps - before_ps) > self._settings.lock_ps:
            self._lock.restart()
            self.far_end.note(None)
            self._context.planned_move.set(True)
            if self.verdict is LOCKED:
                self.judge(None)
