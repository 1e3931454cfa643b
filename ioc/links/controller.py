"""What a kind of link supplies, and what it is given to work with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from drivers.clock import Clock
from drivers.roles import Need, Rack, Role
from ioc.links.devices.collection import Devices
from ioc.links.devices.sensors import quantities
from ioc.links.loop.far_end import FarEnd
from ioc.links.loop.feedforward import FIBRE, HUMIDITY, TEMPERATURE, FeedForward, Scheme, Source
from ioc.links.loop.gains import Gains
from ioc.links.memory import Memory
from ioc.links.settings import LinkSettings
from ioc.links.signals import Refused, Signal, Signals
from ioc.links.states import Mode, Verdict
from ioc.links.supervision.calibration import Calibration
from ioc.links.supervision.procedure import Procedure

COMMON_NEEDS = {
    "thermometer": Need(Role.THERMOMETER, required=False),
    "hygrometer": Need(Role.HYGROMETER, required=False),
    "monitor": Need(Role.MONITOR, required=False),
    "beam_gate": Need(Role.BEAM_GATE, required=False),
}


@dataclass(frozen=True)
class Part:
    """One use of a template in db/. A scope such as "B01" goes into its PV and signal names."""

    template: str
    scope: str = ""
    macros: Mapping[str, str] = field(default_factory=dict)


class Context:
    """The parts that every link has, whatever its kind."""

    def __init__(
        self,
        name: str,
        settings: LinkSettings,
        needs: Mapping[str, Need],
        rack: Rack,
        clock: Clock,
        mode: Mode,
    ) -> None:
        self.name, self.settings, self.clock = name, settings, clock
        self.signals = signals = Signals()
        self.memory = Memory(clock)
        self.mode = signals.setting("mode", mode)
        self.devices = Devices(rack, needs, settings, signals, clock, self.mode, self.memory)
        self.gains = Gains(settings, signals)
        self.setpoint = signals.setting("setpoint_ps", settings.setpoint_ps, self.check_offset)
        self.setpoint.limits = (-settings.setpoint_limit_ps, settings.setpoint_limit_ps)
        self.planned_move: Signal[bool] = Signal()
        """A kind sets this when a put to a PV of its own, such as an offset, will move an end."""
        self.uncertain: Signal[bool] = Signal()
        """Set before long work that finds out whether the loop can be believed."""
        self.phase: Signal[float] = signals.reading("phase_deg")
        self.calibration = Calibration(signals)
        self.halted = False
        """The link is in Fault, or the IOC is stopping."""
        self.testing_s = 0.0
        """Spent on test moves in this cycle, which is not late for that."""
        self._cycle_slips = signals.value("cycle_slips", 0)
        self.slipped = signals.value("slipped", False)
        self.spikes = signals.value("spikes", 0)
        self.parts = [Part("link"), Part("stability")]
        """The link's templates. A controller adds its own."""
        self._needs = needs
        self._thermometer = self._sensor("thermometer", TEMPERATURE, signals.value(TEMPERATURE))
        self._hygrometer = self._sensor("hygrometer", HUMIDITY, signals.value(HUMIDITY))
        if self._hygrometer:
            self.parts.append(Part("humidity"))
        self._named = self._named_sensors("", signals)
        if self.devices.has("beam_gate"):
            self.parts.append(Part("beam_gate"))

    @property
    def closing(self) -> bool:
        """Whether the loop is to hold the far end, and so may move its actuators."""
        return self.mode.value is Mode.RUN and self.calibration.usable and not self.halted

    def count_slip(self) -> None:
        self._cycle_slips.set(self._cycle_slips.value + 1)
        self.slipped.update(True)

    def check_offset(self, offset_ps: float) -> None:
        if abs(offset_ps) > (limit_ps := self.settings.setpoint_limit_ps):
            raise Refused(f"{offset_ps:g} ps is beyond setpoint_limit_ps, {limit_ps:g} ps")

    def far_end(
        self,
        scheme: Scheme,
        *,
        fibre_ps: Callable[[], float] | None = None,
        scope: str = "",
        setpoint_ps: Callable[[], float] | None = None,
    ) -> FarEnd:
        """The link's far end, or a branch's with the roles `SCOPE_thermometer`, `SCOPE_monitor`.

        Its feed-forward may use its own sensors, the link's hygrometer and named sensors, and
        `fibre_ps`.
        """
        signals, thermometer, named, roles = self.signals, self._thermometer, self._named, ""
        if scope:
            signals, roles = signals.scope(scope), f"{scope}_"
            main: Signal[float] = signals.value(TEMPERATURE)
            thermometer = self._sensor(f"{roles}thermometer", TEMPERATURE, main)
            named = self._named_sensors(scope, signals) + named
        monitor = self.devices.slow_sensor(f"{roles}monitor", Signal())
        if monitor:
            self.parts.append(Part("monitor", scope))
        feed_forward = None
        if thermometer or (named and scheme is Scheme.FULL):
            fibre = [Source(FIBRE, Signal())] if fibre_ps else []
            sources = {
                Scheme.NONE: [],
                Scheme.PLAIN: thermometer,
                Scheme.FULL: [*thermometer, *self._hygrometer, *named, *fibre],
            }[scheme]
            feed_forward = FeedForward(
                self.settings,
                signals.scope("ff"),
                self.clock,
                self.memory,
                scheme,
                sources,
                has_monitor=monitor is not None,
                fibre_ps=fibre_ps,
            )
            self.parts.append(Part("feedforward", scope))
            if monitor and sources:
                self.parts.append(Part("feedforward_score", scope))
            self.parts += [Part("feedforward_input", scope, each.macros) for each in sources]
        far_end = FarEnd(
            self.settings,
            signals,
            self.clock,
            self.memory,
            setpoint_ps=setpoint_ps or (lambda: self.setpoint.value),
            monitor=self.devices.slow_sensors.get(f"{roles}monitor"),
            feed_forward=feed_forward,
        )
        departures = self.devices.point.departures
        departures.listen(lambda: far_end.follow_departure(by_hand=departures.value))
        return far_end

    def _sensor(self, role: str, name: str, signal: Signal[float]) -> list[Source]:
        """Empty if no device fills the role."""
        if not self.devices.slow_sensor(role, signal):
            return []
        quantity = quantities(self.settings.max_drift_degc_per_s)[self._needs[role].role]
        return [Source(name, signal, quantity)]

    def _named_sensors(self, scope: str, signals: Signals) -> list[Source]:
        sources = []
        for role, sort in self.settings.sensors.items():
            where, name = self.settings.locate_sensor(role)
            if where == scope:
                sources += self._sensor(role, name, signals.value(f"sensor.{name}.value"))
                self.parts.append(Part(sort, scope, {"SENSOR": name}))
        return sources


