"""A link: its tasks, its commands, and whether it cycles, calibrates or keeps still."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from drivers.clock import Clock, Task
from drivers.roles import Rack
from ioc.links.controller import Context, Kind
from ioc.links.settings import LinkSettings
from ioc.links.signals import Quality, Refused, Work, new_work
from ioc.links.states import CalibrationError, Mode, State, Unusable, Verdict
from ioc.links.supervision.procedure import Aborted, Procedure
from ioc.links.supervision.regulator import Regulator
from ioc.links.supervision.status import Status

RETRY_S = 5.0
RENEWAL_RETRY_S = 60.0
RENEWAL_GAP_S = 1.0  # a shorter one is not worth starting in
DOZE_S = 0.5  # the longest that a slow loop leaves an operator waiting
ATTEMPTS = 3  # at a first calibration, before the link gives up
OFF = Verdict(State.OFF, "Mode is Off")
CALIBRATING = Verdict(State.CALIBRATING, "Calibration in progress")
WAITING = "Waiting for a gap in the beam"


class Link:
    def __init__(
        self, name: str, kind: Kind, settings: LinkSettings, rack: Rack, clock: Clock, mode: Mode
    ) -> None:
        self.name, self.settings, self._clock = name, settings, clock
        self._context = context = Context(name, settings, kind.needs(settings), rack, clock, mode)
        self.signals, self.parts, self.memory = context.signals, context.parts, context.memory
        self._mode, self._devices = context.mode, context.devices
        self._status = Status(name, self.signals)
        self.state = self._status.state
        self._calibration = context.calibration
        self.controller = kind.controller(settings, context)
        self._regulator = Regulator(context, self.controller, self._status)
        self._run: Procedure | None = None
        self._fault: Verdict | None = None
        self._kept: Mapping[str, Any] = {}
        self._failed_attempts = 0
        self._retry_s = self._renew_s = self._due_s = 0.0

        self.signals.value("kind", settings.kind)
        self.signals.value("method", settings.method)
        self.signals.value("frequency_hz", settings.frequency_hz)
        self.signals.value("rate_hz", settings.rate_hz)
        self.signals.command("calibrate", self.calibrate)
        self.signals.command("abort", self.abort)
        self.signals.command("reset", self.reset)
        self.signals.command("relock", self.relock)
        self.signals.command("accept_here", self.accept_here)
        self._devices.interlock.inhibit.listen(self._follow_inhibit)
        self.signals.setting("monitor_veto", True, self._give_veto)
        context.slipped.listen(self.memory.changed)
        self._mode_before = mode
        self._mode.listen(self._follow_mode)

    def tasks(self) -> list[Task]:
        """The coroutines to run side by side on the link's clock. None of them ever ends."""
        clock, period_s = self._clock, self.settings.sensor_period_s
        jobs: list[Callable[[], Any]] = [self._turn]
        jobs += [
            partial(g.poll, clock, period_s, self._mode)
            for g in self._devices.slow_sensors.values()
        ]
        jobs += [partial(self._survey, survey) for survey in self.controller.surveys()]
        if self._devices.interlock.has_gate:
            jobs.append(lambda: self._devices.interlock.poll(clock, period_s))
        self._due_s = clock.now()
        for far_end in self.controller.far_ends.values():
            far_end.held_ps = far_end.target_ps
        return [self._repeat(job) for job in jobs]

    def calibrate(self) -> Work:
        if self._mode.value is Mode.OFF:
            raise Refused("the link is Off")
        if self._fault:
            raise Refused("the link is in Fault; Reset it first")
        if self._inhibited:
            raise Refused("Inhibit is set, and calibrating disturbs the output")
        self._devices.manual.barred = "a calibration is under way"
        return self._calibration.request()

    def abort(self) -> Work | None:
        """Stop a calibration. The work ends when the operating point has been restored."""
        if (calibrating := self._calibration.work) is None:
            return None
        stopped = new_work()
        calibrating.add_done_callback(lambda _: stopped.set_result(None))
        if not self._calibration.usable and self._mode.value is Mode.RUN:
            self._failed_attempts = ATTEMPTS  # or it would start again by itself
        self._stop_calibration("Aborted by an operator")
        return stopped

    def stop(self) -> None:
        """Get ready for the process to end: undo a calibration, and move nothing afterwards."""
        self._fault = Verdict(State.OFF, "The IOC is stopping")
        self._context.halted = True
        self._stop_calibration(self._fault.reason)

    @property
    def stopped(self) -> bool:
        """After `stop`: whether nothing is left that should be finished or undone."""
        busy = self.away or self._calibration.work
        return not busy or self.state.value is State.OFF

    @property
    def away(self) -> bool:
        """Whether some actuator is yet to go back to the operating point."""
        return bool(self._devices.point.way_back)

    def reset(self) -> None:
        if self._fault and self._fault.state is State.OFF:
            raise Refused(self._fault.reason)
        self._fault, self._failed_attempts = None, 0
        self._context.halted = False
        self._context.slipped.update(False)
        self._devices.forgive()
        if self._calibration.work is None:
            self._devices.manual.barred = ""
            self._calibration.show_standing()
        if self.state.value is State.FAULT:
            self._status.show(Verdict(State.CONNECTING, "Reset"))

    def relock(self) -> None:
        """Believe the meter and the saved positions, and go back to the lock point."""
        self._check_can_decide()
        self._devices.point.trust_memory()
        self.controller.relock()
        self._context.slipped.update(False)

    def accept_here(self) -> None:
        """Make the present position the one that the link holds."""
        self._check_can_decide()
        if self._devices.trouble:
            raise Refused("an actuator's position is not known")
        self.controller.accept_position()
        self._devices.accept_positions()
        for far_end in self.controller.far_ends.values():
            far_end.new_lock_point()
        self._context.slipped.update(False)

    def save(self) -> dict[str, Any]:
        """A stale calibration is kept as it was, so that mending a typing mistake revives it."""
        if not (self._kept and self._calibration.stale_because):
            self._kept = {
                "kind": self.settings.kind,
                "calibration": self._calibration.save(),
                "controller": self.controller.save() if self._calibration.usable else None,
                "far_ends": {scope: end.save() for scope, end in self.controller.far_ends.items()},
            }
        way_back, slipped = self._devices.point.way_back, self._context.slipped.value
        return {
            **self._kept,
            "way_back": way_back,
            "moves": self._devices.moves,
            "slipped": slipped,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take back what `save` gave, before the tasks start. What does not fit turns stale."""
        self._kept = saved
        try:
            self._devices.restore_moves(saved.get("moves", {}))
            self._context.slipped.update(bool(saved.get("slipped")))
            if saved["kind"] != self.settings.kind:
                raise ValueError(f"it is of a {saved['kind']} link")
            self._devices.point.recall(saved["way_back"])
            self._calibration.restore(saved["calibration"])
            self._calibration.compare(self._regulator.made_for())
            if self._calibration.usable:
                self.controller.restore(saved["controller"])
            for scope, far_end in self.controller.far_ends.items():
                if scope in saved["far_ends"]:
                    far_end.restore(saved["far_ends"][scope])
        except Exception as error:  # the file may have been edited by hand
            self._calibration.spoil(f"The saved calibration does not fit this link: {error}")

    @property
    def _inhibited(self) -> bool:
        return self.controller.calibration_disturbs and self._devices.interlock.inhibit.value

    def _give_veto(self, veto: bool) -> None:
        for far_end in self.controller.far_ends.values():
            if (monitor := far_end.witness) and monitor.dismissed == veto:
                monitor.dismissed = not veto
                monitor.restart()
                far_end.on_zero()

    def _check_can_decide(self) -> None:
        if self._mode.value is Mode.OFF or self._fault:
            raise Refused("the link is Off or in Fault")
        if self._calibration.work is not None:
            raise Refused("a calibration is under way")
        if not self._calibration.usable:
            raise Refused("the link has no lock point; Calibrate")

    async def _repeat(self, job: Callable[[], Any]) -> None:
        while True:
            try:
                await job()
            except Exception as error:
                if not self._fault:
                    self._status.log.exception("%s: unexpected error", self.name)
                    self._fail(f"Internal error: {type(error).__name__}", repr(error))
                await self._clock.sleep(self.settings.period_s)

    async def _survey(self, survey: Callable[[], Any]) -> None:
        if self._fault or self._mode.value is Mode.OFF:
            await self._clock.sleep(self.settings.period_s)
        else:
            await survey()

    async def _turn(self) -> None:
        if self._calibration.work is not None:
            await self._calibrate()
            self._due_s = self._clock.now()
        elif self._fault or self._mode.value is Mode.OFF:
            self._devices.manual.refuse_all("the link is Off or in Fault")
            self._regulator.let_go()
            self._status.show(self._fault or OFF)
            await self._await_next_cycle()
        else:
            await self._regulator.cycle()
            if not self._calibration.usable and self._mode.value is Mode.RUN:
                self._seek_calibration()
            elif self.controller.wants_calibration():
                await self._renew_calibration()
            await self._await_next_cycle()

    async def _await_next_cycle(self) -> None:
        now_s, period_s = self._clock.now(), self.settings.period_s
        self._due_s += period_s
        if self._context.testing_s:
            self._due_s = max(self._due_s, min(now_s, self._due_s + self._context.testing_s))
            self._context.testing_s = 0.0
        self._status.count_cycle(late=now_s + self._clock.lag_s > self._due_s + 1e-9)
        self._calibration.tick()
        self._due_s = max(self._due_s, now_s)
        before = self._requests()
        while self._due_s - now_s > DOZE_S:
            await self._clock.sleep(DOZE_S)
            now_s = self._clock.now()
            if self._requests() != before:
                self._due_s = now_s
        await self._clock.sleep(self._due_s - now_s)

    def _requests(self) -> tuple[object, ...]:
        """Changes when someone has asked for something that the next cycle must see to."""
        manual = self._devices.manual.pending
        return self._mode.value, self._fault, self._calibration.work, len(manual)

    def _seek_calibration(self) -> None:
        """In Run with no usable calibration: start one, or say what is in the way."""
        calibration = self._calibration
        if not self._regulator.ready or calibration.work is not None or self._fault:
            return
        if calibration.stale_because:
            # Replacing it moves the lock point, which is for a person to decide.
            reason, detail = "Calibration is stale: Calibrate", calibration.stale_because
        elif self._inhibited:
            reason, detail = "Inhibit forbids calibrating", ""
        elif self._failed_attempts >= ATTEMPTS:
            self._fail("No calibration: see CalMessage", calibration.message.value)
            return
        elif self._clock.now() < self._retry_s:
            reason, detail = "Calibration failed; will try again", calibration.message.value
        else:
            self.calibrate()
            return
        self._status.show(Verdict(State.HOLDING, reason, detail))

    async def _renew_calibration(self) -> None:
        """Only a beam gate can say that the output may be disturbed when nobody has asked."""
        ready = self.state.value in (State.LOCKED, State.ACQUIRING) and self._context.closing
        due = self._clock.now() >= self._renew_s and self._devices.interlock.has_gate
        if ready and due and await self._devices.point.fits(RENEWAL_GAP_S):
            with suppress(Refused):  # something was put meanwhile
                self.calibrate()

    async def _calibrate(self) -> None:
        calibration, point, started_s = self._calibration, self._devices.point, self._clock.now()
        self._run = run = Procedure(
            point,
            self._clock,
            keeps_lock_point=calibration.usable,
            gap_wait_s=self.settings.gap_wait_s,
            report=self._report_progress,
            cycle=self._cycle_in_calibration,
        )
        failure = "Stopped by an internal error"
        try:
            self._devices.distrust()  # a position that nobody put must not become the way back
            await self._regulator.prepare(may_move=True)
            run.keeps_lock_point = calibration.usable
            await self.controller.calibrate(run)
            if not run.keeps_lock_point:
                for far_end in self.controller.far_ends.values():
                    far_end.new_lock_point()
            calibration.accept(self._regulator.made_for())
            calibration.duration.set(self._clock.now() - started_s)
            run.away, self._failed_attempts, failure = False, 0, ""
            point.commit()
        except (Aborted, CalibrationError, Unusable) as error:
            failure = str(error)
            self._failed_attempts += isinstance(error, CalibrationError)
            self._retry_s = self._clock.now() + RETRY_S
            self._renew_s = self._clock.now() + RENEWAL_RETRY_S
            self._status.log.warning("%s: calibration failed: %s", self.name, failure)
            if isinstance(error, Unusable):
                self._regulator.hold(error)
        except Exception:
            await self._end_calibration(run, failure)
            raise
        await self._end_calibration(run, failure)

    async def _end_calibration(self, run: Procedure, failure: str) -> None:
        try:
            if run.away:
                with suppress(Unusable):  # then a later cycle finds the way back
                    await self._devices.point.go_back()
            self._regulator.show_actuators()
        finally:
            self._run = None
            self._devices.manual.barred = "the link is in Fault" if self._fault else ""
            self._calibration.finish(failure)

    def _report_progress(self, percent: float | None, gap_s: float) -> None:
        calibration, waiting = self._calibration, gap_s > 0
        message = f"Waiting for a gap of {gap_s:.1f} s in the beam" if waiting else "Calibrating"
        if percent is not None:
            calibration.progress.update(percent)
        calibration.message.update(message)
        self._status.count_cycle()
        if self._run and self._run.away and not waiting:
            self._regulator.suspend(Quality.NOT_MEASURED)
            self._regulator.show_actuators()
            self._status.show(CALIBRATING)
            self._due_s = self._clock.now()
        elif not calibration.usable and self._regulator.ready and self._mode.value is Mode.RUN:
            self._status.show(
                Verdict(State.CALIBRATING, WAITING, message) if waiting else CALIBRATING
            )

    async def _cycle_in_calibration(self) -> None:
        self._due_s = max(self._due_s, self._clock.now())
        await self._regulator.cycle()
        await self._await_next_cycle()

    def _stop_calibration(self, why: str) -> None:
        if self._run is not None:
            self._run.abort_reason = self._run.abort_reason or why
        elif self._calibration.work is not None:
            self._devices.manual.barred = ""
            self._calibration.finish(why)

    def _follow_inhibit(self) -> None:
        if self._inhibited:
            self._stop_calibration("Stopped by Inhibit")

    def _follow_mode(self) -> None:
        before, self._mode_before = self._mode_before, self._mode.value
        if self._mode.value not in (before, Mode.RUN):
            self._stop_calibration(f"Stopped by the change to {self._mode.value} mode")

    def _fail(self, reason: str, detail: str) -> None:
        self._fault, self._context.halted = Verdict(State.FAULT, reason, detail), True
        self._stop_calibration(reason)
        self._devices.manual.barred = "the link is in Fault"
        self._regulator.suspend(Quality.NOT_MEASURED)
        self._status.show(self._fault)
