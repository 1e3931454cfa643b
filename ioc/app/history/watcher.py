"""Follows one link's signals, and makes events, totals and post-mortems of them."""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ioc.app.assembly import Unit
from ioc.app.history.cycles import Capture, Cycles
from ioc.app.history.display import COUNTS, HOURS
from ioc.app.history.events import Event, Kind, stamp
from ioc.app.history.journal import Journal
from ioc.app.history.post_mortem import PostMortem
from ioc.app.history.shelf import Shelf
from ioc.app.history.uptime import Uptime
from ioc.links.signals import COUNTER_WRAP, Signal, Work, new_work
from ioc.links.states import CalState, State, Verdict
from ioc.text import printable

NO_RESULTS = ("cal_age_h", "cal_progress_percent")


class LinkWatcher:
    def __init__(self, unit: Unit, journal: Journal, shelf: Shelf) -> None:
        self._section, self._display, self._journal = unit.section, unit.history, journal
        self._signals = signals = unit.link.signals
        self._shelf = shelf
        self.key = unit.link.name, unit.simulation is not None
        self._cycles = Cycles(unit.section, unit.clock, self._keep_post_mortem)
        self._uptime = Uptime(*self.key, journal.keep)
        self._earlier: dict[str, float] | None = None  # the totals of earlier runs, once read
        self._trips = self._calibrations = self._lock_losses = 0
        self._verdicts: dict[str, Verdict] = {}
        self._changes: list[tuple[float, str, Verdict, Verdict]] = []
        self._planned = self._calibrating = False
        self._state: Signal[State] = signals["state"]
        self._in_spec: Signal[bool] = signals["in_spec"]
        for key, signal in signals.by_name.items():
            scope, _, name = key.rpartition(".")
            if name == "verdict":
                self._verdicts[scope] = signal.value
                self._follow(signal, partial(self._note_verdict, scope, signal))
            elif name in ("setpoint_ps", "offset_ps"):
                signal.listen(self._note_planned_move)
        self._follow(signals["cycles"], self._end_cycle)
        self._follow(signals["cal_state"], self._note_calibration)
        self._follow(signals["cycle_slips"], self._save_totals)
        self._follow(self._state, self._count_time)
        self._follow(self._in_spec, self._count_time)
        self._display.on_freeze = self._freeze

    def start(self) -> None:
        self._add_state(time.time(), "", self._verdicts[""])

    def restore(self, saved: Mapping[str, Any]) -> None:
        counts = {name: saved.get(name) for name in (*COUNTS, *HOURS)}
        self._earlier = {
            name: count if isinstance(count, int | float) and 0 <= count < math.inf else 0
            for name, count in counts.items()
        }
        if not self._trips:
            self._display.last_trip.update(str(saved.get("last_trip", "")))
        self._totals()

    def tick(self) -> None:
        self._settle()
        self._cycles.tick()

    def save(self) -> None:
        self._count_time()
        self._uptime.save()
        self._save_totals()

    def finish(self) -> None:
        self._end_cycle()
        self._cycles.end_captures()

    def event(self, time_s: float, kind: Kind, keys: list[str], **fields: Any) -> Event:
        """With the link's state, unless one is given. It reveals the signals of these keys."""
        records, (link, simulated) = self._section.records, self.key
        if "state" not in fields:
            fields["state"], keys = self._state.value.value, [*keys, "state"]
        pvs = (*fields.pop("pvs", ()), *(records[key].name for key in keys if key in records))
        return Event(time_s, kind, link, pvs=pvs, simulated=simulated, **fields)

    def _follow(self, signal: Signal[Any], listener: Callable[[], None]) -> None:
        """A listener runs within the loop, where an exception would put the link in Fault."""

        def shielded() -> None:
            try:
                listener()
            except Exception as error:
                self._journal.status.failed("recording", f"{self.key[0]}'s history: {error!r}")

        signal.listen(shielded)

    def _end_cycle(self) -> None:
        if self._changes or self._planned:
            self._settle()
        self._cycles.add()

    def _note_verdict(self, scope: str, signal: Signal[Verdict]) -> None:
        before, after = self._verdicts[scope], signal.value
        if after[:2] != before[:2]:
            self._verdicts[scope] = after
            self._changes.append((time.time(), scope, before, after))

    def _note_planned_move(self) -> None:
        self._planned = True

    def _settle(self) -> None:
        """A cycle's changes are judged together: a link and its branches trip only once."""
        changes, self._changes = self._changes, []
        losses = self._signals["lock_losses"].value
        link_tripped, self._lock_losses = losses != self._lock_losses, losses
        trips = (
            change
            for change in changes
            if change[2].state is State.LOCKED
            and (not change[1] if link_tripped else self._is_branch_trip(change[1], change[3]))
        )
        trip, self._planned = next(trips, None), False
        for change in changes:
            time_s, scope, _, verdict = change
            self._add_state(time_s, scope, verdict, is_trip=change is trip)

    def _is_branch_trip(self, scope: str, verdict: Verdict) -> bool:
        """For a link that was not Locked, and so counts nothing, as when another branch holds."""
        if not scope or verdict.reason == self._verdicts[""].reason:
            return False
        lost = State.HOLDING, *(() if self._planned else (State.ACQUIRING,))
        return verdict.state in lost

    def _add_state(
        self, time_s: float, scope: str, verdict: Verdict, *, is_trip: bool = False
    ) -> None:
        within = scope and f"{scope}."
        keys = [within + name for name in ("state", "reason", "reason_detail")]
        error, detail = self._signals[f"{within}error_ps"], verdict.detail
        if is_trip and verdict.state is State.ACQUIRING and error.good:  # its reason names no cause
            keys.append(f"{within}error_ps")
            detail = f"{detail or verdict.reason}, from {error.value:.3g} ps"
        event = partial(
            self.event,
            time_s,
            Kind.TRIP if is_trip else Kind.STATE,
            keys,
            source=scope,
            state=verdict.state.value,
            reason=verdict.reason,
            detail=detail,
        )
        file = ""
        if is_trip:
            self._trips += 1
            cause = printable(event().cause)
            file = self._cycles.freeze(Kind.TRIP, f"Trip: {cause}", time_s).name
            self._display.last_trip.set(f"{stamp(time_s)} {verdict.state}: {cause}")
            self._save_totals()
        self._journal.add(event(post_mortem=file), sort=verdict[:2])

    def _freeze(self) -> Work:
        now_s, reason = time.time(), "Frozen by an operator"
        capture = self._cycles.freeze(Kind.FREEZE, reason, now_s)
        self._cycles.add()
        self._journal.add(
            self.event(now_s, Kind.FREEZE, [], reason=reason, post_mortem=capture.name)
        )
        capture.work = capture.work or new_work()
        return capture.work

    def _keep_post_mortem(self, capture: Capture, post_mortem: PostMortem) -> None:
        self._display.show(post_mortem)
        self._shelf.add(self._display, capture, post_mortem)

    def _note_calibration(self) -> None:
        state = self._signals["cal_state"].value
        was_running, self._calibrating = self._calibrating, state is CalState.RUNNING
        if self._calibrating or not (was_running or state is CalState.STALE):
            return
        results = self._results() if state is CalState.VALID else {}
        event = self.event(
            time.time(),
            Kind.CALIBRATION,
            ["cal_state", "cal_message", *results],
            reason=state.value,
            detail=self._signals["cal_message"].value,
            data={"results": results},
        )
        self._journal.add(event, sort=state)
        self._calibrations += state is CalState.VALID
        self._save_totals()

    def _results(self) -> dict[str, float]:
        """The numbers in the templates' section Calibration, and a star's delays."""
        found = (
            (key, self._signals.by_name.get(key))
            for key, each in self._section.definitions.items()
            if each.type in ("ai", "longin") and key not in NO_RESULTS
            if each.info.get("panel") == "Calibration" or key.endswith(".delay_ns")
        )
        return {key: float(s.value) for key, s in found if s and s.good and math.isfinite(s.value)}

    def _count_time(self) -> None:
        in_spec = self._in_spec.good and bool(self._in_spec.value)
        self._uptime.follow(self._state.value is State.LOCKED, in_spec)

    def _save_totals(self) -> None:
        if totals := self._totals():
            self._journal.keep_totals(
                self.key, {**totals, "last_trip": self._display.last_trip.value}
            )

    def _totals(self) -> dict[str, float]:
        """Shows them too."""
        if self._earlier is None:
            return {}
        own = {
            "trips": self._trips,
            "slips": self._signals["cycle_slips"].value,
            "calibrations": self._calibrations,
            "overruns": self._signals["overruns"].value,
            "locked_h": self._uptime.locked_s / 3600,
            "served_h": self._uptime.served_s / 3600,
        }
        totals = {name: self._earlier[name] + count for name, count in own.items()}
        for name, total in totals.items():
            self._display.totals[name].update(total if name in HOURS else int(total) % COUNTER_WRAP)
        return totals
