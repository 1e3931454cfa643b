"""One ordinary cycle of a link: check the actuators, measure, correct, and judge the result."""

from ioc.control.guards import LockDetector
from ioc.links.controller import Context, Controller
from ioc.links.loop.stability import Stability
from ioc.links.signals import Quality, Refused, Signal
from ioc.links.states import Doubt, Mode, State, Unusable, Verdict
from ioc.links.supervision.status import Status

RESUME_CYCLES = 3  # good ones in a row, before a held link moves again
BLIND_S = 0.6
LARGEST_TOLERANCE_PS = 1e9
UNREACHABLE = (Quality.DISCONNECTED, Quality.TIMEOUT, Quality.GARBLED)
LOCKED = Verdict(State.LOCKED)
MONITORING = Verdict(State.MONITORING, "Mode is Monitor: the loop is open")
SETTLING = Verdict(State.ACQUIRING, "Waiting for the error to settle")
TO_SETPOINT = Verdict(State.ACQUIRING, "Moving to the set point")
UNSEEN = Verdict(State.ACQUIRING, "Waiting for a measurement")
AT_LIMIT = Verdict(State.ACQUIRING, "Actuator at its limit")


class Regulator:
    def __init__(self, context: Context, controller: Controller, status: Status) -> None:
        self._context, self._controller = context, controller
        self._calibration, self._status = context.calibration, status
        settings, signals = context.settings, context.signals
        self._lock = LockDetector(settings.lock_ps, settings.lock_s)
        self._stability = Stability(signals.scope("stability"), settings.period_s)
        self._error: Signal[float] = signals.reading("error_ps")
        self._in_spec: Signal[bool] = signals.reading("in_spec")
        self._correction: Signal[float] = signals.value("correction_ps")
        self._headroom: Signal[float] = signals.value("headroom_percent")
        self._tolerance = signals.setting("tolerance_ps", settings.tolerance_ps, _check_tolerance)
        self._tolerance.limits = (0.0, LARGEST_TOLERANCE_PS)
        self._single_end = controller.far_ends.get("")
        self._connected = False
        self._memory_in_doubt = False
        self._blind_cycles, self._blind_s = 0, 0.0
        self._good_cycles = 0
        self._corrected_s: float | None = None  # None while the loop is open
        self._to_setpoint = False
        self._setpoint_ps = context.setpoint.value
        context.setpoint.listen(self._follow_setpoint)
        context.planned_move.listen(self._leave_lock)
        context.uncertain.listen(self._lose_sight)

    @property
    def ready(self) -> bool:
        """Whether the inputs have been usable for long enough to act on."""
        return self._good_cycles >= RESUME_CYCLES

    def made_for(self) -> dict[str, str]:
        settings = self._context.settings
        link = {"method": settings.method.value, "frequency_hz": f"{settings.frequency_hz:.12g}"}
        return link | self._context.devices.identities()

    async def cycle(self) -> None:
        try:
            await self.prepare(may_move=self._context.mode.value is Mode.RUN)
            error_ps = await self._controller.measure()
            if self.ready:
                await self._act(error_ps)
            else:
                self._count_good_cycle()
        except Unusable as trouble:
            self.hold(trouble)
        self.show_actuators()

    async def prepare(self, *, may_move: bool) -> None:
        """Learn where the actuators are, serve operators, and get to the operating point."""
        devices = self._context.devices
        if devices.manual.pending:
            await devices.manual.serve()
        running = self._context.mode.value is Mode.RUN
        if await devices.audit(keeps_point=running or self._calibration.usable):
            self._start_afresh()
        if not self.ready:
            self._calibration.compare(self.made_for())
        if devices.point.recalled:
            await self._question_memory()
        if await devices.point.ensure(may_move=may_move):
            self._start_afresh()

    def hold(self, trouble: Unusable) -> None:
        if self._good_cycles:
            self._context.devices.distrust()
        self._good_cycles = 0
        self.suspend(trouble.quality)
        connecting = not self._connected and trouble.quality in UNREACHABLE
        connecting &= not isinstance(trouble, Doubt)
        state = State.CONNECTING if connecting else State.HOLDING
        self._status.show(Verdict(state, trouble.reason, trouble.detail))

    def suspend(self, quality: Quality) -> None:
        """The loop is not measuring, so none of its readings may pass for current."""
        self._open_loop()
        self._controller.interrupt()
        self._context.signals.invalidate_readings(quality)
        self._stability.interrupt()

    def let_go(self) -> None:
        """Leave the devices alone, and start afresh from what they say later."""
        self._good_cycles, self._connected = 0, False
        self.suspend(Quality.NOT_MEASURED)
        self._context.devices.let_go()
        self._correction.invalidate(Quality.NOT_MEASURED)
        self._headroom.invalidate(Quality.NOT_MEASURED)

    def show_actuators(self) -> None:
        trouble, controller = self._context.devices.trouble, self._controller
        self._context.devices.show_moves()
        stale = self._calibration.stale_because  # then so is the correction's zero
        for signal, value in (
            (self._correction, None if trouble or stale else controller.correction_ps()),
            (self._headroom, None if trouble else controller.headroom_percent()),
        ):
            if value is None:
                signal.invalidate(trouble or Quality.NOT_MEASURED)
            else:
                signal.update(value)

    async def _question_memory(self) -> None:
        """Restoring the positions in an old state file would move a far end that is right."""
        point = self._context.devices.point
        if not self._memory_in_doubt and point.at_home and self._calibration.usable:
            self._memory_in_doubt = await self._controller.seems_in_place()
        if not self._memory_in_doubt:
            point.trust_memory()
            return
        raise Unusable(
            "Old state? AcceptHere, or Relock",
            f"The far end seems right, yet {', '.join(point.recalled)} are not where the saved "
            "state has them. AcceptHere keeps them where they are; Relock moves them back.",
            Quality.NOT_MEASURED,
        )

    def _start_afresh(self) -> None:
        self._corrected_s = None
        self._controller.interrupt()

    def _count_good_cycle(self) -> None:
        self._connected = True
        if not self._good_cycles:
            self._context.devices.distrust()
        self._good_cycles += 1

    async def _act(self, error_ps: float | None) -> None:
        # The mode is read only now: it may have changed during the measurement.
        closed = self._context.closing
        if not closed:
            self._open_loop()
        elif error_ps is not None:
            await self._correct(error_ps)
        if error_ps is not None:
            self._blind_cycles = 0
        else:
            self._bear_blindness()
        verdict = self._judge(closed)
        if verdict is None or (verdict.state is State.HOLDING and closed):
            # There is no lock point yet, or part of the link is held. The other readings stand.
            quality = verdict.quality if verdict else Quality.NOT_MEASURED
            self._error.invalidate(quality)
            self._in_spec.invalidate(quality)
            self._stability.interrupt()
        elif error_ps is not None:
            self._publish(error_ps, verdict)
        if verdict is not None:
            self._status.show(verdict, planned=self._to_setpoint)

    def _bear_blindness(self) -> None:
        """A reading or two may be set aside. After that, the last error is no longer the news."""
        now_s = self._context.clock.now()
        if not self._blind_cycles:
            self._blind_s = now_s
        self._blind_cycles += 1
        if self._blind_cycles >= RESUME_CYCLES and now_s - self._blind_s >= BLIND_S:
            self._lose_sight()

    def _lose_sight(self) -> None:
        self._open_loop()
        self._context.signals.invalidate_readings(Quality.NOT_MEASURED)
        self._stability.interrupt()
        if self._status.state.value is State.LOCKED:
            self._status.show(UNSEEN)

    async def _correct(self, error_ps: float) -> None:
        now_s = self._context.clock.now()
        if self._corrected_s is None:
            self._controller.engage()
            self._corrected_s = now_s - self._context.settings.period_s
        elapsed_s, self._corrected_s = now_s - self._corrected_s, now_s
        await self._controller.correct(error_ps, elapsed_s)
        if self._lock.update(error_ps, now_s):
            self._to_setpoint = False
        if self._single_end:
            self._single_end.note(error_ps if self._lock.locked else None)

    def _judge(self, closed: bool) -> Verdict | None:
        """None in Run without a calibration: the supervisor knows what that is waiting for."""
        if not closed and self._context.mode.value is not Mode.MONITOR:
            return None
        if verdict := self._controller.verdict():
            return verdict
        if not closed:
            return MONITORING
        if self._lock.locked:
            return LOCKED
        if self._headroom.good and self._headroom.value < 0.1:
            return AT_LIMIT
        return TO_SETPOINT if self._to_setpoint else SETTLING

    def _publish(self, error_ps: float, verdict: Verdict) -> None:
        deviation_ps = self._controller.deviation_ps(error_ps)
        self._error.set(error_ps)
        self._in_spec.update(self._controller.in_spec(deviation_ps, self._tolerance.value))
        if verdict.state in (State.LOCKED, State.MONITORING):
            self._stability.add(self._context.clock.now(), deviation_ps)
        else:
            self._stability.interrupt()

    def _open_loop(self) -> None:
        self._corrected_s = None
        self._lock.restart()
        for far_end in self._controller.far_ends.values():
            far_end.note(None)

    def _follow_setpoint(self) -> None:
        before_ps, self._setpoint_ps = self._setpoint_ps, self._context.setpoint.value
        if abs(self._setpoint_ps - before_ps) > self._context.settings.lock_ps:
            self._leave_lock()

    def _leave_lock(self) -> None:
        """Leave Locked within the put itself, so that a script can wait for Locked right after."""
        self._lock.restart()
        self._to_setpoint = True
        if self._status.state.value is State.LOCKED:
            self._status.show(TO_SETPOINT, planned=True)


def _check_tolerance(tolerance_ps: float) -> None:
    if tolerance_ps <= 0:
        raise Refused("the tolerance must be above zero")
