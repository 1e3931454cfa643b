"""The test move: there and back, with a reading before, between and after.

A drift changes the three readings evenly, so only an answer to the move makes the middle one stand
out. That is what tells following a ramp from pushing a dead actuator.
"""

import math
from statistics import fmean

from ioc.control.guards import NoiseMeter
from ioc.control.response import BASELINE, fit_pulse, identify, plateau
from ioc.links.controller import Context
from ioc.links.devices.sensors import frozen
from ioc.links.loop.dynamics import Dynamics
from ioc.links.protection.path import Leg, Path
from ioc.links.signals import Quality, Signal
from ioc.links.states import Unusable

ANSWERING = (0.55, 1.6)  # shares of the predicted change
RESUMING = (0.65, 1.5)  # after a failure: noise must not carry a halved gain over the line
ROUTINE_NOISES, FULL_NOISES = 6, 12  # a move's size
ATTEMPTS = 3
HASTY_SHARE = 0.85
QUICK_S = 0.2  # a longer pulse sees any drift as restless, and is not worth repeating
RESTLESS = 0.7  # of a move: a line that changes by more during a pulse spoils it
MOST_PULSES = 16  # that are averaged, if the meter is too noisy for one
PATIENT_READINGS = 23  # a prime, so that its two edges meet a slow refresh at different times
BETTER_FIT = 15  # in variances: another response must fit so much better than the known one
STEPPED_NOISES = 4
MECHANICAL_S = 0.25  # an actuator that takes so long over a move is taken to wear


