"""Coarse steps between beams, which keep the fine delays away from their ends."""

import math
from collections import deque
from collections.abc import Callable
from statistics import median

from ioc.links.controller import Context
from ioc.links.delayline.lines import SURPRISE_PS, Lines
from ioc.links.delayline.settings import CAL_90, OPERATE, DelayLineSettings
from ioc.links.devices.operating_point import SPARE_S, TIME_MARGIN
from ioc.links.states import Method, Unusable

RATE_LAG_S = 2.0
RETRIES = 3  # searches that found no better code, before only a change of delay starts another
RETRY_S = 60.0
AFTER_FAILURE_S = 10.0
ZERO_PS_PER_S = 0.005  # assumed: how fast the quadrature line's null may drift
PATIENCE_S = 60.0  # a step that has waited longer than this is not merely waiting for a beam to end
LEARN_AHEAD = 3  # codes beyond the one that is needed, as far as they fit into the time below
LEARN_AHEAD_S = 1.5


class DriftRate:
    """The fibre's rate of change. The median of three slopes ignores a step."""

    def __init__(self) -> None:
        self.ps_per_s = 0.0
        self._last: tuple[float, float] | None = None
        self._slopes = deque([0.0] * 3, maxlen=3)

    def add(self, now_s: float, fibre_ps: float) -> None:
        if self._last is not None and (elapsed_s := now_s - self._last[0]) > 0:
            self._slopes.append((fibre_ps - self._last[1]) / elapsed_s)
            share = -math.expm1(-elapsed_s / RATE_LAG_S)
            self.ps_per_s += share * (median(self._slopes) - self.ps_per_s)
        self._last = now_s, fibre_ps


