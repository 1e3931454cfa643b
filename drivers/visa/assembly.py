"""Checks one link's roles against its needs, and builds its devices. Does no I/O."""

import difflib
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from drivers.roles import Device, Need, Role
from drivers.visa.actuators import ScaledActuator
from drivers.visa.driver import (
    ACTUATOR_ROLES,
    Channel,
    Input,
    Output,
    PhaseInput,
    Selector,
    SettingError,
    Use,
)
from drivers.visa.instrument import Instrument
from drivers.visa.reservations import Reservations
from drivers.visa.role_keys import a, misplaced_keys
from drivers.visa.sensors import Gate, Meter, PhaseMonitor, ScalarSensor, Source
from drivers.visa.settings import RoleSettings, Throw
from drivers.visa.switches import Leg, Path, RoutedSwitch

Problem = tuple[tuple[str, ...], str]
METERS = (Role.PHASE_METER, Role.TUNABLE_PHASE_METER)


@dataclass(frozen=True)
class Claim:
    """A channel that a role uses."""

    instrument: Instrument
    channel: str
    moves: bool  # it is an actuator or a switch
    shared: bool  # other roles may move it too


@dataclass(frozen=True)
class Sight:
    """What a sensor looks at on its channel."""

    switched: bool
    via: Mapping[tuple[str, str], str]  # the port of each switch
    frequency_hz: float | None
    in_loop: bool

    def confusion_with(self, other: "Sight") -> str | None:
        """Why two sensors on one channel would take each other's signal for their own."""
        if self.switched != other.switched:
            return "only one of the two switches to its own signal; give the other a via"
        apart = any(other.via.get(switch, port) != port for switch, port in self.via.items())
        same = not apart and self.frequency_hz == other.frequency_hz
        if same and self.in_loop and other.in_loop:
            return "no switch tells their signals apart; give each its own channel or via"
        return None


@dataclass(frozen=True)
class Fitting:
    """A device in its place. The first of its claims is the one that it is known by."""

    device: Device
    role: Role
    claims: tuple[Claim, ...]
    sight: Sight | None = None
    via: Path | None = None  # every sensor has one, if only an empty one


def suggestion(name: str, names: Iterable[str], what: str) -> str:
    by_case = {known.lower(): known for known in names}
    if close := difflib.get_close_matches(name.lower(), by_case, n=1):
        return f'did you mean "{by_case[close[0]]}"?'
    return f"the {what} are {', '.join(by_case.values())}" if by_case else f"there are no {what}"


