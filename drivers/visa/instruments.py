"""All the instruments of one IOC, and the racks that its links draw from them."""

import asyncio
import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import replace

from drivers.roles import DeviceError, Failure, Need, Rack, Role
from drivers.visa.assembly import Assembly, Fitting, Problem, suggestion
from drivers.visa.health import Health
from drivers.visa.instrument import Instrument
from drivers.visa.ownership import InUseError, Ownership
from drivers.visa.registry import PluginError, driver_class, driver_names
from drivers.visa.reservations import Reservations
from drivers.visa.role_keys import a
from drivers.visa.settings import InstrumentSettings, RoleSettings
from drivers.visa.survey import Finding, survey

LOOK_UP_S = 3.0  # a host whose name takes longer is taken when it is first connected
CALLERS_S = 30.0


class SetupError(Exception):
    """`problems` holds every fault, each with its path of keys from the configuration's root."""

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__("\n".join(f"{'.'.join(path)}: {message}" for path, message in problems))
        self.problems = problems


class Instruments:
    """Building this and its racks talks to no instrument and starts no thread."""

    def __init__(self, settings: Mapping[str, InstrumentSettings]) -> None:
        self.names = tuple(settings)
        self._instruments: dict[str, Instrument] = {}
        self._unusable: dict[str, str] = {}
        self._reservations = Reservations()
        self._ownership = Ownership()
        self._fittings: dict[str, dict[str, Fitting]] = {}  # by link and role
        for name, entry in settings.items():
            try:
                driver = driver_class(entry.driver)(entry)
                self._instruments[name] = Instrument(name, driver, self._ownership)
            except PluginError as error:
                self._unusable[name] = str(error)
            except Exception as error:  # a plug-in's bug, or settings that were never checked
                known = entry.driver in driver_names()
                cause = f"failed: {error!r}" if known else "is not installed"
                self._unusable[name] = f"the driver {entry.driver} {cause}"

    def rack(self, link: str, roles: Mapping[str, RoleSettings], needs: Mapping[str, Need]) -> Rack:
        """The devices of one link. Raises `SetupError`, also for a clash with an earlier rack."""
        root = ("links", link, "roles")
        problems: list[Problem] = [
            (root, f'the role "{name}" is missing: it needs {a(need.role)}')
            for name, need in needs.items()
            if need.required and name not in roles
        ]
        fittings = self._fittings[link] = {}
        needs = _with_link_frequency(needs)
        for name, settings in roles.items():
            if name not in needs:
                hint = suggestion(name, needs, "roles")
                problems.append(((*root, name), f'this link has no role "{name}"; {hint}'))
            elif reason := self._unusable.get(settings.instrument):
                problems.append((("instruments", settings.instrument, "driver"), reason))
            else:
                assembly = Assembly(
                    link, settings, needs[name], self._instruments, self._reservations
                )
                if fitting := assembly.build():
                    problems += self._clashes((*root, name), fitting)
                    fittings[name] = fitting
                problems += [((*root, name, *keys), text) for keys, text in assembly.problems]
        if problems:
            raise SetupError(list(dict.fromkeys(problems)))
        return self._rack_of(fittings)

    def health(self, name: str) -> Health:
        if name in self._unusable:
            return Health(last_error=self._unusable[name])
        return self._instruments[name].health.now

    def watch(self, name: str, changed: Callable[[Health], None]) -> None:
        """Have `changed` called, on the event loop, with each new health of an instrument."""
        if name not in self._unusable:
            self._instruments[name].health.watchers.append(changed)

    def in_use(self) -> list[str]:
        """The names of the instruments that some rack draws on."""
        used = {claim.instrument.name for _, fitting in self._fitted() for claim in fitting.claims}
        return [name for name in self.names if name in used]

    async def take(self) -> None:
        """Take all of the instruments in use, sending them nothing. Raises `InUseError`."""
        takings = [asyncio.create_task(self._instruments[name].take()) for name in self.in_use()]
        if takings:
            await asyncio.wait(takings, timeout=LOOK_UP_S)
        if refusals := [text for each in takings if each.done() and (text := each.result())]:
            await self.close()
            advice = "Stop that process, or run the links that share an instrument in one IOC."
            raise InUseError("\n".join([*refusals, advice]))

    async def run(self) -> None:
        """Until cancelled, keep the instruments that some rack uses connected and polled."""
        async with asyncio.TaskGroup() as group:
            for name in self.in_use():
                group.create_task(self._instruments[name].watch())
            while True:
                await asyncio.sleep(CALLERS_S)
                self._ownership.turn_callers_away()

    async def identify_all(self) -> dict[str, str | DeviceError]:
        """Every instrument's identity, or why it gave none. Changes no instrument's settings."""
        return dict(
            zip(self.names, await asyncio.gather(*map(self._identify, self.names)), strict=True)
        )

    async def survey(self, duration_s: float) -> dict[str, dict[str, Finding]]:
        """After `identify_all`, read every role's device for a while. Its rack is then spent."""
        return await survey(self._fittings, self._reservations, duration_s)

    async def close(self) -> None:
        """Returns within a second, even if an instrument hangs."""
        await asyncio.gather(*(instrument.close() for instrument in self._instruments.values()))

    async def _identify(self, name: str) -> str | DeviceError:
        if name in self._unusable:
            return DeviceError(Failure.DISCONNECTED, f"{name}: {self._unusable[name]}")
        try:
            return await self._instruments[name].check()
        except DeviceError as error:
            return error

    def _fitted(self) -> Iterator[tuple[str, Fitting]]:
        for link, fittings in self._fittings.items():
            for role, fitting in fittings.items():
                yield f"{role} of {link}", fitting

    def _clashes(self, where: tuple[str, ...], fitting: Fitting) -> Iterator[Problem]:
        for owner, other in [*self._fitted(), ("", fitting)]:
            if owner and fitting.sight and other.sight and fitting.claims[0] == other.claims[0]:
                claim = fitting.claims[0]
                if confusion := fitting.sight.confusion_with(other.sight):
                    what = " ".join(filter(None, [claim.instrument.name, claim.channel]))
                    yield where, f"{what} is also the {owner}, and {confusion}"
            for ours, theirs in itertools.product(fitting.claims, other.claims):
                one, two = ours.instrument, theirs.instrument
                if one.address != two.address:
                    continue
                if one is not two and one.address:
                    first, second = sorted((one.name, two.name), key=self.names.index)
                    yield (
                        ("instruments", second, "resource"),
                        f"this is the same instrument as {first}; name it once, and share it",
                    )
                same = owner and ours.channel == theirs.channel and ours.moves and theirs.moves
                if same and not (ours.shared and theirs.shared):
                    what = " ".join(filter(None, [one.name, ours.channel]))
                    yield where, f"{what} is already moved by the {owner}"

    def _rack_of(self, fittings: Mapping[str, Fitting]) -> Rack:
        behind = {
            role: frozenset(claim.instrument.name for claim in fitting.claims)
            for role, fitting in fittings.items()
        }
        reach = frozenset[str]().union(*behind.values())

        def reserve(*roles: str) -> AbstractAsyncContextManager[None]:
            names = frozenset[str]().union(*(behind.get(role, ()) for role in roles))
            return self._reservations.hold(names, reach)

        def identify(role: str) -> str | None:
            if role not in fittings:
                return None
            claim = fittings[role].claims[0]
            if not (identity := claim.instrument.health.now.identity):
                return None
            # Without maker and firmware, which change while the hardware stays the same.
            fields = [field.strip() for field in identity.split(",")]
            unit = fields[1:3] if len(fields) == 4 else [identity]
            return " ".join(filter(None, [*unit, claim.channel]))

        def outages(role: str) -> int:
            return sum(self.health(name).outages for name in behind.get(role, ()))

        devices = {role: fitting.device for role, fitting in fittings.items()}
        return Rack(devices, reserve, identify, outages)


def _with_link_frequency(needs: Mapping[str, Need]) -> Mapping[str, Need]:
    """A monitor that names no frequency sees the link's RF, if the link has just one."""
    frequencies_hz = {need.frequency_hz for need in needs.values()} - {None}
    if len(frequencies_hz) != 1:
        return needs
    (rf_hz,) = frequencies_hz
    return {
        name: replace(need, frequency_hz=rf_hz) if need.role is Role.MONITOR else need
        for name, need in needs.items()
    }