class Centring:
    def __init__(self, settings: DelayLineSettings, context: Context) -> None:
        self._settings, self._clock = settings, context.clock
        self._point, self._inhibit = context.devices.point, context.devices.interlock.inhibit
        self._published = settings.method is Method.PUBLISHED
        self.rate = DriftRate()
        self._waiting_since_s: float | None = None
        self._futile = 0
        self._futile_aim_ps, self._retry_s = math.inf, 0.0
        self._nulled_s = context.clock.now()
        self._remeasure = False  # the last step did not do what the tables said
        self.failure: Unusable | None = None
        """Why the last step failed, for as long as one is needed."""
        self.ended_s = -math.inf
        self.waiting = context.signals.value("coarse_waiting", False)
        self.stuck = context.signals.value("coarse_stuck", False)
        self._count = context.signals.value("recentrings", 0)

    @property
    def overdue(self) -> bool:
        """Whether the fine range is all that is left for the time being."""
        since_s = self._waiting_since_s
        late = since_s is not None and self._clock.now() - since_s > PATIENCE_S
        return late or self._inhibit.value or self.stuck.value

    def rest(self) -> None:
        self._futile, self._futile_aim_ps, self.failure = 0, math.inf, None
        self._wait(False)
        self.stuck.update(False)

    async def plan(self, lines: Lines, wanted_ps: float) -> float | None:
        """The delay to centre on, if a coarse step is needed and may be taken now."""
        now_ps = lines.delay_ps
        drift_ps = 0.0 if self._published else -self.rate.ps_per_s * self._horizon_s(lines)
        strain = max(lines.strain(now_ps), lines.strain(now_ps + drift_ps))
        measured = lines.tried(lines.codes)
        if strain <= self._settings.recentre_share and measured:
            self.rest()
            return None
        far_ps = 2 * lines.forward.curve.reach_ps
        aim_ps = now_ps + min(max(wanted_ps + drift_ps / 2 - now_ps, -far_ps), far_ps)
        same = abs(aim_ps - self._futile_aim_ps) < lines.forward.pitch_ps / 10
        held_off = same and (self._futile >= RETRIES or self._clock.now() < self._retry_s)
        if self.failure and self._clock.now() < self.ended_s + AFTER_FAILURE_S:
            return None
        if measured and (held_off or lines.choose(now_ps, aim_ps) == lines.codes):
            at_end = lines.strain(now_ps) > 0.99 and lines.strain(wanted_ps) > 1
            self.stuck.update(at_end or self._futile >= RETRIES)
            self._wait(False)
            return None
        fits = await self._point.fits(self._least_s(lines, now_ps, aim_ps))
        self._wait(not fits)
        return aim_ps if fits else None

    async def recentre(self, lines: Lines, aim_ps: float, keep: Callable[[], None]) -> None:
        """Change codes, and leave the delay as it was. `keep` is called before that is saved."""
        now_ps, before = lines.delay_ps, lines.codes
        tables = [dict(line.table) for line in lines.all]
        try:
            async with self._point.excursion():
                if self._published:
                    await self._step_and_rematch(lines, now_ps, aim_ps)
                else:
                    await self._step_by_table(lines, now_ps, aim_ps)
                await lines.board.route(OPERATE)
                keep()
        except Exception as error:
            self.failure = error if isinstance(error, Unusable) else None
            for line, table in zip(lines.all, tables, strict=True):
                line.table = table  # what was measured just before a failure is suspect
            raise
        finally:
            self.ended_s = self._clock.now()
        self._count.set(self._count.value + 1)
        self.failure = None
        if self._remeasure:
            return
        if lines.codes == before:
            self._futile += 1
            self._futile_aim_ps, self._retry_s = aim_ps, self._clock.now() + RETRY_S
        else:
            self.rest()

    async def _step_and_rematch(self, lines: Lines, now_ps: float, aim_ps: float) -> None:
        bow_ps = lines.bow_ps
        zero_ps, now_s = await lines.measure_ps(CAL_90), self._clock.now()
        if abs(zero_ps) <= lines.steady_ps + ZERO_PS_PER_S * (now_s - self._nulled_s):
            await lines.renull()
            zero_ps, self._nulled_s = await lines.measure_ps(CAL_90), now_s
            await lines.compare(now_ps)
        else:  # more than a drift: the detector may have an offset that will go again
            await lines.zero_local()
        await lines.rematch(now_ps, aim_ps, self._point.fits)
        # The paper's module keeps no table. Without the shift, the bow of the fine controls would
        # add up in the reported correction, step after step.
        lines.forget_tables(bow_ps - lines.bow_ps)
        await lines.check_null(zero_ps)

    async def _step_by_table(self, lines: Lines, now_ps: float, aim_ps: float) -> None:
        codes = lines.choose(now_ps, aim_ps)
        if self._by_table(lines, codes):
            await self._step_and_check(lines, codes, now_ps)
            return
        self._remeasure, zero_ps = False, await lines.measure_ps(CAL_90)
        if not lines.tried(lines.codes):  # an operator has accepted them as they were found
            await lines.compare(now_ps)
            lines.forget_tables()
            codes = lines.choose(now_ps, aim_ps)
        await lines.zero_local()
        direction = 1 if sum(codes) > sum(lines.codes) else -1
        await lines.learn(codes)
        for ahead in range(1, 1 + min(LEARN_AHEAD, int(LEARN_AHEAD_S / lines.learn_s))):
            if await self._point.fits(lines.learn_s + lines.step_s + 2 * lines.null_s):
                await lines.learn([code + direction * ahead for code in codes])
        await lines.step_to(lines.choose(now_ps, aim_ps, tried_only=True))
        await lines.trim_to(now_ps)
        await lines.check_trims()
        await lines.check_null(zero_ps)

    async def _step_and_check(self, lines: Lines, codes: tuple[int, int], now_ps: float) -> None:
        """If the round trip is not as predicted, go back: the next step measures each line."""
        before, delay_ps = lines.codes, lines.delay_ps
        before_ps, started_s = await lines.measure_ps(OPERATE), self._clock.now()
        await lines.step_to(codes)
        await lines.trim_to(now_ps)
        change_ps = await lines.measure_ps(OPERATE) - before_ps
        drift_ps = abs(self.rate.ps_per_s) * (self._clock.now() - started_s)
        if abs(abs(change_ps) - 2 * abs(lines.delay_ps - delay_ps)) > SURPRISE_PS + 2 * drift_ps:
            self._remeasure = True
            await lines.step_to(before)
            await lines.trim_to(now_ps)

    def _least_s(self, lines: Lines, now_ps: float, aim_ps: float) -> float:
        if self._published:
            return 2 * lines.match_s + 6 * lines.null_s
        if self._by_table(lines, lines.choose(now_ps, aim_ps)):
            return self._checked_step_s(lines)
        return lines.step_s + lines.learn_s + 5 * lines.null_s

    def _by_table(self, lines: Lines, codes: tuple[int, int]) -> bool:
        return lines.tried(codes) and lines.tried(lines.codes) and not self._remeasure

    def _checked_step_s(self, lines: Lines) -> float:
        return lines.step_s + 2 * lines.board.average_s

    def _horizon_s(self, lines: Lines) -> float:
        """From the last moment at which a step may start, to the end of the beam that follows."""
        last_call_s = (self._checked_step_s(lines) + self._point.undo_s) * TIME_MARGIN + SPARE_S
        return last_call_s + self._settings.period_s + self._settings.beam_s

    def _wait(self, waiting: bool) -> None:
        if not waiting:
            self._waiting_since_s = None
        elif self._waiting_since_s is None:
            self._waiting_since_s = self._clock.now()
        self.waiting.update(waiting)
