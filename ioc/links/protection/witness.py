"""A second instrument's word on what the loop believes.

The two may drift apart as slowly as a room changes, and by a share of any change that both see.
A sudden or a gross difference means that one of them lies.
"""

import math
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, NamedTuple

from drivers.clock import Clock
from ioc.control.pi import towards
from ioc.links.memory import Memory
from ioc.links.settings import LinkSettings
from ioc.links.states import Doubt, Unusable

DRIFT_S = 200.0  # the two may drift apart by unconfirmed_ps in this time
SUDDEN = 0.75  # of unconfirmed_ps; the line may go the rest before the witness is asked again
SHARE = 0.08  # for the error of a scale
NOISES = 6
SWEARING_S, LONGEST_SWEARING_S = 1.5, 15.0
PATIENCE_S, CLOSING = 2.0, 0.8  # one that has closed the gap to this share in that time is lagging
FRESH_S = 0.5  # a routine reading adds nothing to a more exact one that is this recent
UNBOUNDED_PS = 1e9
MONITOR_ADVICE = "If the monitor has only shifted, ZeroMonitor; if it is broken, clear MonitorVeto."


class Belief(NamedTuple):
    far_end_ps: float  # from the lock point, as the loop measures it
    line_ps: float  # the part of that which is not the actuators'