class Assembly:
    """The building of one role. Its faults gather in `problems`, by key within the role."""

    def __init__(
        self,
        link: str,
        settings: RoleSettings,
        need: Need,
        instruments: Mapping[str, Instrument],
        reservations: Reservations,
    ) -> None:
        self.problems: list[Problem] = []
        self._settings = settings
        self._need = need
        self._use = Use(link, need.role, settings, settings.frequency_hz or need.frequency_hz)
        self._instruments = instruments
        self._reservations = reservations
        self._claims: dict[Claim, None] = {}
        self._sight: Sight | None = None
        self._via: Path | None = None

    def build(self) -> Fitting | None:
        """None if there are problems."""
        settings, role = self._settings, self._need.role
        try:
            instrument = self._instrument(self._use)
            driver = instrument.driver
            for key, message in misplaced_keys(
                settings, role, driver.settings.driver, driver.role_keys
            ):
                self.problems.append(((key,), message))
            if driver.in_volts and settings.scale is None and not settings.calibration:
                raise SettingError(
                    "",
                    f"{instrument.name} works in volts: to make it {a(role)}, give a scale, or a "
                    "calibration of [volts, value] pairs",
                )
            device = self._switch() if role is Role.SWITCH else self._valued(instrument)
        except SettingError as error:
            self.problems.append(((error.key,) if error.key else (), str(error)))
            return None
        if self.problems or not device:
            return None
        return Fitting(device, role, tuple(self._claims), self._sight, self._via)

    def _instrument(self, use: Use) -> Instrument:
        name = use.settings.instrument
        if name not in self._instruments:
            hint = suggestion(name, self._instruments, "instruments")
            raise SettingError("instrument", f'there is no instrument "{name}"; {hint}')
        instrument = self._instruments[name]
        if use.role not in instrument.driver.roles:
            raise SettingError(
                "instrument",
                f"{name} ({instrument.driver.settings.driver}) cannot be {a(use.role)}; it can be "
                + " or ".join(map(a, sorted(instrument.driver.roles))),
            )
        return instrument

    def _channel(self, instrument: Instrument, use: Use) -> Channel:
        try:
            return instrument.driver.channel(use)
        except SettingError:
            raise
        except Exception as error:  # a plug-in's bug
            driver = instrument.driver.settings.driver
            raise SettingError("", f"the driver {driver} failed: {error!r}") from error

    def _valued(self, instrument: Instrument) -> Device:
        settings, role = self._settings, self._need.role
        channel = self._channel(instrument, self._use)
        self._claims[Claim(instrument, channel.name, role in ACTUATOR_ROLES, False)] = None
        if role in ACTUATOR_ROLES and isinstance(channel, Output):
            return ScaledActuator(instrument, channel, self._use, self._reservations)
        if role not in ACTUATOR_ROLES and isinstance(channel, Input | PhaseInput):
            via = self._via = self._path(settings.via or (), ("via",), shared=True)
            source = Source(instrument, channel, settings, via, self._reservations)
            in_loop = self._need.required and role in (Role.PHASE_METER, Role.PHASE_DETECTOR)
            ports = {leg.switch: leg.port for leg in via.legs}
            switched = bool(ports) or role is Role.TUNABLE_PHASE_METER  # by its link's own switch
            self._sight = Sight(switched, ports, self._use.frequency_hz, in_loop)
            if role in METERS:
                return Meter(source, self._use.frequency_hz)
            if isinstance(channel, Input):
                return Gate(source) if role is Role.BEAM_GATE else ScalarSensor(source)
            if role is Role.MONITOR:
                if not (rf_hz := self._need.frequency_hz or settings.frequency_hz):
                    raise SettingError("frequency_hz", "give frequency_hz, to turn phase into ps")
                return PhaseMonitor(Meter(source, self._use.frequency_hz), rf_hz)
        raise SettingError("", f"the driver of {instrument.name} offers no channel for {a(role)}")

    def _switch(self) -> Device | None:
        routes = self._settings.routes
        if missing := [route for route in self._need.routes if route not in routes]:
            self.problems.append((("routes",), f"give the routes {', '.join(missing)}"))
        elif not routes:
            self.problems.append((("routes",), "give the switch's routes"))
        paths = {
            name: self._path(throws, ("routes", name), self._need.selects_only)
            for name, throws in routes.items()
        }
        if self.problems:
            return None
        for (first, one), (second, other) in itertools.combinations(paths.items(), 2):
            ours, theirs = ({(leg.switch, leg.port) for leg in path.legs} for path in (one, other))
            if ours <= theirs or theirs <= ours:
                self.problems.append(
                    (("routes", second), f"no switch tells the route {second} from {first}")
                )
        return RoutedSwitch(paths, self._settings, self._reservations)

    def _path(self, throws: Iterable[Throw], where: tuple[str, ...], shared: bool) -> Path:
        legs: dict[tuple[str, str], Leg] = {}
        for throw in throws:
            try:
                leg = self._leg(throw)
                if legs.setdefault(leg.switch, leg) is not leg:
                    raise SettingError("", f"it sets one switch of {leg.instrument.name} twice")
                self._claims[Claim(leg.instrument, leg.selector.name, True, shared)] = None
            except SettingError as error:
                self.problems.append((where, str(error)))
        return Path(list(legs.values()), self._settings.settle_s)

    def _leg(self, throw: Throw) -> Leg:
        role = self._settings
        name = throw.instrument or role.instrument
        # A switch's routes inherit its commands and channel; a meter's mean nothing to a switch.
        if self._need.role is Role.SWITCH and name == role.instrument:
            settings = role.model_copy(update={"channel": throw.channel or role.channel})
        else:
            settings = RoleSettings.model_validate({"instrument": name, "channel": throw.channel})
        port = throw.port.strip()
        port = str(int(port)) if port.isascii() and port.isdigit() else port
        use = replace(self._use, role=Role.SWITCH, settings=settings, port=port)
        instrument = self._instrument(use)
        selector = self._channel(instrument, use)
        if not isinstance(selector, Selector):
            raise SettingError("", f"the driver of {name} offers no channel for a switch")
        if selector.ports and port not in selector.ports:
            ports = f"{selector.ports[0]} to {selector.ports[-1]}"
            raise SettingError("", f'{name} has no port "{port}"; its ports are {ports}')
        return Leg(instrument, selector, port)