class Trial:
    def __init__(self, context: Context, path: Path, dynamics: Dynamics) -> None:
        self._context, self._path, self._dynamics = context, path, dynamics
        spec, self._settings = path.meter.spec, context.settings
        self._quantum_ps = spec.step * path.ps_per_read
        stated_ps = math.hypot(spec.noise * path.ps_per_read, self._quantum_ps / math.sqrt(12))
        self.noise = NoiseMeter(
            max(stated_ps, self._settings.lock_ps / 1000), stated=spec.noise > 0
        )
        self._shown: Signal[float] = context.signals.reading("response")
        self.reading_ps = 0.0
        """The last one that a test took."""
        self._expected_ps, self._far_readings = 0.0, 0
        self._quicker = 0  # tests in a row
        self.failed = False
        """The last full test came to its end, and found no proper answer."""
        self._repeats = self._clear = True
        self._has_failed, self._shares = False, ANSWERING

    @property
    def step_ps(self) -> float:
        """The coarsest of the loop's actuators' steps."""
        return max(abs(leg.actuator.spec.step * leg.ps_per_unit) for leg in self._path.legs)

    @property
    def size_ps(self) -> float:
        """The least move whose answer is beyond doubt."""
        if not self.noise.measured:
            return max(self._largest_ps / 2, 4 * self._quantum_ps)
        return max(FULL_NOISES * self.noise.rms, 4 * self._quantum_ps, self._settings.lock_ps / 5)

    @property
    def wears(self) -> bool:
        """Whether the actuators should rest, rather than follow noise and make routine tests."""
        actuators = [leg.actuator for leg in self._path.legs]
        coarse_ps = max(STEPPED_NOISES * self.noise.rms, self._settings.lock_ps / 20)
        return self.step_ps > coarse_ps or any(
            each.backlash or each.move_s >= MECHANICAL_S for each in actuators
        )

    def note(self, reading_ps: float) -> None:
        """The loop's own latest reading, which a test should find the line near."""
        self._expected_ps, self._far_readings = reading_ps, 0

    async def routine(self, side: int) -> bool:
        """A move that is barely over the noise, and out of the far end's sight if that can be."""
        size_ps = max(
            ROUTINE_NOISES * self.noise.rms, 3 * self._quantum_ps, self._settings.lock_ps / 20
        )
        share = await self._pulse(self._quietest, size_ps)
        known = self._dynamics.response
        if known and not known.late and known.lag < 0.5 and _answers(side * share):
            await self._try_haste(side)
        return _answers(side * share)

    async def full(self, direction: float) -> int:
        """Try each actuator. Returns the sign of the answers, or raises `Unusable`."""
        self._shares = RESUMING if self._has_failed else ANSWERING
        self._repeats, self.failed = True, False
        legs = self._path.legs
        shares = [await self._persist(leg, direction) for leg in legs]
        for side in (1, -1) if self._path.folds else (1,):
            if all(_answers(side * share, self._shares) for share in shares):
                self._has_failed = False
                return side
        self.failed = self._has_failed = True
        raise self._blame(dict(zip(legs, shares, strict=True)))

    async def study(self, direction: float) -> bool:
        """Wait long for the answer to a move, in case the readings have only become late.

        False if the line was too restless to tell.
        """
        size_ps = math.copysign(2 * self.size_ps, direction)
        await self._pulse(self._quietest, size_ps, PATIENT_READINGS)
        return self._clear

    def reversed(self) -> Unusable:
        return self._blame(dict.fromkeys(self._path.legs, -1.0))

    @property
    def _quietest(self) -> Leg:
        return max(self._path.legs, key=lambda leg: leg.hidden)

    async def _persist(self, leg: Leg, direction: float) -> float:
        """A spike, a real step or the tip of a triangle may spoil one test, but not three."""
        size_ps, share = self.size_ps, 0.0
        for attempt in range(ATTEMPTS):
            share = await self._mean(leg, math.copysign(size_ps, direction))
            if (attempt or self._has_failed) and self._passes(share):
                # A late meter may have shown an earlier try. One more reading puts it out of step.
                await self._path.read_ps()
                share = await self._mean(leg, math.copysign(size_ps, direction))
            if self._passes(share):
                break
            if abs(share) < 1:
                size_ps, direction = 2 * size_ps, -direction
        return share

    async def _try_haste(self, side: int) -> None:
        """A meter that is no longer late may not need waiting for at all."""
        if side * await self._pulse(self._quietest, self.size_ps, 0) > HASTY_SHARE:
            self._dynamics.adopt(None)

    def _passes(self, share: float) -> bool:
        return _answers(abs(share) if self._path.folds else share, self._shares)

    async def _mean(self, leg: Leg, size_ps: float) -> float:
        """Of as many pulses as a noisy meter needs, since none may be over the budget."""
        pulses = min(math.ceil((self.size_ps / self._largest_ps) ** 2), MOST_PULSES)
        if self._dynamics.response:  # each takes a second or so
            pulses = min(pulses, 2)
        return fmean([await self._pulse(leg, size_ps) for _ in range(pulses)])

    @property
    def _largest_ps(self) -> float:
        return self._settings.unconfirmed_ps / 2 / len(self._path.legs)

    async def _pulse(self, leg: Leg, size_ps: float, held: int | None = None) -> float:
        """The share of the predicted change that the meter shows.

        A step of the line during a pulse could hide an answer or mimic one, so then it is repeated.
        """
        tries, clock = [], self._context.clock
        for _ in range(ATTEMPTS):
            started_s = clock.now()
            tries.append(await self._pulse_once(leg, size_ps, held))
            if tries[-1][0] < RESTLESS or clock.now() - started_s > QUICK_S:
                break
            size_ps *= 2
        return min(tries)[1]

    async def _pulse_once(self, leg: Leg, size_ps: float, held: int | None) -> tuple[float, float]:
        """How far the line went meanwhile, and the answer, as shares of the move."""
        actuator, dynamics, context = leg.actuator, self._dynamics, self._context
        spec, start = actuator.spec, actuator.position
        size_ps = math.copysign(min(abs(size_ps), self._largest_ps), size_ps)
        change = math.copysign(max(abs(size_ps / leg.ps_per_unit), spec.step), size_ps)
        change *= math.copysign(1, leg.ps_per_unit)
        if not spec.low + actuator.backlash <= start + change <= spec.high:
            change = -change

        async def read() -> float:
            if not context.closing:
                raise Unusable("Test move stopped", "The loop was opened", Quality.NOT_MEASURED)
            self.reading_ps = await self._path.read_ps()
            gone_ps = abs(math.remainder(self.reading_ps - self._expected_ps, self._path.turn_ps))
            if gone_ps > self._settings.unconfirmed_ps + 2 * self._settings.lock_ps:
                self._far_readings += 1
                if self._far_readings > 1:  # the loop is not correcting meanwhile
                    context.uncertain.set(True)
            return self.reading_ps

        if held is None:
            held = dynamics.response.pulse if dynamics.response else 0
        readings_ps, moved = await dynamics.pulse(actuator, change, read, held, self._path.turn_ps)
        self._repeats &= min(readings_ps) == max(readings_ps)
        if not (moved_ps := leg.answer_ps(start, moved)):
            return 0.0, 0.0
        drift = 0.0
        if held:
            share = self._fit(readings_ps, moved_ps)
            if not _answers(abs(share)):
                context.uncertain.set(True)  # further tries take seconds
        else:
            before_ps, between_ps, after_ps = readings_ps
            share = (between_ps - (before_ps + after_ps) / 2) / moved_ps
            drift = abs((after_ps - before_ps) / moved_ps)
        self._shown.set(abs(share))
        return drift, share

    def _fit(self, readings_ps: list[float], moved_ps: float) -> float:
        """If the readings answer well, but not as they used to, the link learns their new way."""
        known, noise_ps = self._dynamics.response, self.noise.rms
        if known and len(readings_ps) == BASELINE + 2 * known.pulse:
            share, fit = plateau(readings_ps, known) / moved_ps, fit_pulse(readings_ps)
            if _answers(abs(share)):
                gain = fit_pulse(readings_ps, known).misfit - fit.misfit
                quicker = fit.response.settling < known.settling and gain > BETTER_FIT * noise_ps**2
                clean = fit.misfit < len(readings_ps) * (2 * noise_ps) ** 2
                self._quicker = self._quicker + 1 if quicker and clean else 0
                if self._quicker >= ATTEMPTS:  # and so not by the luck of its refreshes
                    self._dynamics.adopt(fit.response)
            return share
        found = identify(readings_ps, noise_ps)
        self._clear = (
            bool(found) or fit_pulse(readings_ps).misfit < len(readings_ps) * (3 * noise_ps) ** 2
        )
        if found and _answers(abs(share := found[1] / moved_ps)):
            self._dynamics.adopt(found[0])
            return share
        return 0.0

    def _blame(self, shares: dict[Leg, float]) -> Unusable:
        meter = self._path.meter.name
        if self._repeats:
            return frozen(meter)
        what = "no response"
        suspects = [leg for leg in shares if not _answers(abs(shares[leg]), self._shares)]
        if not suspects:
            what, suspects = "reversed", [leg for leg in shares if shares[leg] < 0]
        names = " and ".join(leg.actuator.name for leg in suspects)
        if len(shares) == 1:
            who = f"{meter} or {names}"
        else:  # the meter is all that several actuators share
            who = meter if len(suspects) == len(shares) else names
        return Unusable(
            f"{who}: {what}",
            f"{meter} shows {shares[suspects[0]]:.0%} of a test move of {names}. Check "
            f"{', '.join((meter, *self._path.between))} and {names}; the link resumes once a test "
            "move is confirmed. For backlash, Calibrate; after a change that is meant, "
            + ("too." if self._path.folds else "AcceptHere and then Calibrate."),
            Quality.NO_SIGNAL,
        )


def _answers(share: float, shares: tuple[float, float] = ANSWERING) -> bool:
    return shares[0] <= share <= shares[1]
