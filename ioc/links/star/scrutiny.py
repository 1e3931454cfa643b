"""Whether a branch can really have the delay that its ladders agree on.

A DDS is outside the measured path, so no test move can check a star's meter. Its other branches
and its reflector can: a switch that sticks, and a fault of the meter, change them all.
"""

import math
from collections.abc import Awaitable, Callable, Sequence

from ioc.links.controller import Context
from ioc.links.signals import Quality
from ioc.links.star.settings import StarSettings
from ioc.links.star.track import Track
from ioc.links.states import Unusable

ALIKE_PS = 0.2  # two readings of one fibre differ by less
PEERS = 2  # that are asked about a jump
DRIFT_SHARE = 0.5  # of max_drift_ps_per_s: how fast fibres may drift together

Sample = Callable[[Track, float], Awaitable[float]]
"""A branch's delay by the top tone alone, in the cycle that is nearest to the delay given."""


class Scrutiny:
    def __init__(
        self, settings: StarSettings, context: Context, tracks: Sequence[Track], sample: Sample
    ) -> None:
        self._settings, self._context = settings, context
        self._tracks, self._sample = tracks, sample
        self._cycle_ps = 1e12 / settings.top_tone_hz / 2

    async def check(self, track: Track, delay_ps: float) -> None:
        """Raise `Unusable` for a delay that is not to be believed."""
        jump_ps = delay_ps - track.predict_ps(self._context.clock.now())
        if abs(delay_ps) < self._settings.jump_ps:
            fault = _switch_fault("like the reflector", "reads like the reflector")
            shared = await self._peers_read(track, lambda _: 0.0)
        elif math.isnan(jump_ps) or abs(jump_ps) <= self._settings.jump_ps or track.forgiven:
            return
        elif twin := await self._twin(track, delay_ps):
            fault = _switch_fault(f"like {twin.name}", f"suddenly reads like {twin.name}")
            shared = False
        elif await self._together(track, delay_ps, jump_ps):
            fault = _switch_fault("all jumped", f"has jumped by {jump_ps:+.0f} ps, with the others")
            shared = True
        elif abs(jump_ps) > self._settings.realign_ps and not track.is_applied(delay_ps):
            fault, shared = _impossible(jump_ps), False
        else:
            return
        if shared and not track.doubted:  # then no branch's last measurement is worth anything
            for other in self._tracks:
                other.interrupt(fault)
        if not track.doubted:
            track.doubt(self._context.clock.now())
            self._context.memory.changed()
        raise fault

    async def _twin(self, track: Track, delay_ps: float) -> Track | None:
        """Fibres that were cut to one length may come back to it."""
        for other in self._others(track):
            apart_ps = abs((track.origin_ps or math.inf) - (other.origin_ps or 0.0))
            near = abs(other.measured_ps - delay_ps) <= self._reach_ps(other)
            if near and apart_ps > self._settings.jump_ps:
                ours_ps = await self._sample(track, delay_ps)
                if all([await self._alike(track, other, ours_ps) for _ in range(2)]):
                    return other
        return None

    async def _alike(self, track: Track, other: Track, near_ps: float) -> bool:
        before_ps, between_ps = [await self._sample(each, near_ps) for each in (track, other)]
        after_ps = await self._sample(track, near_ps)
        return abs(between_ps - (before_ps + after_ps) / 2) <= ALIKE_PS

    async def _together(self, track: Track, delay_ps: float, jump_ps: float) -> bool:
        if abs(jump_ps) <= self._reach_ps(track):
            return False
        now_s = self._context.clock.now()
        if abs(math.remainder(jump_ps, self._cycle_ps)) <= 2 * self._settings.jump_ps:
            return (
                track.doubted
            )  # the top tone cannot tell a peer that jumped from one that did not
        return await self._peers_read(track, lambda peer: peer.predict_ps(now_s) + jump_ps)

    async def _peers_read(self, track: Track, expected_ps: Callable[[Track], float]) -> bool:
        """Whether there are peers, and they all read like this."""
        peers = sorted(self._others(track), key=lambda peer: not peer.current)[:PEERS]
        for peer in peers:
            near_ps = expected_ps(peer)
            if abs(await self._sample(peer, near_ps) - near_ps) > self._settings.jump_ps:
                return False
        return bool(peers)

    def _others(self, track: Track) -> list[Track]:
        measured = (each for each in self._tracks if not math.isnan(each.measured_ps))
        return [each for each in measured if each.enabled and each is not track]

    def _reach_ps(self, track: Track) -> float:
        """How far it may have drifted since it was last believed."""
        settings = self._settings
        unseen_s = min(self._context.clock.now(), track.doubted_s) - track.measured_s
        drift_ps = DRIFT_SHARE * settings.max_drift_ps_per_s * unseen_s
        return min(settings.unconfirmed_ps + drift_ps, settings.realign_ps)


def _switch_fault(brief: str, what: str) -> Unusable:
    return Unusable(
        f"switch or meter: {brief}",
        f"it {what}. Check the switch, the meter and the reflector. The branch resumes when it "
        "reads as it did; if its fibre has really changed, Relock.",
        Quality.GARBLED,
    )


def _impossible(jump_ps: float) -> Unusable:
    return Unusable(
        "Delay in doubt: Relock",
        f"its delay has changed by {jump_ps:+.0f} ps, which is over realign_ps. Check the switch "
        "and the meter. If its fibre has really changed, Relock, or to keep the end, AcceptHere.",
        Quality.GARBLED,
    )
