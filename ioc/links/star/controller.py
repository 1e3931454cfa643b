"""Subtracts each branch's measured delay at its end. A branch in trouble holds only itself."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ioc.links.controller import Context, Controller, Part
from ioc.links.devices.collection import AUDIT_S
from ioc.links.memory import LONG_AGO_S
from ioc.links.signals import Quality, Signal
from ioc.links.star.branch import Branch
from ioc.links.star.meter import STARTING
from ioc.links.star.settings import StarSettings
from ioc.links.star.survey import Survey
from ioc.links.star.writer import Writer
from ioc.links.states import CalibrationError, Mode, State, Unusable, Verdict
from ioc.links.supervision.procedure import Procedure

AUDIT_POLL_S = 0.5
WAVEFORM_S = 1.0
WORSE_BY = 0.1  # of lock_ps: less does not make another branch the worst, or noise would pick it
RANKS = {State.OFF: -1, State.ACQUIRING: 1, State.HOLDING: 2}
MONITORING = Verdict(State.MONITORING, "Mode is Monitor: the loop is open")
INHIBITED = Verdict(State.HOLDING, "Realigning: inhibited")
NO_GAP = Verdict(State.HOLDING, "Realigning: waits for a gap")
NONE_ENABLED = Unusable("No branch is enabled", "Every branch is disabled", Quality.NOT_MEASURED)


class StarController(Controller):
    def __init__(self, settings: StarSettings, context: Context) -> None:
        self._settings, self._context, self._clock = settings, context, context.clock
        context.parts.append(Part("star"))
        self.branches = [Branch(name, settings, context) for name in settings.branch_names]
        self.far_ends = {branch.name: branch.far_end for branch in self.branches}
        self._survey = Survey(settings, context, [branch.track for branch in self.branches])
        self._writer = Writer(settings, context)
        self._first = self._worst = self.branches[0]
        self._closed = False  # whether the last cycle corrected
        self._waveforms_s = -math.inf

        signals = context.signals
        self._state: Signal[State] = signals["state"]
        self._worst_name: Signal[str] = signals.reading("worst_branch")
        self._enabled = signals.value("enabled_branches", len(self.branches))
        self._locked = signals.value("locked_branches", 0)
        self._waveforms = {
            signals.reading(f"branch_{name}"): [
                signals[f"{branch.name}.{name}"] for branch in self.branches
            ]
            for name in ("delay_ns", "fibre_ps", "error_ps", "correction_ps", "level_db")
        }
        signals.value("frequency2_hz", settings.frequency_hz / settings.divider)
        for name in ("out_of_loop_ps", "zero_monitor"):
            signals.by_name[name] = signals[f"{self._first.name}.{name}"]
        if context.devices.has(f"{self._first.name}_monitor"):
            context.parts.append(Part("monitor"))
        self._state.listen(self._follow_state)

    def surveys(self) -> Sequence[Callable[[], Any]]:
        return self._survey.step, self._audit

    async def measure(self) -> float:
        """The survey does the measuring. This brings each branch's error up to the present."""
        closed, self._closed = self._closed and self._context.mode.value is Mode.RUN, False
        if not closed:
            self.engage()
        self._observe()
        errors_ps = [branch.error_ps for branch in self.branches if branch.error_ps is not None]
        blind = self._survey.trouble is not None or not errors_ps
        for branch in self.branches:
            branch.display.link_blind = blind
        if blind:
            trouble = self._common_trouble()
            self.engage()
            connecting = self._state.value is State.CONNECTING or trouble is STARTING
            self._judge(Verdict(State.CONNECTING if connecting else State.HOLDING, trouble.reason))
            raise trouble
        if not closed:
            self._judge(self._open_loop())
        self._show_readings()
        return self._worst_error_ps(max(errors_ps, key=abs))

    def engage(self) -> None:
        for branch in self.branches:
            branch.release()

    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        self._closed = True
        now_s, steered, astray = self._clock.now(), [], []
        carries = self._writer.carries(self.branches)
        for branch in self.branches:
            if branch.misaligned:
                astray.append(branch)
            elif branch.error_ps is not None:
                branch.steer(branch.error_ps, elapsed_s, now_s, carries=carries)
                steered.append(branch)
        if astray:
            await self._realign(astray)
        await (self._writer.carry(steered, now_s) if carries else self._writer.write(steered))
        if self._state.value is not State.FAULT:
            self._judge(None)

    async def calibrate(self, run: Procedure) -> None:
        """Measure the meter and every delay afresh and, the first time, put all the ends in step.

        Later the ends are in step already, so the loop runs on and nothing is disturbed.
        """
        await self._study_meter(run)
        self._survey.ask_for_ladders()
        for branch in self.branches:  # a new zero owes nothing to the old delays
            branch.track.forgiven |= not run.keeps_lock_point
        while (share := self._share_measured()) < 1:
            run.progress(95 * share)
            await run.cycle()
        if not run.keeps_lock_point:
            await run.step(sum(b.generator.move_s for b in self.branches if b.track.enabled))
        self._observe()
        if not (usable := [branch for branch in self.branches if branch.error_ps is not None]):
            raise self._common_trouble()
        if not run.keeps_lock_point:
            for branch in self.branches:
                branch.track.origin_ps = (
                    None  # one that cannot be aligned now is when it comes back
                )
                branch.zero_ps = 0.0
            for branch in usable:
                await branch.align()
            if all(branch.track.origin_ps is None for branch in usable):
                raise CalibrationError(f"no DDS took its word: {usable[0].generator.trouble}")
        self.calibration_disturbs = False

    def interrupt(self) -> None:
        """Each branch follows its own measurements and words."""

    def relock(self) -> None:
        for branch in self.branches:
            branch.track.forgiven = branch.track.doubted

    def accept_position(self) -> None:
        for branch in self.branches:
            branch.accept_position()

    def verdict(self) -> Verdict | None:
        # The first of the worst, and not the one with the largest error, keeps the reason steady.
        branch = max(self.branches, key=_rank)
        state, reason, detail, quality = branch.verdict
        if state not in (State.HOLDING, State.ACQUIRING):
            return None
        named = reason if reason.startswith(branch.name) else f"{branch.name}: {reason}"
        return Verdict(state, named, f"{branch.name}: {detail or reason}", quality)

    def deviation_ps(self, error_ps: float) -> float:
        ends = ((branch.far_end, branch.error_ps) for branch in self.branches)
        deviations_ps = (end.deviation_ps(error) for end, error in ends if error is not None)
        return max(deviations_ps, key=abs, default=error_ps)

    def correction_ps(self) -> float | None:
        return self._first.correction_ps

    def headroom_percent(self) -> float | None:
        """A phase word wraps around, so it has no limit to run into."""
        return 100.0 if self._worst.generator.known else None

    def save(self) -> dict[str, Any]:
        tracks, stamp = [branch.track for branch in self.branches], self._context.memory.stamp
        return {
            "origins_ps": {track.name: track.origin_ps for track in tracks},
            "zeros_ps": {branch.name: branch.zero_ps for branch in self.branches},
            "delays": {
                track.name: {
                    "delay_ps": track.measured_ps,
                    "when": stamp(track.measured_s),
                    "doubted_after_s": track.doubted_s - track.measured_s
                    if track.doubted
                    else None,
                }
                for track in tracks
                if not math.isnan(track.measured_ps)
            },
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        for branch in self.branches:
            track, origin_ps = branch.track, saved["origins_ps"].get(branch.name)
            track.origin_ps = None if origin_ps is None else float(origin_ps)
            branch.zero_ps = float(saved.get("zeros_ps", {}).get(branch.name, 0.0))
            if delay := saved.get("delays", {}).get(branch.name):
                track.recall(float(delay["delay_ps"]), self._context.memory.recall(delay["when"]))
                if delay["doubted_after_s"] is not None:
                    track.doubt(track.measured_s + float(delay["doubted_after_s"]))
            elif track.origin_ps is not None:
                track.recall(track.origin_ps, -LONG_AGO_S)
        self.calibration_disturbs = False

    async def _study_meter(self, run: Procedure) -> None:
        survey = self._survey
        survey.wants_study = True
        while survey.wants_study:
            run.progress(0)
            await run.cycle()
            trouble = survey.trouble or STARTING
            if trouble is not STARTING and trouble.quality is not Quality.GARBLED:
                raise self._common_trouble()

    async def _audit(self) -> None:
        for branch in self.branches:
            if branch.track.enabled:
                await branch.generator.audit(AUDIT_S)
        await self._clock.sleep(max(AUDIT_POLL_S, self._settings.period_s))

    async def _realign(self, astray: Sequence[Branch]) -> None:
        """One end a cycle, so that the others are not kept waiting."""
        devices, first = self._context.devices, astray[0]
        for branch in astray:
            branch.release()
        if not await devices.point.fits(first.generator.move_s):
            for branch in astray:
                branch.obstacle = INHIBITED if devices.interlock.inhibit.value else NO_GAP
        elif self._context.mode.value is Mode.RUN:
            await first.align()
            first.display.realignments.set(first.display.realignments.value + 1)

    def _observe(self) -> None:
        self._survey.check_pace()
        now_s = self._clock.now()
        for branch in self.branches:
            branch.observe(now_s)

    def _share_measured(self) -> float:
        enabled = [branch for branch in self.branches if branch.track.enabled]
        if not enabled or self._survey.trouble not in (None, STARTING):
            raise self._common_trouble()
        done = (
            branch.trouble is not None or (branch.generator.known and not branch.track.wants_ladder)
            for branch in enabled
        )
        return sum(done) / len(enabled)

    def _common_trouble(self) -> Unusable:
        """Why no branch has an error to show."""
        if not any(branch.track.enabled for branch in self.branches):
            trouble = NONE_ENABLED
        else:
            troubles = (branch.trouble for branch in self.branches if branch.trouble)
            trouble = self._survey.trouble or next(troubles, STARTING)
        return trouble.with_traceback(None)  # or it would grow each time that it is raised

    def _open_loop(self) -> Verdict:
        if self._context.mode.value is Mode.MONITOR:
            return MONITORING
        state = self._state.value
        return Verdict(state, self._context.signals["reason"].value)

    def _judge(self, open_loop: Verdict | None) -> None:
        enabled = locked = 0
        for branch in self.branches:
            branch.judge(open_loop, all_blind=self._survey.trouble is not None)
            enabled += branch.track.enabled
            locked += branch.verdict.state is State.LOCKED
        self._enabled.update(enabled)
        self._locked.update(locked)

    def _worst_error_ps(self, largest_ps: float) -> float:
        """Name the worst branch: by state first, and then by error."""
        bonus_ps, before = WORSE_BY * self._settings.lock_ps, self._worst
        self._worst = worst = max(
            self.branches,
            key=lambda b: (_rank(b), abs(b.error_ps or 0.0) + (bonus_ps if b is before else 0.0)),
        )
        self._worst_name.update(worst.name)
        return largest_ps if worst.error_ps is None else worst.error_ps

    def _show_readings(self) -> None:
        phase, now_s = self._first.display.phase, self._clock.now()
        if phase.good:
            self._context.phase.update(phase.value)
        else:
            self._context.phase.invalidate(phase.quality)
        if now_s >= self._waveforms_s:
            self._waveforms_s = now_s + WAVEFORM_S
            self._survey.show()
            for waveform, signals in self._waveforms.items():
                waveform.set([signal.value if signal.good else math.nan for signal in signals])

    def _follow_state(self) -> None:
        """Nothing is measured in these states, so the branches would keep their last ones."""
        if self._state.value in (State.OFF, State.FAULT):
            self._survey.interrupt()
            self._closed = False
            for branch in self.branches:
                branch.generator.let_go()
            self._observe()
            self._judge(Verdict(self._state.value, self._context.signals["reason"].value))


def _rank(branch: Branch) -> int:
    return RANKS.get(branch.verdict.state, 0)
