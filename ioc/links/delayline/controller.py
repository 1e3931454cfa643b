"""Holds the detector at its null by moving the forward and return lines equally."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ioc.control.drift import Model, Response, Term
from ioc.control.pi import towards
from ioc.links.controller import Context, Part
from ioc.links.delayline.board import Board
from ioc.links.delayline.calibrator import Calibrator
from ioc.links.delayline.centring import Centring
from ioc.links.delayline.compliance import Compliance
from ioc.links.delayline.display import RESIDUALS, CalibrationDisplay
from ioc.links.delayline.lines import Lines
from ioc.links.delayline.pulses import Pulse
from ioc.links.delayline.round_trip import RoundTrip
from ioc.links.delayline.settings import CAL_90, OPERATE, PULSES, DelayLineSettings
from ioc.links.loop.feedforward import TEMPERATURE, FeedForward, Scheme
from ioc.links.loop.law import Loop
from ioc.links.protection.guard import Guard
from ioc.links.protection.guarded import GuardedController
from ioc.links.protection.witness import PATIENCE_S, Belief
from ioc.links.settings import LONGEST_CYCLE
from ioc.links.signals import Quality, Refused, Signal
from ioc.links.states import CalibrationError, Method, Mode, State, Unusable, Verdict
from ioc.links.supervision.procedure import Procedure

MODULE_LAG_S = 100.0  # assumed: behind its thermometer
NEAR_PS = 100.0  # of the set point: as near as a fibre may have drifted while the IOC was down
ALIKE_PS = 60.0  # the loop keeps its two lines within this of each other, and the third still
MOST_NULL_DRIFT = 4  # times unconfirmed_ps: to null the detector again moves the far end by half
FEEDFORWARD_LIMIT_PS = 1e4
NEEDS_GAP = Verdict(State.ACQUIRING, "Fine delay at limit: waiting for a gap")
NEEDS_LEAVE = Verdict(State.ACQUIRING, "Fine delay at limit: Inhibit is set")


class DelayLineController(GuardedController):
    def __init__(self, settings: DelayLineSettings, context: Context) -> None:
        self._settings, self._context = settings, context
        devices, signals = context.devices, context.signals
        self._published = settings.method is Method.PUBLISHED
        self._board = Board(devices, settings.frequency_hz)
        self._path = RoundTrip(Lines(self._board), devices.point)
        self._centring = Centring(settings, context)
        # The fibres differ a little, in proportion to the drift that the lines are told to cancel.
        self._far_end = context.far_end(
            Scheme.PLAIN if self._published else Scheme.FULL,
            fibre_ps=None if self._published else lambda: self.guard.turns.trusted_ps,
        )
        self.far_ends = {"": self._far_end}
        self.guard = Guard(settings, context, self._path, self._far_end)
        self._board.dynamics = self.guard.dynamics
        self._loop = Loop(context, self.guard)
        noise_ps = devices.scalar_sensor("monitor").spec.noise if devices.has("monitor") else 0.0
        self._compliance = Compliance(context.clock, noise_ps, settings.sensor_period_s)
        self._positions: dict[str, float] = {}  # of the disturbing actuators: the absolute delay
        self._kept_lines: dict[str, Any] = {}  # without what a step under way has yet to confirm
        self._residuals: dict[str, float] = {}
        self._coefficient: float | None = None  # the configured one that was last put to use
        self._error_ps = 0.0
        self._null_moved = False  # by more than a drift, as the last calibration found
        self._zero_ps = 0.0  # how far from the null an operator has put the lock point
        self._stock = 0.0, 0.0
        """The last correction, and the detector's own reading with it: where a calibration ends."""
        self._unseen_ps = 0.0  # what the monitor last added to the loop's own error

        self._display = CalibrationDisplay(signals)
        self._fibre: Signal[float] = signals.reading("fibre_ps")
        self._rate: Signal[float] = signals.reading("fibre_ps_per_s")
        self._round_trip: Signal[float] = signals.reading("round_trip_ps")
        self._delays: list[Signal[float]] = [
            signals.reading(f"{name}.delay_ps") for name in ("forward", "return")
        ]
        self._fine_headroom: Signal[float] = signals.reading("fine_headroom_percent")
        context.parts += [Part("delayline"), Part("loop")]
        self._level = devices.slow_sensor("level", signals.value("return_level_dbm"))
        if self._level:
            context.parts.append(Part("delayline_level"))
        self._pulses = [
            Pulse(name, context)
            for name in PULSES
            if devices.has(f"{name}_coarse") or devices.has(f"{name}_fine")
        ]
        context.mode.listen(self._follow_mode)

    async def measure(self) -> float | None:
        lines, context, guard = self._lines, self._context, self.guard
        self._check_level()
        if self._positions and self._displaced:  # the detector may be past a tip, so nothing counts
            guard.interrupt()
            measured_ps: float | None = await self._path.read_ps()
        elif (measured_ps := await guard.measure()) is not None:
            self._centring.rate.add(context.clock.now(), guard.line_ps)
            self._stock = lines.correction_ps, self._path.reading_deg * self._path.ps_per_read
        if measured_ps is None:
            return None
        correction_ps = lines.correction_ps

        context.phase.set(self._path.reading_deg)
        self._round_trip.set(2 * measured_ps)
        self._fibre.set(measured_ps - correction_ps)
        self._rate.set(self._centring.rate.ps_per_s)
        self._fine_headroom.update(self._fine_headroom_percent())
        for signal, line in zip(self._delays, lines.pair, strict=True):
            signal.update(line.delay_ps + line.bow_ps)
        for pulse in self._pulses:
            pulse.show(correction_ps)
        self._error_ps = measured_ps - self._zero_ps - self._far_end.target_ps
        return self._error_ps

    def engage(self) -> None:
        if self._displaced:
            # By hand, or by a power cut while the IOC was down. The nearest null may be another.
            raise self._context.devices.point.demand(self._positions)
        self._use_configured_feed_forward()
        self._loop.engage(self._lines.forward.delay_ps)

    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        lines, loop, settings = self._lines, self._loop, self._settings
        # Only the forward line reaches the far end, so it is the return line that catches up.
        before_ps = lines.forward.delay_ps
        error_ps += (before_ps - lines.back.delay_ps) / 2
        loop.step(error_ps, elapsed_s, *lines.span_ps())
        most_ps = settings.slew_ps_per_s * min(elapsed_s, LONGEST_CYCLE * settings.period_s)
        if self._published:  # a nominal ps may be more than a true one
            most_ps /= max(line.measured.steepest for line in lines.pair)
            loop.output_ps = towards(before_ps, loop.output_ps, most_ps)
        for line in lines.pair:  # each within the slew limit, should they have been left unequal
            await line.trim_to(towards(line.delay_ps, loop.output_ps, most_ps))

        if (aim_ps := await self._centring.plan(lines, before_ps - error_ps)) is not None:
            self._far_end.note(None)  # the monitor is about to see glitches
            self._far_end.belief, switchings = None, self._board.crossbar.moves
            await self._centring.recentre(lines, aim_ps, self._keep)
            loop.engage(lines.forward.delay_ps)
            if self._board.crossbar.moves != switchings:  # it may not have come back
                self.guard.interrupt()
        correction_ps = lines.correction_ps
        for pulse in self._pulses:
            await pulse.follow(correction_ps)

    async def measure_and_adopt(self, run: Procedure) -> None:
        keeps, work = run.keeps_lock_point, Calibrator(self._board, run)
        lines, old_slopes = work.lines, self._lines.slopes
        resume_ps, fibre_ps, stock = 0.0, 0.0, self._stock
        if keeps:
            await self._go_to_stored_delay(run)
            if not self.guard.unresponsive:  # or the old calibration says nothing of the far end
                await self.guard.jury.require_agreement(self.guard.glance)
        await work.measure_response()
        if keeps:
            await self._take_stock(run, stock)
        await work.start_from(self._positions if keeps else {})
        null_ps = await work.cal90deg()
        await work.cal_local(as_ideal=self._published)
        if keeps:  # probing could find the next null, if the fibre has drifted with the loop open
            lines.slopes[OPERATE] = old_slopes[OPERATE] * old_slopes[CAL_90] * lines.slopes[CAL_90]
            resume_ps, fibre_ps = self._stock[0], self._stock_fibre_ps(lines)
        else:
            await work.find_null(OPERATE, lines.pair)
        match_ps = await work.match(resume_ps, fibre_ps)
        if not self._published:
            await work.learn_tables()
        await work.finish(await self._resume_ps(lines, run, fibre_ps) if keeps else 0.0, null_ps)
        if keeps:
            await self._confirm(lines, run)

        self._path.lines, self._residuals = lines, {"null_ps": null_ps, "match_ps": match_ps}
        if keeps:
            self.guard.calibrated()
        else:
            self.guard.restart(0.0)
            self._zero_ps = 0.0
            for pulse in self._pulses:
                pulse.origin_ps = None
        self._centring.rest()
        self._keep()

    def correction_ps(self) -> float:
        return self._lines.correction_ps

    def headroom_percent(self) -> float:
        """Of the coarse range, and of the fine range too while that cannot be renewed."""
        coarse = min(line.coarse.headroom_percent for line in self._lines.pair)
        return min(coarse, self._fine_headroom_percent()) if self._centring.overdue else coarse

    def verdict(self) -> Verdict | None:
        if (failure := self._centring.failure) and self._context.closing:
            return Verdict(State.HOLDING, failure.reason, failure.detail, failure.quality)
        blocked = self._centring.waiting.value and self._loop.saturated.value
        if blocked and abs(self._error_ps) > 2 * self._settings.lock_ps:
            return NEEDS_LEAVE if self._context.devices.interlock.inhibit.value else NEEDS_GAP
        return None

    def accept_position(self) -> None:
        off_ps = self._path.reading_ps - self._far_end.target_ps
        if abs(off_ps) > NEAR_PS and not self.guard.unresponsive:
            raise Refused(
                f"the link can only lock near a null of its detector, and the nearest is "
                f"{abs(off_ps):.0f} ps away; use Relock or Turn, or move the lines by hand"
            )
        super().accept_position()
        if self._null_moved:
            self._null_moved = False
            self._context.calibration.spoil("The detector's null has moved")
        if not (self._context.devices.point.recalled or self.guard.unresponsive):
            self._zero_ps = off_ps
        self._keep()

    async def seems_in_place(self) -> bool:
        """A power cut hardly ever leaves the lines as the loop would have."""
        forward_ps, back_ps, quadrature_ps = (
            line.coarse.position - self._positions[line.coarse.name] for line in self._lines.all
        )
        if max(abs(forward_ps - back_ps), abs(quadrature_ps)) > ALIKE_PS:
            return False
        off_ps = await self._path.read_ps() - self._zero_ps - self._far_end.target_ps
        seen_ps = math.remainder(await self._far_end.off_target_ps() or 0.0, 2 * self._path.turn_ps)
        return max(abs(off_ps), abs(seen_ps)) <= NEAR_PS

    def deviation_ps(self, error_ps: float) -> float:
        """A monitor reading that may date from a coarse step is passed over."""
        if self._context.clock.now() - self._centring.ended_s > 2 * self._settings.sensor_period_s:
            self._unseen_ps = super().deviation_ps(error_ps) - error_ps
        return error_ps + self._unseen_ps

    def in_spec(self, deviation_ps: float, tolerance_ps: float) -> bool:
        return self._compliance.judge(deviation_ps, tolerance_ps)

    def surveys(self) -> Sequence[Callable[[], Any]]:
        return [pulse.read_back for pulse in self._pulses]

    def save(self) -> dict[str, Any]:
        return {
            "lines": self._kept_lines,
            **self.guard.save(),
            "positions_ps": self._positions,
            "zero_ps": self._zero_ps,
            "residuals": self._residuals,
            "pulse_origins_ps": {pulse.name: pulse.origin_ps for pulse in self._pulses},
            "feedforward_ps_per_degc": self._coefficient,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        lines, names = Lines(self._board), [actuator.name for actuator in self._board.disturbing]
        lines.restore(saved["lines"])
        self._residuals = {name: float(saved["residuals"][name]) for name in RESIDUALS}
        self._positions = {name: float(saved["positions_ps"][name]) for name in names}
        self._path.lines, self._coefficient = lines, saved["feedforward_ps_per_degc"]
        self._zero_ps = float(saved.get("zero_ps", 0.0))
        self._context.devices.point.expect(self._positions)
        code = round(self._positions[lines.forward.coarse.name] / lines.forward.pitch_ps)
        # A file without the fibre's delay is taken to have been saved in lock.
        self.guard.restore(
            {"line_ps": -lines.forward.middle_ps(code), **saved}, self._board.actuators
        )
        for pulse in self._pulses:
            origin_ps = saved["pulse_origins_ps"].get(pulse.name)
            pulse.origin_ps = None if origin_ps is None else float(origin_ps)
        self._kept_lines = lines.save()
        self._display.show(lines, self._residuals)

    @property
    def _displaced(self) -> bool:
        return not all(
            actuator.is_at(self._positions[actuator.name]) for actuator in self._board.disturbing
        )

    @property
    def _lines(self) -> Lines:
        return self._path.lines

    async def _go_to_stored_delay(self, run: Procedure) -> None:
        board = self._board
        for actuator in board.disturbing:
            await run.step(board.coarse_s + board.fine_s, 0)
            if not actuator.is_at(self._positions[actuator.name]):
                await actuator.move(self._positions[actuator.name])
        await run.step(board.average_s + PATIENCE_S)

    async def _take_stock(self, run: Procedure, before: tuple[float, float]) -> None:
        """The new calibration inherits the far end from this one reading, so it must be sound."""
        lines = self._lines
        await run.step(3 * lines.null_s)
        null_ps = await lines.measure_ps(CAL_90)
        reading_ps = await self._board.average_ps(OPERATE) / 2
        await lines.check_null(null_ps)
        monitor, most_ps = self._far_end.witness, MOST_NULL_DRIFT * self._settings.unconfirmed_ps
        self._null_moved = abs(null_ps) > most_ps and not (monitor and monitor.testifies)
        if self._null_moved:
            raise CalibrationError(
                f"the detector's null on {CAL_90} has moved by {null_ps:+.0f} ps, so it may have "
                "an offset; mend that, or if it is meant, AcceptHere and Calibrate"
            )
        # After a pause the lines are where the calibration had them, but the loop has moved on.
        way_ps = 0.0 if self._stock is before else self._stock[0] - lines.correction_ps
        self._stock = lines.correction_ps + way_ps, reading_ps + lines.slopes[OPERATE] * way_ps

    def _stock_fibre_ps(self, lines: Lines) -> float:
        correction_ps, reading_ps = self._stock
        return lines.slopes[OPERATE] * reading_ps - correction_ps

    async def _resume_ps(self, lines: Lines, run: Procedure, matched_ps: float) -> float:
        """The last correction, on the scale of the new lines.

        They took the fibre to be `matched_ps`. If the loop has since found it changed, that may
        have been before, and the change must not be made up for twice.
        """
        await run.step(lines.null_s)
        if abs(self._stock_fibre_ps(lines) - matched_ps) <= self._settings.unconfirmed_ps:
            return self._stock[0]
        fibre_ps = await lines.measure_ps(OPERATE) / 2 - lines.correction_ps
        return self._stock[0] + self._stock_fibre_ps(lines) - fibre_ps

    async def _confirm(self, lines: Lines, run: Procedure) -> None:
        """The monitor must find the far end where the new calibration has it."""

        async def belief() -> Belief:
            await run.step(lines.null_s)
            turns, correction_ps = self.guard.turns, lines.correction_ps
            line_ps = turns.unfold(await lines.measure_ps(OPERATE) / 2, correction_ps)
            return Belief(line_ps + correction_ps, line_ps)

        await self.guard.jury.require_agreement(belief, disturbed=True)

    def _keep(self) -> None:
        self._positions = {actuator.name: actuator.position for actuator in self._board.disturbing}
        self._kept_lines = self._lines.save()
        self._display.show(self._lines, self._residuals)

    def _fine_headroom_percent(self) -> float:
        return min(line.fine.headroom_percent for line in self._lines.pair)

    def _check_level(self) -> None:
        if (level := self._level) is not None:
            least_db = self._settings.min_level_db
            if level.quality is Quality.NO_SIGNAL or (level.good and level.value < least_db):
                raise Unusable(
                    "level: no signal",
                    f"level: the returned signal is under min_level_db, {least_db:g} dBm",
                    Quality.NO_SIGNAL,
                )

    def _use_configured_feed_forward(self) -> None:
        """Once for each value of the key, so that a later fit outlasts a restart."""
        coefficient = self._settings.feedforward_ps_per_degc
        feed_forward = self._far_end.feed_forward
        if coefficient == self._coefficient or not isinstance(feed_forward, FeedForward):
            return
        self._coefficient, model = coefficient, None
        if coefficient is not None:
            term = Term(0.0 if self._published else MODULE_LAG_S, coefficient, 0.0)
            model = Model(inputs={TEMPERATURE: Response((term,))}, limit_ps=FEEDFORWARD_LIMIT_PS)
        feed_forward.use(model)

    def _follow_mode(self) -> None:
        if self._context.mode.value is not Mode.RUN:
            self._centring.rest()
