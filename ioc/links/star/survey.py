"""Visits the reflector and each branch in turn, and believes no surprise until it repeats."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from drivers.roles import PhaseReading
from ioc.control.phase import ps_per_deg, wrap_deg
from ioc.links.controller import Context
from ioc.links.signals import Quality, Signal
from ioc.links.star.ladder import climb, refine_ps
from ioc.links.star.meter import STARTING, SwitchedMeter
from ioc.links.star.scrutiny import Scrutiny
from ioc.links.star.settings import REFLECTOR, StarSettings
from ioc.links.star.track import Track
from ioc.links.states import Method, Unusable

FIBRE_PS_PER_KM = 4.9e6
ATTEMPTS = 4  # ladders in one visit: enough for two in a row to agree, wherever a spike falls
LEAST_MARGIN_DEG = 90.0
OTHER_TONE = 0.618  # of the top tone: no small number of its cycles is a whole number of this one's
OTHER_TONE_DEG = 45.0
LATE_LADDERS = 8  # by which a round may be longer than the one before
QUICK_LADDER_S = 0.5  # jump_ps covers a drift for so long
RETRY_S = 0.5
PATIENCE_S = 15.0  # with one visit, beyond what the instruments state
STUDY_S = 10.0  # from one study of a meter that gives nonsense to the next, at least
SURPRISE_S = 2.5  # for which a branch stays locked while a surprise is looked into
UNFIT = "the tones' phases fit no one delay"
UNSTEADY = "successive ladders disagree by more than jump_ps"
OVERDUE = Unusable("meter: overdue", "meter: a measurement does not end", Quality.TIMEOUT)


class Climb(NamedTuple):
    delay_ps: float  # not a number if the tones fit no one delay
    at_s: float
    reading: PhaseReading  # at the top tone
    phases_deg: list[float]
    margin_deg: float


class Survey:
    def __init__(self, settings: StarSettings, context: Context, tracks: Sequence[Track]) -> None:
        self._settings, self._clock, self._tracks = settings, context.clock, tracks
        self._tones_hz = tones_hz = settings.tones_hz
        self._meter = SwitchedMeter(context, tones_hz)
        self._scrutiny = Scrutiny(settings, context, tracks, self)
        self._ladders_only = settings.method is Method.PUBLISHED
        self._one_way_share = (1 + settings.dispersion_ps_per_km / FIBRE_PS_PER_KM) / 2
        self._top_ps_per_deg = ps_per_deg(tones_hz[-1]) / 2  # one way
        # The reflector may move by half of what would put the next tone in another cycle.
        self._steady_deg = [90 / (tones_hz[1] / tones_hz[0] + 1)] * (len(tones_hz) - 1)
        self._steady_deg.append(settings.jump_ps / self._top_ps_per_deg)
        self._reflector_deg = [math.nan] * len(tones_hz)
        self._reflector_ladder_s = self._round_started_s = -math.inf
        self._waiting: list[Track] = []  # for their visit in this round
        self._routine_ladders = 0  # that this round may still take
        self.trouble: Unusable | None = STARTING
        """What keeps every branch from being measured."""
        self._patience_s = settings.period_s + PATIENCE_S + 4 * ATTEMPTS * self._meter.ladder_s
        self._stepped_s = self._study_s = 0.0
        self.wants_study = True
        """The meter's latency and lag are to be measured before the next visit."""

        signals = context.signals
        self._spikes: Signal[int] = context.spikes
        self._count_slip = context.count_slip
        self._round: Signal[float] = signals.reading("round_s")
        self._reflector_phase: Signal[float] = signals.reading("reflector_phase_deg")
        self._reflector_level: Signal[float] = signals.reading("reflector_level_db")
        self._reflector_db: float | None = None
        self._round_s: float | None = None
        signals.value("tones_hz", tones_hz)

    async def step(self) -> None:
        """One visit."""
        self._stepped_s = self._clock.now()
        try:
            if self.wants_study:
                await self._study()
            elif self._waiting:
                await self._visit(self._waiting.pop(0))
            else:
                await self._start_round()
        except Unusable as trouble:
            self.interrupt(trouble)
            self._suspect_meter(trouble)
            await self._clock.sleep(RETRY_S)

    def check_pace(self) -> None:
        """A visit that does not end, as when another link keeps the meter, leaves all stale."""
        idle_s = self._clock.now() - max(self._stepped_s, self._meter.waited_s)
        if not self.trouble and idle_s > self._patience_s:
            self.interrupt(OVERDUE)

    def interrupt(self, trouble: Unusable = STARTING) -> None:
        self.trouble, self._waiting, self._round_s = trouble, [], None
        self._reflector_ladder_s = self._round_started_s = -math.inf
        for track in self._tracks:
            track.interrupt()

    def ask_for_ladders(self) -> None:
        self._reflector_ladder_s = -math.inf
        for track in self._tracks:
            track.ask_for_ladder()

    def show(self) -> None:
        self._reflector_phase.update(self._reflector_deg[-1])
        for signal, value in (
            (self._reflector_level, self._reflector_db),
            (self._round, self._round_s),
        ):
            signal.invalidate(Quality.UNDEFINED) if value is None else signal.update(value)

    async def _study(self) -> None:
        started_s = self._clock.now()
        if await self._meter.study():
            self.interrupt()
        self.wants_study, now_s = False, self._clock.now()
        self._study_s = now_s + max(STUDY_S, 3 * (now_s - started_s))

    def _suspect_meter(self, trouble: Unusable) -> None:
        """One that has become late gives each route and tone the phase of another."""
        self.wants_study |= trouble.quality is Quality.GARBLED and self._clock.now() > self._study_s

    async def _start_round(self) -> None:
        clock, before_s = self._clock, self._round_started_s
        if (early_s := before_s + self._settings.least_round_s - clock.now()) > 1e-6:
            # In short naps, so that the supervisor can stop the survey before it switches again.
            await clock.sleep(min(early_s, max(RETRY_S, self._settings.period_s)))
            return
        self._round_started_s = clock.now()
        self._round_s = None if before_s == -math.inf else clock.now() - before_s
        # Routine ladders are spread out, so that no round is much longer than the others.
        share = self._settings.least_round_s / self._settings.ladder_period_s
        self._routine_ladders = math.ceil(2 * share * (len(self._tracks) + 1))
        self._waiting = [track for track in self._tracks if track.enabled]
        await self._measure_reflector(ladder=self._ladder_due(self._reflector_ladder_s))

    def _ladder_due(self, last_s: float) -> bool:
        if self._ladders_only or last_s == -math.inf:
            return True
        if self._routine_ladders and self._clock.now() - last_s >= self._settings.ladder_period_s:
            self._routine_ladders -= 1
            return True
        return False

    async def _visit(self, track: Track) -> None:
        if not track.enabled:
            return
        try:
            await self._measure_branch(track)
        except Unusable as trouble:
            # If the reflector fails too, the fault is the measuring unit's and not this branch's.
            await self._measure_reflector(ladder=trouble.quality is Quality.GARBLED)
            track.interrupt(trouble)
            self._suspect_meter(trouble)
        if self._round_started_s == -math.inf:  # the survey was stopped during this visit
            track.interrupt()
        else:
            self.trouble = None

    async def _measure_reflector(self, *, ladder: bool) -> None:
        """Its phases are the measuring unit's own, which every branch's reading also holds."""
        known_deg, suspect_deg = self._reflector_deg, None
        for _ in range(ATTEMPTS):
            tones_hz = self._tones_hz if ladder else self._tones_hz[-1:]
            readings = await self._meter.read(REFLECTOR, tones_hz)
            phases_deg = known_deg[: -len(readings)] + [phase for phase, _ in readings]
            steady = self._agree(phases_deg, known_deg)
            if steady or (suspect_deg and self._agree(phases_deg, suspect_deg)):
                if steady and suspect_deg:
                    self._spikes.set(self._spikes.value + 1)
                self._reflector_deg, self._reflector_db = phases_deg, readings[-1].level_db
                if ladder:
                    self._reflector_ladder_s = self._clock.now()
                if not steady:  # the top tone alone might happen to hide what has changed
                    for track in self._tracks:
                        track.ask_for_ladder()
                return
            suspect_deg, ladder = phases_deg, True
        raise Unusable(
            "meter: erratic",
            "meter: successive readings of the reflector disagree",
            Quality.GARBLED,
        )

    def _agree(self, these_deg: Sequence[float], those_deg: Sequence[float]) -> bool:
        pairs = zip(these_deg, those_deg, self._steady_deg, strict=True)
        return all(abs(wrap_deg(this - that)) <= limit for this, that, limit in pairs)

    async def _measure_branch(self, track: Track) -> None:
        suspect_ps = None
        if not self._ladder_due(track.ladder_s):
            suspect_ps, reading = await self._sample(track)
            now_s = self._clock.now()
            expected = abs(suspect_ps - track.predict_ps(now_s)) <= self._settings.jump_ps
            if expected and await track.end.allows(suspect_ps) and track.current:
                self._accept(track, suspect_ps, reading, now_s)
                return
        await self._climb_ladders(track, suspect_ps)

    def _accept(self, track: Track, delay_ps: float, reading: PhaseReading, at_s: float) -> None:
        track.accept(delay_ps, reading, at_s)
        ladders = LATE_LADDERS + (0 if self._round_s else 2 * len(self._tracks))
        round_s = max(self._round_s or 0.0, self._settings.least_round_s)
        track.overdue_s = at_s + round_s + ladders * self._meter.ladder_s

    async def _sample(
        self, track: Track, near_ps: float | None = None
    ) -> tuple[float, PhaseReading]:
        """By the top tone alone, in the cycle nearest to this delay, or else to the predicted."""
        (reading,) = await self._meter.read(track.name, self._tones_hz[-1:])
        phase_deg, share = reading.phase_deg - self._reflector_deg[-1], self._one_way_share
        near_ps = track.predict_ps(self._clock.now()) if near_ps is None else near_ps
        return refine_ps(near_ps / share, self._tones_hz[-1], phase_deg) * share, reading

    async def sample_ps(self, track: Track, near_ps: float) -> float:
        return (await self._sample(track, near_ps))[0]

    async def ladder_ps(self, track: Track) -> float:
        return (await self._climb(track)).delay_ps

    async def fits_another_tone(self, track: Track, delay_ps: float) -> bool:
        tone_hz = max(float(round(OTHER_TONE * self._tones_hz[-1])), self._tones_hz[0])
        (there,), (here,) = [
            await self._meter.read(to, [tone_hz]) for to in (track.name, REFLECTOR)
        ]
        expected_deg = delay_ps / self._one_way_share / ps_per_deg(tone_hz)
        return abs(wrap_deg(there.phase_deg - here.phase_deg - expected_deg)) <= OTHER_TONE_DEG

    async def _climb(self, track: Track) -> Climb:
        readings = await self._meter.read(track.name, self._tones_hz)
        pairs = zip(readings, self._reflector_deg, strict=True)
        phases_deg = [wrap_deg(reading.phase_deg - own_deg) for reading, own_deg in pairs]
        ladder = climb(self._tones_hz, phases_deg)
        fits = ladder.margin_deg >= LEAST_MARGIN_DEG
        delay_ps = ladder.round_trip_ps * self._one_way_share if fits else math.nan
        return Climb(delay_ps, self._clock.now(), readings[-1], phases_deg, ladder.margin_deg)

    async def _climb_ladders(self, track: Track, suspect_ps: float | None) -> None:
        """Until one agrees with the prediction, or with the measurement before it."""
        jump_ps, why = self._settings.jump_ps, ""
        scrutinised, asked, before_s = False, False, self._clock.now()
        for _ in range(ATTEMPTS + 2):
            if suspect_ps is not None:
                track.overdue_s = min(track.overdue_s, self._clock.now() + SURPRISE_S)
            if suspect_ps is not None and not math.isnan(track.measured_ps):
                # It may be the unit that has jumped, and by more than the top tone can tell.
                far = abs(suspect_ps - track.measured_ps) > 180 * self._top_ps_per_deg
                await self._measure_reflector(ladder=far and not (scrutinised or asked))
            rung = await self._climb(track)
            delay_ps, surprise_ps = rung.delay_ps, abs(rung.delay_ps - track.predict_ps(rung.at_s))
            expected = surprise_ps <= jump_ps
            apart_s = rung.at_s - before_s - (0.0 if scrutinised else QUICK_LADDER_S)
            drift_ps = self._settings.max_drift_ps_per_s * max(apart_s, 0.0) / 2
            before_s = rung.at_s
            repeated = suspect_ps is not None and abs(delay_ps - suspect_ps) <= jump_ps + drift_ps
            if not (expected or repeated):
                suspect_ps, scrutinised = delay_ps, False
                why = UNFIT if math.isnan(delay_ps) else UNSTEADY
            elif not scrutinised and await self._scrutiny.check(track, delay_ps):
                # Once more: a fault that ended just now would have left the others looking sound.
                suspect_ps, scrutinised = delay_ps, True
            elif not await track.end.allows(delay_ps):
                if asked:  # it may only lag, so the next visit asks again
                    track.overdue_s = -math.inf
                    return
                suspect_ps, asked = delay_ps, True
            else:
                if expected and suspect_ps is not None:
                    self._spikes.set(self._spikes.value + 1)
                if track.current and surprise_ps > 180 * self._top_ps_per_deg:
                    track.slips += 1
                    self._count_slip()
                self._accept(track, delay_ps, rung.reading, rung.at_s)
                track.ladder_s, track.ladder_deg = rung.at_s, rung.phases_deg
                track.margin_deg = rung.margin_deg
                return
        raise Unusable("meter: erratic", f"meter: {why or UNSTEADY}", Quality.GARBLED)