class Controller(ABC):
    """A kind's loop and calibration. The supervisor decides when each method may run.

    Any coroutine here may raise `Unusable`, which holds the link, and may wait only on the link's
    clock and devices. Any other exception is a `Fault`.
    """

    calibration_disturbs = True
    far_ends: Mapping[str, FarEnd]
    """By scope: "" for a link with one end."""

    @abstractmethod
    async def measure(self) -> float | None:
        """Renew the readings, and return the loop's error in one-way ps.

        None if this cycle gives nothing to act on. It also runs before any calibration, and moves
        nothing, but for the guard's test moves while the link is `closing`.
        """

    @abstractmethod
    def engage(self) -> None:
        """The loop is about to close: carry on from the actuators' positions, without a bump."""

    @abstractmethod
    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        """Move the actuators. It runs only in Run mode, with a usable calibration."""

    @abstractmethod
    async def calibrate(self, run: Procedure) -> None:
        """Calibrate, or raise `CalibrationError`.

        On success, leave the actuators at the new operating point. The loop may run on the old
        calibration during a pause and after a failure, so replace that only after the last `await`.
        """

    @abstractmethod
    def correction_ps(self) -> float | None:
        """The one-way delay that the actuators now apply, or None if that is not known."""

    @abstractmethod
    def headroom_percent(self) -> float | None: ...

    @abstractmethod
    def save(self) -> dict[str, Any]:
        """As JSON: the calibration, and whatever else a restart needs to find the same lock."""

    @abstractmethod
    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take back what `save` gave after a calibration, before any device has been read."""

    @abstractmethod
    def interrupt(self) -> None:
        """The loop is not measuring, or something else has moved its actuators."""

    @abstractmethod
    def relock(self) -> None:
        """An operator says that what the meter reads now is true."""

    @abstractmethod
    def accept_position(self) -> None:
        """An operator says that the far end belongs where it is. It may raise `Refused`."""

    async def seems_in_place(self) -> bool:
        """Whether all is well with the actuators as they were found, and not as they were saved."""
        return False

    def wants_calibration(self) -> bool:
        """Whether the link should calibrate by itself in the next gap of the beam."""
        return False

    def verdict(self) -> Verdict | None:
        """The state to show in place of the supervisor's, as a star shows its worst branch's."""
        return None

    def deviation_ps(self, error_ps: float) -> float:
        return self.far_ends[""].deviation_ps(error_ps)

    def in_spec(self, deviation_ps: float, tolerance_ps: float) -> bool:
        """A kind whose monitor is noisy against its tolerance judges more steadily."""
        return abs(deviation_ps) <= tolerance_ps

    def surveys(self) -> Sequence[Callable[[], Any]]:
        """Coroutine functions for measuring that takes longer than a cycle.

        Each is called again and again in a task of its own, unless the link is Off or in Fault. It
        must take time on the clock, deal with `Unusable` itself, and move no actuator.
        """
        return ()


@dataclass(frozen=True)
class Kind:
    settings: type[LinkSettings]
    own_needs: Callable[[Any], Mapping[str, Need]]
    controller: Callable[[Any, Context], Controller]
    without: tuple[str, ...] = ()
    """Common roles that this kind has no use for."""

    def needs(self, settings: LinkSettings) -> dict[str, Need]:
        named = {role: Need(Role(sort)) for role, sort in settings.sensors.items()}
        return self._fixed_needs(settings) | named

    def sensor_faults(self, settings: LinkSettings) -> Iterator[tuple[str, str]]:
        """The keys of `sensors` that cannot be used, each with the cause."""
        yield from settings.sensor_faults()
        for role in settings.sensors.keys() & self._fixed_needs(settings).keys():
            yield role, "is a role of this kind already; choose another name"

    def _fixed_needs(self, settings: LinkSettings) -> dict[str, Need]:
        common = {name: need for name, need in COMMON_NEEDS.items() if name not in self.without}
        return common | dict(self.own_needs(settings))