class Witness:
    def __init__(
        self,
        name: str,
        settings: LinkSettings,
        clock: Clock,
        memory: Memory,
        *,
        read: Callable[[], Awaitable[float | None]],
        expects: Callable[[Belief], float],
        noise_ps: float,
        period_ps: float,
        share: float = SHARE,
        on_wrap: Callable[[float], None] | None = None,
    ) -> None:
        """`read` gives None if it has nothing to say.

        One with `on_wrap` sees the far end, and counts periods itself. It is told of a miscount.
        """
        self.name, self._read, self._expects = name, read, expects
        self._clock, self._memory = clock, memory
        self._period_ps, self._share, self._on_wrap = period_ps, share, on_wrap
        self._limit_ps = SUDDEN * settings.unconfirmed_ps + NOISES * noise_ps
        self._lead_ps = (1 - SUDDEN) * settings.unconfirmed_ps
        self._still_ps = settings.unconfirmed_ps / 10 + NOISES * noise_ps
        self._swearing_s = SWEARING_S if on_wrap else 0.0
        self.dismissed = False
        """By an operator."""
        self._rate = settings.unconfirmed_ps / DRIFT_S
        self._gross_ps = settings.veto_ps if on_wrap else math.inf
        self.counts_periods = on_wrap is not None
        """Whether a difference of whole periods counts, unless it `may_have_wrapped`."""
        self.may_have_wrapped = True
        self.distortion = 0.0
        """The share of a change of the line that may just now reach the output unseen."""
        self.overruled = False
        """It has been restarted while it disagreed."""
        self._refused_ps: float | None = None  # what could be explained when it began to disagree
        self.restart()

    def restart(self) -> None:
        """Take the next difference as it comes."""
        self._origin_ps: float | None = None  # the first difference, which the others count from
        self._first: tuple[float, float] | None = (
            None  # a difference that may become that, and when
        )
        self._odds: tuple[float, float] | None = None  # since when it differs, and by how much
        self._baseline_ps = self._excused_ps = 0.0
        self._settled_ps = 0.0  # follows by drift alone, so a lie that ends finds its way back
        self._deferred_ps = self._deferred_s = 0.0  # what that is yet to be excused, and when
        self.agreed, self._agreed_s = Belief(0.0, 0.0), self._clock.now()
        self.residual_ps = 0.0
        """By how much it differed when it last agreed."""
        self._asked_ps, self._restarted_s, self._silent = 0.0, self._clock.now(), False
        self.overruled, self._refused_ps = self.overruled or self._refused_ps is not None, None
        self._objected_s, self._glanced_ps = math.inf, 0.0
        self.uneasy = True
        """It is to be asked: it never has been, or its last routine reading did not agree."""

    @property
    def swearing(self) -> bool:
        """Whether it answers, and is about to be sworn."""
        waited_s = self._clock.now() - self._restarted_s
        return not (self.sworn or self._silent) and waited_s < LONGEST_SWEARING_S

    @property
    def sworn(self) -> bool:
        """Whether it has been read together with the loop's meter, and so can bear witness."""
        return self._origin_ps is not None

    @property
    def testifies(self) -> bool:
        return self.sworn and not self._silent

    @property
    def objects(self) -> bool:
        """Whether its routine readings have long disagreed, and nobody has asked it since."""
        return self._clock.now() - self._objected_s >= PATIENCE_S

    async def read(self) -> float | None:
        value_ps = None if self.dismissed else await self._read()
        self._silent = value_ps is None
        return value_ps

    def assume(self, origin_ps: float) -> None:
        """It is known to have read this when the far end was at zero, but not how long ago."""
        self._origin_ps = origin_ps
        self.excuse()

    def excuse(self, change_ps: float = UNBOUNDED_PS) -> None:
        """The difference may change by this much for a known reason."""
        self._excused_ps = min(self._excused_ps + abs(change_ps), UNBOUNDED_PS)
        self._refused_ps = None

    def due(self, line_ps: float) -> bool:
        if self._first and not self.sworn:
            return self._clock.now() - self._agreed_s >= FRESH_S
        return self.uneasy or abs(line_ps - self._asked_ps) > self._lead_ps

    def pass_over(self, line_ps: float) -> None:
        self.uneasy, self._asked_ps, self._objected_s = False, line_ps, math.inf

    def glance(self, value_ps: float, belief: Belief) -> None:
        """A routine reading, not taken together with the loop's. It may agree, but not refuse.

        While the far end moves, the belief is a move behind, so the next is not judged from it.
        """
        moving = abs(belief.far_end_ps - self._glanced_ps) > self._still_ps
        self._glanced_ps = belief.far_end_ps
        if self.dismissed:
            return
        if self._refused_ps is None and self._clock.now() - self._agreed_s >= FRESH_S:
            judge = self.fits if moving else self.agrees
            self.uneasy = (
                not self.sworn or self._leaps(value_ps, belief) or not judge(value_ps, belief)
            )
            objects = self.uneasy and self.sworn
            self._objected_s = min(self._objected_s, self._clock.now()) if objects else math.inf

    def fits(self, value_ps: float, belief: Belief, slack_ps: float = 0.0) -> bool:
        if not self.sworn:
            return False
        difference_ps, _ = self._difference(value_ps, belief)
        allowed_ps = self._limit_ps + slack_ps + self._explained_ps(belief)
        gross_ps = self._gross_ps + slack_ps + self._share * abs(belief.far_end_ps)
        return abs(difference_ps - self._nearer_ps(difference_ps)) <= allowed_ps and (
            abs(difference_ps) <= gross_ps
        )

    def finds_turns(self, value_ps: float, slipped: Belief, believed: Belief) -> bool:
        """Whether the line's being whole turns from where it is believed would explain this."""
        slipped_ps, believed_ps = (self._difference(value_ps, b)[0] for b in (slipped, believed))
        return abs(slipped_ps) < min(self._gross_ps, abs(believed_ps) / 4)

    def agrees(self, value_ps: float, belief: Belief, slack_ps: float = 0.0) -> bool:
        """If it `fits`, the next reading is judged from this one."""
        if self._origin_ps is None:
            self._swear(value_ps - self._expects(belief), belief)
            return True
        if not self.fits(value_ps, belief, slack_ps):
            return False
        difference_ps, wraps_ps = self._difference(value_ps, belief)
        self.residual_ps = difference_ps - self._nearer_ps(difference_ps)
        self._baseline_ps = towards(
            self._nearer_ps(difference_ps), difference_ps, self._explained_ps(belief)
        )
        if self._refused_ps is None:
            self._settle(difference_ps)
        else:  # or a restart would bring back the refusal's allowance
            self._memory.changed()
        self.agreed, self._agreed_s = belief, self._clock.now()
        self._excused_ps, self._refused_ps, self._odds = 0.0, None, None
        self.may_have_wrapped = False
        self.pass_over(belief.line_ps)
        if wraps_ps and self._on_wrap:
            self._origin_ps += wraps_ps
            self._on_wrap(wraps_ps)
        return True

    def bear_with(self) -> None:
        """The output has just been disturbed, so it gets its full time to catch up."""
        self._odds = None

    def insists(self, value_ps: float, belief: Belief, ps_per_s: float = 0.0) -> bool:
        """After it has disagreed: whether that is no lag of its own, nor one wild reading.

        One that lags never catches up with a line that is drifting at `ps_per_s`.
        """
        now_s, off_ps = self._clock.now(), abs(self._difference(value_ps, belief)[0])
        if self._refused_ps is not None:
            return True
        trails = self.fits(value_ps, belief, ps_per_s * PATIENCE_S)
        if self._odds is None or trails or off_ps < CLOSING * self._odds[1]:
            self._odds = now_s, off_ps
        return now_s - self._odds[0] >= PATIENCE_S

    def refuse(self, meter: str, value_ps: float, belief: Belief, advice: str) -> Unusable:
        """From now on, neither time nor drift explains any more of the difference."""
        if self._refused_ps is None:
            self._refused_ps = self._explained_ps(belief)
            self._memory.changed()
        difference_ps, _ = self._difference(value_ps, belief)
        if abs(difference_ps) <= self._gross_ps:
            difference_ps -= self._baseline_ps
        return Doubt(
            f"{meter} and {self.name} disagree",
            f"{self.name} reads {difference_ps:+.1f} ps from what {meter} and the actuators say. "
            f"The link resumes when they agree. {advice}",
        )

    def save(self) -> dict[str, Any]:
        return {
            "origin_ps": self._origin_ps,
            "baseline_ps": self._baseline_ps,
            "settled_ps": self._settled_ps,
            "excused_ps": self._excused_ps,
            "refused_ps": self._refused_ps,
            "belief_ps": list(self.agreed),
            "when": self._memory.stamp(self._agreed_s),
        }

    def restore(self, saved: Mapping[str, Any] | None) -> None:
        if saved and saved["origin_ps"] is not None:
            self._origin_ps = float(saved["origin_ps"])
            self._baseline_ps = float(saved["baseline_ps"])
            self._settled_ps = float(saved["settled_ps"])
            self._excused_ps = float(saved["excused_ps"])
            self._refused_ps = None if saved["refused_ps"] is None else float(saved["refused_ps"])
            self.agreed = Belief(*map(float, saved["belief_ps"]))
            self._agreed_s = self._memory.recall(saved["when"])

    def _leaps(self, value_ps: float, belief: Belief) -> bool:
        """A step that the loop has yet to see may look like the end of a lie."""
        off_ps = self._difference(value_ps, belief)[0] - self._baseline_ps
        return abs(off_ps) > self._limit_ps + self._explained_ps(belief)

    def _settle(self, difference_ps: float) -> None:
        """The first readings after an excuse may only lag, and then go back to where they were."""
        now_s, reach_ps = self._clock.now(), self._drift_ps - self._excused_ps
        if self._excused_ps:
            self._deferred_ps += self._excused_ps
            self._deferred_s = now_s + LONGEST_SWEARING_S
        elif now_s >= self._deferred_s:
            reach_ps, self._deferred_ps = reach_ps + self._deferred_ps, 0.0
        self._settled_ps = towards(self._settled_ps, difference_ps, reach_ps)

    def _swear(self, difference_ps: float, belief: Belief) -> None:
        """A monitor may lag behind a calibration, so its difference must first keep still."""
        now_s = self._clock.now()
        if self._first is None or abs(difference_ps - self._first[0]) > self._still_ps:
            self._first = difference_ps, now_s
        if now_s - self._first[1] >= self._swearing_s:
            self._origin_ps, self._excused_ps, self.may_have_wrapped = difference_ps, 0.0, False
            self._memory.changed()
        self.agreed, self._agreed_s = belief, now_s
        self.pass_over(belief.line_ps)

    def _difference(self, value_ps: float, belief: Belief) -> tuple[float, float]:
        """And the whole periods that have been left out of it."""
        difference_ps, wraps_ps = value_ps - self._expects(belief) - (self._origin_ps or 0.0), 0.0
        if self.may_have_wrapped or not self.counts_periods:
            periods = round((difference_ps - self._baseline_ps) / self._period_ps)
            wraps_ps = periods * self._period_ps
        return difference_ps - wraps_ps, wraps_ps

    def _explained_ps(self, belief: Belief) -> float:
        if self._refused_ps is not None:
            return self._refused_ps
        agreed = self.agreed
        seen_ps = max(
            abs(belief.far_end_ps - agreed.far_end_ps), abs(belief.line_ps - agreed.line_ps)
        )
        return self._drift_ps + (self._share + self.distortion) * seen_ps

    @property
    def _drift_ps(self) -> float:
        return self._excused_ps + self._rate * (self._clock.now() - self._agreed_s)

    def _nearer_ps(self, difference_ps: float) -> float:
        return min(self._baseline_ps, self._settled_ps, key=lambda ps: abs(difference_ps - ps))
