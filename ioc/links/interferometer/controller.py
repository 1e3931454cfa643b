"""Holds the phase at the short. The tap's balanced sum follows it, whatever the cable does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from drivers.roles import PhaseReading
from ioc.control.phase import wrap_deg
from ioc.links.controller import Context, Part
from ioc.links.devices.sensors import show_level
from ioc.links.interferometer.adjustment import Adjustment
from ioc.links.interferometer.balance import Balance, Waves
from ioc.links.interferometer.circuit import PROBE_DEG, Circuit
from ioc.links.interferometer.handover import Handover
from ioc.links.interferometer.operations import Operations
from ioc.links.interferometer.output import OutputWatch
from ioc.links.interferometer.result import Result, ResultDisplay
from ioc.links.interferometer.settings import InterferometerSettings
from ioc.links.loop.feedforward import Scheme
from ioc.links.loop.law import Loop
from ioc.links.loop.shifter_lock import ShifterLock
from ioc.links.protection.guarded import GuardedController
from ioc.links.protection.witness import Belief
from ioc.links.signals import Signal
from ioc.links.states import CalibrationError, Method, State, Verdict
from ioc.links.supervision.procedure import Procedure

COLLAPSED = Verdict(
    State.ACQUIRING,
    "The sum has collapsed: Calibrate",
    "The two waves no longer add: the cable has drifted far from where the tap was balanced, or "
    "a switch or an arm of the tap has failed. Calibrate when the output may be disturbed.",
)


class InterferometerController(GuardedController):
    def __init__(self, settings: InterferometerSettings, context: Context) -> None:
        self._settings, self._context, signals = settings, context, context.signals
        self._enhanced = settings.method is Method.ENHANCED
        self._circuit = circuit = Circuit(context.devices)
        self._far_end = context.far_end(Scheme.FULL if self._enhanced else Scheme.NONE)
        self.far_ends = {"": self._far_end}
        self._result: Result | None = None
        self._lock = ShifterLock(
            settings, context, circuit.pll_meter, circuit.pll_shifter, self._far_end, crossings=1
        )
        self.guard = self._lock.guard
        self.guard.jury.distorts = self._distorts
        self._loop = Loop(context, self.guard)

        self._display = ResultDisplay(signals)
        self._output = OutputWatch(circuit.tap_meter, context, self._far_end)
        self._balance = Balance(signals, settings.frequency_hz)
        self._accepted_drift_ps: float | None = None  # while the guard takes a new lock point
        self._level: Signal[float] = signals.reading("short_level_db")
        self._cable: Signal[float] = signals.reading("cable_ps")
        self._as_calibrated: Signal[bool] = signals.reading("as_calibrated")
        self._far_end_ps = 0.0  # as last measured, which may be in a pause of a calibration
        self._tap_moved = True
        for actuator in circuit.tap_actuators:
            actuator.readback.listen(self._follow_tap)
        context.devices.point.departures.listen(self._follow_departure)
        context.parts += [Part("interferometer"), Part("loop")]

    async def measure(self) -> float | None:
        measured_ps, line_ps = await self._lock.measure(), self.guard.line_ps
        if self._accepted_drift_ps is not None and not self.guard.accepting:
            self._balance.line_ps, self._accepted_drift_ps = line_ps - self._accepted_drift_ps, None
        if measured_ps is None:
            return None
        self._far_end_ps = measured_ps
        self._cable.set(line_ps)
        show_level(self._level, self._lock.reading.level_db)
        self._output.show()
        self._balance.judge(line_ps, self._sum_db(self._output.reading))
        for witness in self._far_end.witnesses:
            witness.distortion = self._balance.leak(self.guard.turns.trusted_ps)
        if self._result and (self._tap_moved or not self._as_calibrated.good):
            self._tap_moved = False
            self._as_calibrated.update(self._is_as_calibrated())
        return measured_ps - self._far_end.target_ps

    def engage(self) -> None:
        lock = self._lock
        way_ps = self._far_end.held_ps - self.guard.line_ps - lock.correction_ps
        low_ps, high_ps = lock.span_ps
        if abs(way_ps) > lock.turn_ps / 2 and low_ps <= lock.correction_ps + way_ps <= high_ps:
            # Slewing there would take the output through every wrong phase.
            (leg,) = lock.legs
            setting_deg = leg.actuator.position + way_ps / leg.ps_per_unit
            raise self._context.devices.point.demand({leg.actuator.name: setting_deg})
        self._loop.engage(lock.correction_ps)

    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        lock = self._lock
        await lock.shift(self._loop.step(error_ps, elapsed_s, *lock.span_ps) - lock.correction_ps)

    async def measure_and_adopt(self, run: Procedure) -> None:
        lock, guard, kept = self._lock, self.guard, run.keeps_lock_point
        handover = Handover(self._circuit, self._settings.unconfirmed_ps / 2 / lock.ps_per_read)
        if self._output.witness.overruled:  # its meter is no longer on the scale that it had
            self._balance.waves, self._output.witness.overruled = None, False
        if kept:
            await guard.jury.require_agreement(guard.glance)
            self._far_end_ps = await guard.resume_ps()
        known_ps = guard.line_ps
        await lock.measure_dynamics(run, PROBE_DEG)
        ops = Operations(self._circuit, run, guard.dynamics)
        adjustment = Adjustment(ops, self._settings, lock.check_gain if kept else lambda _: None)
        result = await adjustment.find()
        far_end_ps = self._far_end_ps if kept else self._far_end.held_ps
        if kept:
            await adjustment.prove()
            await self._hand_over(handover, ops, adjustment, Belief(far_end_ps, known_ps))
        else:
            await adjustment.line.centre_pll()
        waves = await adjustment.confirm()
        await guard.dynamics.check_unchanged(
            run, self._circuit.pll_shifter, PROBE_DEG, lock.read_deg, lock.meter.spec
        )
        if kept:
            await self._confirm(handover, ops, adjustment, far_end_ps)
        await adjustment.line.prove_held(self._settings.jump_ps / lock.ps_per_read)
        change_deg = handover.short_deg - lock.phase_at_deg(far_end_ps)
        # The PLL has been centred, so no whole turn that it was off by is left to go back.
        turns_ps = far_end_ps - guard.turns.nearest(far_end_ps, self._far_end.held_ps)
        far_end_ps, correction_ps = far_end_ps - turns_ps, handover.correction_ps - turns_ps
        lock.adopt(result.pll_gain, adjustment.line.held_deg, far_end_ps, correction_ps, kept=kept)
        comparable = kept and self._enhanced  # the published method moves the line's shifter
        self._balance.renew(far_end_ps - correction_ps, waves, change_deg if comparable else None)
        self._accepted_drift_ps = None
        self._output.forget()
        self._show(replace(result, operations=ops.operations))

    def correction_ps(self) -> float:
        return self._lock.correction_ps

    def headroom_percent(self) -> float:
        return self._circuit.pll_shifter.headroom_percent

    def verdict(self) -> Verdict | None:
        return COLLAPSED if self._balance.collapsed and self._context.closing else None

    def wants_calibration(self) -> bool:
        turns = self.guard.turns  # just after a renewal, what was last trusted is older than that
        drift_ps = min(abs(self._balance.drift_ps(ps)) for ps in (turns.trusted_ps, turns.line_ps))
        return self._enhanced and 0 < self._settings.renew_ps < drift_ps

    def accept_position(self) -> None:
        super().accept_position()
        if self._is_as_calibrated():
            self._accepted_drift_ps = self._balance.drift_ps(self.guard.line_ps)
        else:
            self._accepted_drift_ps, self._balance.waves = 0.0, None

    async def seems_in_place(self) -> bool:
        off_ps = await self._far_end.off_target_ps()
        return off_ps is not None and abs(off_ps) <= self._settings.unconfirmed_ps

    def surveys(self) -> Sequence[Callable[[], Any]]:
        return (self._output.survey,)

    def save(self) -> dict[str, Any]:
        tap = self._circuit.tap_actuators
        return {
            "result": self._result and asdict(self._result),
            **self._lock.save(),
            "tap": {each.name: each.setting.value for each in tap if each.setting.good},
            "balance": self._balance.save(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        result = Result.restore(saved["result"])
        self._context.devices.point.expect(
            {
                each.name: float(saved["tap"].get(each.name, result.chosen.settings[each.name]))
                for each in self._circuit.tap_actuators
            }
        )
        self._lock.restore(saved, result.pll_gain)
        self._balance.restore(saved.get("balance") or saved)
        self._show(result)

    async def _hand_over(
        self, handover: Handover, ops: Operations, adjustment: Adjustment, known: Belief
    ) -> None:
        ps_per_deg, tap, far_end_ps = self._lock.ps_per_read, self._output.witness, known.far_end_ps

        def error_deg(waves: Waves, correction_ps: float) -> float:
            """The paper's method keeps the output where it is, unless that is grossly wrong."""
            belief = Belief(far_end_ps, far_end_ps - correction_ps)
            # Not by the belief: a meter that has jumped would excuse its own witness.
            collapsed = self._balance.collapses(known.line_ps, waves.sum_db)
            if tap.sworn and not (collapsed or tap.fits(waves.sum_deg * ps_per_deg, belief)):
                raise CalibrationError("pll_meter and tap_meter came to disagree; try again")
            found_deg = self._balance.error_deg(waves, belief.line_ps)
            gross = abs(found_deg) * ps_per_deg > self._settings.veto_ps
            return found_deg if self._enhanced or gross else 0.0

        short_deg = self._lock.phase_at_deg(far_end_ps)
        await handover.carry_out(ops, adjustment, short_deg, self.correction_ps, error_deg)

    async def _confirm(
        self, handover: Handover, ops: Operations, adjustment: Adjustment, far_end_ps: float
    ) -> None:
        """The far end must be back, and the monitor must find it there."""
        ps_per_deg, settings = self._lock.ps_per_read, self._settings
        lost_deg = max(settings.unconfirmed_ps, 2 * settings.lock_ps) / ps_per_deg
        await adjustment.line.hold(handover.short_deg, lost_deg)

        async def belief() -> Belief:
            off_ps = wrap_deg(await ops.short_deg() - handover.short_deg) * ps_per_deg
            return Belief(far_end_ps + off_ps, far_end_ps + off_ps - handover.correction_ps)

        if monitor := self._far_end.witness:
            monitor.excuse(handover.removed_deg * ps_per_deg)
        await self.guard.jury.require_agreement(belief, disturbed=True)

    async def _distorts(self, line_ps: float) -> bool:
        return self._balance.collapses(line_ps, self._sum_db(await self._output.read_now()))

    def _sum_db(self, tap: object) -> float | None:
        if not isinstance(tap, PhaseReading) or tap.level_db is None:
            return None
        return tap.level_db - (self._lock.reading.level_db or 0.0)

    def _is_as_calibrated(self) -> bool:
        assert self._result is not None
        chosen = self._result.chosen.settings
        return all(each.is_at(chosen[each.name]) for each in self._circuit.tap_actuators)

    def _show(self, result: Result) -> None:
        self._display.show(result)
        self._result, self._tap_moved = result, True

    def _follow_tap(self) -> None:
        self._tap_moved = True

    def _follow_departure(self) -> None:
        if self._context.devices.point.departures.value:  # an operator's trim is no error
            self._balance.waves = None
