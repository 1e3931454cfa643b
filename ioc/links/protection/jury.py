"""Decides, once the meter has answered a test move, which turn it is in and whether it is right."""

import math
from collections.abc import Awaitable, Callable

from ioc.links.controller import Context
from ioc.links.loop.far_end import FarEnd
from ioc.links.protection.path import Path
from ioc.links.protection.turns import Turns
from ioc.links.protection.witness import MONITOR_ADVICE, PATIENCE_S, Belief, Witness
from ioc.links.signals import Refused
from ioc.links.states import CalibrationError, Doubt, Unusable

BETWEEN_READINGS_S = 0.1, 3.0  # at least, and at most
MOST_TURNS = 10
SAVED_EVERY = 1 / 32  # of a turn


class Jury:
    def __init__(self, context: Context, path: Path, far_end: FarEnd, turns: Turns) -> None:
        self._context, self._path, self._far_end, self._turns = context, path, far_end, turns
        self._saved_ps = self._ps_per_s = self._last_ps_per_s = 0.0
        self._read_s = self._shown_s = -math.inf  # the meter's last reading, and the time it shows
        self._chosen: int | None = None
        self._slipped = False  # and has been counted
        self._at_odds = False
        self._reversed: bool | None = None  # the meter, as found since the last jump
        self.distorts: Callable[[float], Awaitable[bool]] | None = None
        """Whether, with the line so, the output ceases to follow the meter and must disagree."""
        self.distorted = False
        self._known_ps = 0.0  # the line, as that was last judged
        if far_end.witness and path.turn_ps > 0.75e12 / context.settings.frequency_hz:
            far_end.witness.counts_periods = False  # every turn gives the far end the same phase

    def restart(self) -> None:
        self._chosen, self._slipped = None, False
        for witness in self._far_end.witnesses:
            witness.restart()

    def belief(self, line_ps: float) -> Belief:
        return Belief(line_ps + self._path.correction_ps + self._path.skew_ps, line_ps)

    def due(self) -> bool:
        line_ps = self._turns.line_ps
        if self.distorted and abs(line_ps - self._known_ps) > self._context.settings.unconfirmed_ps:
            return True
        return any(witness.due(line_ps) for witness in self._far_end.witnesses)

    def choose(self, turns: int) -> None:
        """An operator says that the line is so many turns from the nearest that fits the meter."""
        if abs(turns) > MOST_TURNS:
            raise Refused(f"no line drifts by more than {MOST_TURNS} turns")
        if not self._context.calibration.usable:
            raise Refused("the link has no calibration, and so no turn")
        self._chosen, self._reversed = turns, None
        self._context.slipped.update(False)
        for witness in self._far_end.witnesses:
            witness.excuse(0.0) if witness is self._far_end.witness else witness.restart()

    def note_drift(self, behind_s: float) -> None:
        """The meter has just been read, and shows the line as it was so long ago."""
        now_s, before = self._context.clock.now(), self._last_ps_per_s
        settings, change_ps = self._context.settings, self._turns.line_ps - self._turns.steady_ps
        self._last_ps_per_s = abs(change_ps) / max(now_s - self._read_s, settings.period_s)
        ps_per_s = min(self._last_ps_per_s, before)  # one change alone is a jump
        self._ps_per_s = max(min(ps_per_s, settings.max_drift_ps_per_s / 2), 0.8 * self._ps_per_s)
        self._read_s, self._shown_s = now_s, now_s - behind_s

    def note_jump(self) -> None:
        self._reversed, self._last_ps_per_s = None, 0.0
        if abs(self._turns.line_ps - self._turns.steady_ps) > self._turns.doubtful_ps:
            self._count_slip()

    def trust(self, line_ps: float, side: int) -> None:
        self._turns.restart(line_ps, side)
        self._slipped, self._reversed = False, None
        if abs(line_ps - self._saved_ps) > SAVED_EVERY * self._turns.turn_ps:
            self._saved_ps = line_ps
            self._context.memory.changed()

    async def allows_side(self, side: int) -> bool:
        """A reversed slope is a lie, unless the detector has gone over a tip of its triangle."""
        line_ps = self._turns.on_side(side, self._path.correction_ps)
        if not self._turns.in_doubt(line_ps) or await self._ask_monitor(line_ps) is not None:
            return True
        if self._reversed is None:
            self._reversed = await self._path.meter_is_reversed()
        if self._reversed is None:
            meter = self._path.meter.name
            raise Doubt(
                f"{meter}: reversed, or a slip",
                f"{meter} answers a test move with the wrong sign: it is reversed, or the line has "
                "moved by about half a turn. The link tells which in a gap of the beam, without "
                "Inhibit.",
            )
        return not self._reversed

    async def second(self, side: int) -> bool:
        """Trust the line's delay, or raise `Unusable`. False if it is too early to tell."""
        turns = self._turns
        line_ps = turns.on_side(side, self._path.correction_ps)
        certain = self._chosen is not None or not turns.in_doubt(line_ps)
        if self._chosen is not None:
            line_ps = turns.nearest(line_ps, turns.trusted_ps) + self._chosen * turns.turn_ps
        elif not certain:
            self._count_slip()
            if not turns.lost:
                turns.lost = True
                self._context.memory.changed()
            if (found_ps := await self._ask_monitor(line_ps)) is not None:
                line_ps, certain = found_ps, True
        known_ps = turns.trusted_ps if self._chosen is None else line_ps
        if not await self._hear(self.belief(line_ps), known_ps):
            return False
        if not certain:
            raise self._doubt(line_ps)
        self._chosen = None
        self.trust(line_ps, side)
        return True

    async def require_agreement(
        self, believe: Callable[[], Awaitable[Belief]], *, disturbed: bool = False
    ) -> None:
        """For a calibration, which would otherwise make a lie part of the lock point.

        Once it has `disturbed` the link, only the monitor still sees what it saw before.
        """
        self._far_end.belief = None  # or routine readings would go on agreeing with the last
        if not disturbed:
            while not await self._hear(await believe(), self._turns.trusted_ps):
                self._context.uncertain.set(True)
                await self._context.clock.sleep(PATIENCE_S / 4)
        elif (monitor := self._far_end.witness) and monitor.sworn and not self.distorted:
            monitor.may_have_wrapped = True
            monitor.bear_with()
            while True:
                belief, value_ps = await believe(), await monitor.read()
                if value_ps is None or monitor.fits(value_ps, belief, self._drift_ps):
                    return
                if monitor.insists(value_ps, belief):
                    raise CalibrationError("the monitor does not find the far end where it was")
                await self._context.clock.sleep(PATIENCE_S / 8)

    @property
    def _drift_ps(self) -> float:
        """A witness is read after the meter, and a line that is drifting has gone on."""
        apart_s = self._context.clock.now() - self._shown_s
        return self._ps_per_s * min(max(apart_s, BETWEEN_READINGS_S[0]), BETWEEN_READINGS_S[1])

    async def _hear(self, belief: Belief, known_ps: float) -> bool:
        line_ps, witnesses = belief.line_ps, self._far_end.witnesses
        was_distorted, self._known_ps = self.distorted, known_ps
        self.distorted = bool(self.distorts and await self.distorts(known_ps))
        if self.distorted and not was_distorted:
            self._context.devices.distrust()  # a switch may have moved; the next cycle knows
            return False
        if self.distorted:
            for witness in witnesses:
                witness.excuse()
                witness.pass_over(line_ps)
            return True
        for witness in witnesses:
            if (value_ps := await witness.read()) is None:
                witness.pass_over(line_ps)
            elif not witness.agrees(value_ps, belief, self._drift_ps):
                if not self._at_odds:
                    self._at_odds = True
                    self._context.devices.distrust()
                if not witness.insists(value_ps, belief, self._ps_per_s):
                    return False
                self._chosen = None
                raise self._refusal(witness, value_ps, belief)
        self._at_odds = False
        return True

    async def _ask_monitor(self, line_ps: float) -> float | None:
        """The line's delay in the turn that the monitor agrees with, if there is one."""
        monitor = self._far_end.witness
        if monitor is None or (value_ps := await monitor.read()) is None:
            return None
        choices_ps = self._turns.choices(line_ps)
        return next((ps for ps in choices_ps if monitor.fits(value_ps, self.belief(ps))), None)

    def _refusal(self, witness: Witness, value_ps: float, belief: Belief) -> Unusable:
        turns, advice = self._turns, f"If {self._path.meter.name} is right, Relock."
        nearest_ps = turns.nearest(belief.line_ps, turns.trusted_ps)
        if witness is self._far_end.witness:
            advice = f"{MONITOR_ADVICE} To keep the far end where it is, AcceptHere."
            for count in sorted(range(-MOST_TURNS, MOST_TURNS + 1), key=abs)[1:]:
                slipped = self.belief(nearest_ps + count * turns.turn_ps)
                if witness.finds_turns(value_ps, slipped, belief):
                    self._count_slip()
                    advice = f"That is whole turns: if the line has slipped, put {count} to Turn. "
                    advice += MONITOR_ADVICE
                    break
        return witness.refuse(self._path.meter.name, value_ps, belief, advice)

    def _doubt(self, line_ps: float) -> Unusable:
        turns = self._turns
        moved_ps = turns.nearest(line_ps, turns.trusted_ps) - turns.trusted_ps
        return Doubt(
            "Turn in doubt: Relock, or put Turn",
            f"The line has moved by {moved_ps:+.0f} ps, give or take turns of {turns.turn_ps:.0f} "
            "ps, since it was last confirmed. Relock believes that; N put to Turn adds N turns; "
            "AcceptHere leaves the far end where it is.",
        )

    def _count_slip(self) -> None:
        if not self._slipped and self._context.calibration.usable:
            self._slipped = True
            self._context.count_slip()
