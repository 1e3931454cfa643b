"""Whether a branch can really have the delay that its ladders agree on.

A DDS is outside the measured path, so no test move can check a star's meter. Its other branches
and its reflector can: a switch that sticks, and a fault of the meter, change them all.
"""

import math
from collections.abc import Sequence
from typing import Protocol

from ioc.links.controller import Context
from ioc.links.star.settings import StarSettings
from ioc.links.star.track import Track
from ioc.links.states import Doubt, Unusable

ALIKE_PS = 0.2  # two readings of one fibre differ by less
TWIN_PS = 120.0  # from where another branch was last measured, a delay may be that one's
PEERS = 2  # that are asked about a jump
DRIFT_SHARE = 0.42  # of max_drift_ps_per_s: how fast fibres may drift together


class Measuring(Protocol):
    async def sample_ps(self, track: Track, near_ps: float) -> float:
        """A branch's delay by the top tone alone, in the cycle that is nearest to this."""

    async def ladder_ps(self, track: Track) -> float:
        """Its delay by one ladder, which is not a number if the tones fit none."""

    async def fits_another_tone(self, track: Track, delay_ps: float) -> bool:
        """Whether a tone that is in no ladder bears this delay out."""


class Scrutiny:
    def __init__(
        self, settings: StarSettings, context: Context, tracks: Sequence[Track], unit: Measuring
    ) -> None:
        self._settings, self._context, self._tracks, self._unit = settings, context, tracks, unit
        self._slip_ps = 1e12 / settings.top_tone_hz / 4  # beyond this, lower tones chose the cycle

    async def check(self, track: Track, delay_ps: float) -> bool:
        """Raise `Doubt` for a delay that is not to be believed. True if it must be repeated."""
        jump_ps, limit_ps = self._jump_ps(track, delay_ps), self._settings.jump_ps
        if abs(delay_ps) < limit_ps:
            fault = _switch_fault("as reflector", "reads like the reflector")
        elif (
            math.isnan(jump_ps)
            or abs(jump_ps) <= limit_ps
            or track.forgiven
            or (abs(jump_ps) <= self._settings.realign_ps and await track.end.vouches(delay_ps))
        ):
            return False
        elif twin := await self._twin(track, delay_ps):
            fault = _switch_fault(f"as {twin.name}", f"suddenly reads like {twin.name}")
        elif abs(jump_ps) > self._slip_ps and not await self._unit.fits_another_tone(
            track, delay_ps
        ):
            fault = _switch_fault(
                "tones differ", f"has jumped by {jump_ps:+.0f} ps, but not at every tone"
            )
        elif abs(jump_ps) <= self._reach_ps(track):
            return track.doubted
        elif track.end.subtracts(delay_ps) and abs(jump_ps) > self._settings.realign_ps:
            return True  # the saved state is old, and the words are right
        elif await self._peers_jumped(track):
            fault = _switch_fault("all jumped", f"has jumped by {jump_ps:+.0f} ps, with the others")
        elif abs(jump_ps) > self._settings.realign_ps:
            fault = _impossible(jump_ps)
        else:
            return True
        if not track.doubted:
            now_s = self._context.clock.now()
            if await self._peers_jumped(track):  # then no last measurement is worth anything
                for other in self._others(track):
                    other.interrupt(fault)
                    other.doubt(now_s)
            track.doubt(now_s)
            self._context.memory.changed()
        raise fault

    async def _twin(self, track: Track, delay_ps: float) -> Track | None:
        """Fibres that were cut to one length may come back to it."""
        for other in self._others(track):
            apart_ps = abs((track.origin_ps or math.inf) - (other.origin_ps or 0.0))
            near = abs(other.measured_ps - delay_ps) <= TWIN_PS
            distinct = apart_ps > self._settings.jump_ps
            if near and distinct and await self._alike(track, other, delay_ps):
                return other
        return None

    async def _alike(self, track: Track, other: Track, near_ps: float) -> bool:
        try:
            between_ps = await self._unit.sample_ps(other, near_ps)
            if abs(between_ps - near_ps) > 2 * self._settings.jump_ps:
                return False
            ours_ps, theirs_ps, again_ps = [
                await self._unit.sample_ps(each, near_ps) for each in (track, other, track)
            ]
            same_cycle = (
                abs(await self._unit.ladder_ps(other) - near_ps) < 4 * self._settings.jump_ps
            )
        except Unusable:
            return False
        return same_cycle and abs(theirs_ps - (ours_ps + again_ps) / 2) <= ALIKE_PS

    async def _peers_jumped(self, track: Track) -> bool:
        """One that is as it was shows that the switch, the meter and the reflector are sound.

        Once they have been doubted, that one may be a coincidence.
        """
        jumps = []
        for peer in sorted(self._others(track), key=lambda peer: not peer.current):
            try:
                delay_ps = await self._unit.ladder_ps(peer)
            except Unusable:
                continue
            jumps.append(not abs(self._jump_ps(peer, delay_ps)) <= self._reach_ps(peer))
            if not (jumps[-1] or track.doubted):
                return False
            if len(jumps) == PEERS:
                break
        return any(jumps)

    def _others(self, track: Track) -> list[Track]:
        measured = (each for each in self._tracks if not math.isnan(each.measured_ps))
        return [each for each in measured if each.enabled and each is not track]

    def _jump_ps(self, track: Track, delay_ps: float) -> float:
        """From its last measurement or from its prediction, whichever is less."""
        predicted_ps = track.predict_ps(self._context.clock.now())
        return min(delay_ps - predicted_ps, delay_ps - track.measured_ps, key=abs)

    def _reach_ps(self, track: Track) -> float:
        """How far it may have drifted since it was last believed."""
        settings = self._settings
        unseen_s = min(self._context.clock.now(), track.doubted_s) - track.measured_s
        return min(
            settings.jump_ps + DRIFT_SHARE * settings.max_drift_ps_per_s * unseen_s,
            settings.realign_ps,
        )


def _switch_fault(brief: str, what: str) -> Doubt:
    return Doubt(
        f"switch or meter: {brief}",
        f"it {what}. Check the switch, the meter and the reflector. The branch resumes when it "
        "reads as it did; if its fibre has really changed, Relock.",
    )


def _impossible(jump_ps: float) -> Doubt:
    return Doubt(
        "Delay in doubt: Relock",
        f"its delay has changed by {jump_ps:+.0f} ps, which is over realign_ps. Check the switch "
        "and the meter. If its fibre has really changed, Relock, or to keep the end, AcceptHere.",
    )
