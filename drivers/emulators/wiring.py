"""Plugs each plant's devices into the channels that its link's roles name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, cast

from drivers.emulators.catalogue import GENERIC, MODELS, Terminals
from drivers.emulators.server import EmulationError
from drivers.emulators.signals import Drive, Input, Source
from drivers.emulators.switching import Path, Pole, RoutedSwitch
from drivers.emulators.templates import for_channel
from drivers.roles import Actuator, Device, Need, Role, Switch
from drivers.visa.settings import RoleSettings, Route

ACTUATORS = (Role.PHASE_SHIFTER, Role.ATTENUATOR, Role.DELAY_LINE, Role.DDS)
Side = Literal["inputs", "outputs", "poles"]


@dataclass(frozen=True)
class PlantLink:
    """One link's `roles:`, its needs and its plant's devices, all by the names of its roles."""

    roles: Mapping[str, RoleSettings]
    needs: Mapping[str, Need]
    devices: Mapping[str, Device]


class Wiring:
    """`terminals` is filled in as links are attached. It holds None for what is not emulated."""

    def __init__(self, terminals: Mapping[str, Terminals | None]) -> None:
        self.switches: list[RoutedSwitch] = []
        self.notes: list[str] = []
        self._terminals = terminals

    def attach(self, link_name: str, link: PlantLink) -> None:
        selectors: list[RoutedSwitch] = []
        # Switches first, so that the sensors know their link's selectors.
        for name in sorted(link.roles, key=lambda name: not link.roles[name].routes):
            place = f"links.{link_name}.roles.{name}"
            try:
                if note := self._attach_role(link, name, selectors):
                    self.notes.append(f"{place}: {note}")
            except (EmulationError, ValueError) as error:  # ValueError: a malformed template
                raise EmulationError(f"{place}: {error}") from None

    def _attach_role(self, link: PlantLink, name: str, selectors: list[RoutedSwitch]) -> str | None:
        if name not in link.needs:
            raise EmulationError(f"this link has no such role; it has {', '.join(link.needs)}")
        role, need = link.roles[name], link.needs[name]
        throws = [throw for route in (*role.routes.values(), role.via or ()) for throw in route]
        for instrument in (role.instrument, *(throw.instrument for throw in throws)):
            if instrument is not None and instrument not in self._terminals:
                raise EmulationError(f'"{instrument}" is not a name under instruments')
            if instrument is not None and self._terminals[instrument] is None:
                return f"not attached to the plant, since {instrument} is not emulated"
        if name not in link.devices:
            raise EmulationError(f"the simulated plant has no {need.role} for this role")
        device, frequency_hz = link.devices[name], role.frequency_hz or need.frequency_hz
        if need.role is Role.SWITCH:
            self.switches.append(self._switch(cast(Switch, device), role, need))
            selectors.extend(self.switches[-1:] if need.selects_only else [])
            return None
        if need.role in ACTUATORS:
            wired, channel = self._channel(role, "outputs")
            if channel in wired.outputs:
                raise EmulationError(f"this output of {role.instrument} drives another role too")
            wired.outputs[channel] = Drive(cast(Actuator, device), need.role, role, frequency_hz)
            return None
        wired, channel = self._channel(role, "inputs")
        via = self._path(role, role.via or (), own=False)
        source = Source(device, need.role, role, frequency_hz, via, selectors)
        reads_phase = MODELS[wired.settings.driver].reads_phase or "{i" in (role.reply or "")
        if need.role is Role.MONITOR and reads_phase:
            source.deg_per_ps = 360e-12 * _link_frequency_hz(link, name)
        sources = wired.inputs.setdefault(channel, Input()).sources
        hidden = not selectors and any(earlier.via == via for earlier in sources)
        sources.append(source)
        return f"reads the same input of {role.instrument} as an earlier role" if hidden else None

    def _switch(self, switch: Switch, role: RoleSettings, need: Need) -> RoutedSwitch:
        if missing := [route for route in need.routes if route not in role.routes]:
            raise EmulationError(f"its routes lack {', '.join(missing)}")
        return RoutedSwitch(
            switch, {name: self._path(role, route, own=True) for name, route in role.routes.items()}
        )

    def _path(self, role: RoleSettings, route: Route, own: bool) -> Path:
        """Only a role's `own` routes, on its own instrument, use its channel and commands."""
        path = {}
        for throw in route:
            instrument = throw.instrument or role.instrument
            at_pole = (
                role
                if own and instrument == role.instrument
                else RoleSettings.model_validate(instrument)
            )
            at_pole = at_pole.model_copy(update={"channel": throw.channel or at_pole.channel})
            path[self._pole(at_pole, throw.port)] = throw.port
        return path

    def _pole(self, role: RoleSettings, port: str) -> Pole:
        wired, channel = self._channel(role, "poles")
        ports = MODELS[wired.settings.driver].ports
        if ports and port not in ports:
            raise EmulationError(f"{role.instrument} has ports 1 to {ports[-1]}, and no {port}")
        # An optical switch comes with 4 ports or 13; a generic one has those that are named.
        pole = wired.poles.setdefault(channel, Pole(list(ports[:4]), ports[0] if ports else port))
        if port not in pole.ports:
            pole.ports = list(ports) or [*pole.ports, port]
        return pole

    def _channel(self, role: RoleSettings, side: Side) -> tuple[Terminals, str]:
        wired = cast(Terminals, self._terminals[role.instrument])
        driver = wired.settings.driver
        if driver == GENERIC:
            return wired, _command_key(wired, role, side)
        channels: tuple[str, ...] = getattr(MODELS[driver], side)
        if not channels:
            verb = {"inputs": "measures", "outputs": "drives", "poles": "switches"}[side]
            raise EmulationError(f"{role.instrument} is a {driver}, which {verb} nothing")
        channel = (role.channel or channels[0]).strip().upper()
        if channel not in channels:
            raise EmulationError(
                f"{role.instrument} has no channel {role.channel}; it has {', '.join(channels)}"
            )
        return wired, channel


def _link_frequency_hz(link: PlantLink, name: str) -> float:
    known: list[Need | RoleSettings] = [link.needs[name], *link.needs.values(), link.roles[name]]
    if frequencies_hz := [each.frequency_hz for each in known if each.frequency_hz]:
        return frequencies_hz[0]
    raise EmulationError("a phase meter needs `frequency_hz` to be a monitor")


def _command_key(wired: Terminals, role: RoleSettings, side: Side) -> str:
    """A generic instrument's channels are told apart by the commands that reach them."""
    commands = {
        key: getattr(role, key) or getattr(wired.settings, key) for key in ("read", "write")
    }
    setting, field = {
        "inputs": ("read", ""),
        "outputs": ("write", "{value}"),
        "poles": ("write", "{port}"),
    }[side]
    if commands[setting] is None:
        raise EmulationError(f"a role on {role.instrument} needs `{setting}`")
    key = for_channel(commands[setting], role.channel)
    if field[:-1] not in key:
        raise EmulationError(f"`write` must hold {field}")
    wired.templates.setdefault(key, role.model_copy(update=commands))
    return key
