"""Where the reference arrives: its set point, its monitor and its feed-forward."""

from collections.abc import Callable, Mapping
from typing import Any

from drivers.clock import Clock
from ioc.links.devices.sensors import SlowSensor
from ioc.links.loop.feedforward import FeedForward
from ioc.links.memory import Memory
from ioc.links.protection.witness import Belief, Witness
from ioc.links.settings import LinkSettings
from ioc.links.signals import Quality, Refused, Signal, Signals
from ioc.links.states import Unusable


class FarEnd:
    """A link has one, and a star one for each branch. A monitor needs db/monitor.template."""

    def __init__(
        self,
        settings: LinkSettings,
        signals: Signals,
        clock: Clock,
        memory: Memory,
        *,
        setpoint_ps: Callable[[], float],
        monitor: SlowSensor | None,
        feed_forward: FeedForward | None,
    ) -> None:
        self._memory, self._setpoint_ps = memory, setpoint_ps
        self._monitor = monitor.signal if monitor else None
        self._monitor_zero_ps: float | None = None
        self._zeroed_in_lock = self._zeroed_by_hand = False
        self.held_ps = 0.0
        """The target that it was last locked to, or started with. A calibration that defines a new
        zero takes the far end to be there, so that a set point is not applied a second time."""
        self._in_loop_ps: float | None = None  # the far end as the loop sees it, while locked
        self.out_of_loop: Signal[float] = signals.value("out_of_loop_ps")
        signals.command("zero_monitor", self._zero_by_hand)
        self.feed_forward = feed_forward
        self.belief: Belief | None = None
        """What the closed loop takes to be true, for the witnesses' routine readings."""
        self.on_zero: Callable[[], None] = lambda: None
        self.witness: Witness | None = None
        """The monitor. It is the first of `witnesses`, to which a kind may add its own."""
        self.witnesses: list[Witness] = []
        if monitor:
            monitor.signal.listen(lambda: self._follow(monitor.signal))
            self.witness = Witness(
                "monitor",
                settings,
                clock,
                memory,
                read=lambda: self._read(monitor),
                expects=lambda belief: belief.far_end_ps + self._fed_forward_ps,
                noise_ps=monitor.sensor.spec.noise + monitor.sensor.spec.step / 2,
                period_ps=1e12 / settings.frequency_hz,
                on_wrap=self._shift_zero,
            )
            self.witnesses.append(self.witness)

    @property
    def target_ps(self) -> float:
        """What the loop should measure, for the true far end to be at the set point."""
        return self._setpoint_ps() - self._fed_forward_ps

    @property
    def _fed_forward_ps(self) -> float:
        return self.feed_forward.output_ps if self.feed_forward else 0.0

    def follow_departure(self, *, by_hand: bool) -> None:
        """The output has been turned any way at all, and a monitor may have lost count."""
        for witness in self.witnesses:
            witness.may_have_wrapped = True
            if by_hand:
                witness.excuse()

    async def off_target_ps(self) -> float | None:
        """How far the monitor finds this end from its set point just now, if it can say."""
        value_ps = await self.witness.read() if self.witness else None
        if value_ps is None or self._monitor_zero_ps is None or not self._zeroed_in_lock:
            return None
        return value_ps - self._monitor_zero_ps - self._setpoint_ps()

    def note(self, locked_error_ps: float | None) -> None:
        """Tell it the loop's latest error, or None while the loop is not locked."""
        self._in_loop_ps = None
        if locked_error_ps is not None:
            self.held_ps = self.target_ps
            self._in_loop_ps = self.held_ps + locked_error_ps

    def deviation_ps(self, error_ps: float) -> float:
        """The best measurement at hand of how far this end is from its set point."""
        if (self._zeroed_in_lock or self._zeroed_by_hand) and self.out_of_loop.good:
            return self.out_of_loop.value - self._setpoint_ps()
        return error_ps

    def new_lock_point(self) -> None:
        self._zeroed_in_lock = self._zeroed_by_hand = False

    def save(self) -> dict[str, Any]:
        return {
            "monitor_zero_ps": self._monitor_zero_ps,
            "zeroed_in_lock": self._zeroed_in_lock,
            "zeroed_by_hand": self._zeroed_by_hand,
            "feed_forward": self.feed_forward and self.feed_forward.save(),
            "witnesses": {witness.name: witness.save() for witness in self.witnesses},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        zero_ps = saved["monitor_zero_ps"]
        self._monitor_zero_ps = None if zero_ps is None else float(zero_ps)
        self._zeroed_in_lock = bool(saved["zeroed_in_lock"])
        self._zeroed_by_hand = bool(saved["zeroed_by_hand"])
        if self.feed_forward and saved["feed_forward"]:
            self.feed_forward.restore(saved["feed_forward"])
        for witness in self.witnesses:
            witness.restore(saved.get("witnesses", {}).get(witness.name))
        if "witnesses" not in saved and self.witness and self._zeroed_in_lock:
            self.witness.assume(self._monitor_zero_ps or 0.0)

    async def _read(self, monitor: SlowSensor) -> float | None:
        """One that has failed is not waited for."""
        if monitor.signal.quality not in (Quality.GOOD, Quality.UNDEFINED, Quality.NOT_MEASURED):
            return None
        try:
            return await monitor.sensor.read()
        except Unusable as trouble:
            monitor.signal.invalidate(trouble.quality)
            return None

    def _shift_zero(self, change_ps: float) -> None:
        if self.feed_forward:
            self.feed_forward.new_zero()
        if self._monitor_zero_ps is not None:
            self._monitor_zero_ps += change_ps
            self._memory.changed()

    def _zero_by_hand(self) -> None:
        self._zero_monitor()
        assert self.witness is not None
        self.witness.restart()
        self.on_zero()

    def _zero_monitor(self) -> None:
        if self._monitor is None or not self._monitor.good:
            raise Refused("the out-of-loop monitor has no valid reading")
        self._monitor_zero_ps = self._monitor.value - self._setpoint_ps()
        # Out of lock the end may be anywhere, so the next lock zeroes it again.
        self._zeroed_in_lock = self._in_loop_ps is not None
        self._zeroed_by_hand = not self._zeroed_in_lock
        self.out_of_loop.set(self._setpoint_ps())
        if self.feed_forward:
            self.feed_forward.new_zero()
        self._memory.changed()

    def _observe(self, unseen_ps: float | None) -> None:
        if self.feed_forward:
            self.feed_forward.observe(unseen_ps)

    def _follow(self, monitor: Signal[float]) -> None:
        assert self.witness is not None
        if not monitor.good:
            self.witness.may_have_wrapped |= monitor.quality is not Quality.NOT_MEASURED
            self.out_of_loop.invalidate(monitor.quality)
            self._observe(None)
            return
        if self.belief:
            self.witness.glance(monitor.value, self.belief)
        if self._in_loop_ps is not None and not self.witness.uneasy:
            if not self._zeroed_in_lock:
                self._zero_monitor()
            self._observe(monitor.value - self._in_loop_ps)
        elif self._in_loop_ps is None:
            self._observe(None)
        elif not (self._zeroed_in_lock or self._zeroed_by_hand):  # until it has been sworn
            self._monitor_zero_ps = monitor.value - self._setpoint_ps()
        if self._monitor_zero_ps is None:
            self._monitor_zero_ps = monitor.value
        self.out_of_loop.set(monitor.value - self._monitor_zero_ps)
