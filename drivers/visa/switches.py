"""Named routes through one or more switches."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from drivers.roles import DeviceError, Failure, SwitchSpec
from drivers.visa.driver import Selector
from drivers.visa.instrument import Instrument
from drivers.visa.reservations import Reservations
from drivers.visa.settings import RoleSettings


@dataclass(frozen=True)
class Leg:
    """One switch of a route, and the port that it must be at."""

    instrument: Instrument
    selector: Selector
    port: str

    @property
    def switch(self) -> tuple[str, str]:
        return self.instrument.name, self.selector.name

    async def read(self) -> str:
        return await self.instrument.call(self.selector.read, self.selector.move_s)


class Path:
    """A route's switches. The caller holds their instruments."""

    def __init__(self, legs: Sequence[Leg], settle_s: float | None) -> None:
        self.legs = legs
        self.hands_off = False
        """Then it fails unless the switches are in place already."""
        self.instruments = frozenset(leg.instrument.name for leg in legs)
        slowest_s = max((leg.selector.settle_s for leg in legs), default=0.0)
        self.settle_s = slowest_s if settle_s is None else settle_s
        self.move_s = sum(leg.selector.move_s for leg in legs) + self.settle_s if legs else 0.0

    async def connect(self, move_s: float = 0.0) -> None:
        for leg in () if self.hands_off else self.legs:
            select = partial(leg.selector.select, leg.port)
            await leg.instrument.call(select, max(self.move_s, move_s), "move_s")
        await asyncio.sleep(self.settle_s)
        for leg in self.legs:
            if (port := await leg.read()) != leg.port:
                found = f"switch {leg.selector.name} is at port {port}, not {leg.port}"
                advice = "" if self.hands_off else "; if it is only slow, raise settle_s"
                raise leg.instrument.fault(Failure.REFUSED, found + advice)


class RoutedSwitch:
    def __init__(
        self, paths: Mapping[str, Path], settings: RoleSettings, reservations: Reservations
    ) -> None:
        slowest_s = max(path.move_s for path in paths.values())
        self.spec = SwitchSpec(
            tuple(paths), slowest_s if settings.move_s is None else settings.move_s
        )
        self.instruments = frozenset[str]().union(*(path.instruments for path in paths.values()))
        self._paths = paths
        self._reservations = reservations

    async def select(self, route: str) -> None:
        if route not in self._paths:
            raise DeviceError(Failure.OUT_OF_RANGE, f'there is no route "{route}"')
        async with self._reservations.hold(self._paths[route].instruments):
            await self._paths[route].connect(self.spec.move_s)

    async def route(self) -> str | None:
        ports: dict[tuple[str, str], str] = {}
        async with self._reservations.hold(self.instruments):
            for name, path in self._paths.items():
                for leg in path.legs:
                    if leg.switch not in ports:
                        ports[leg.switch] = await leg.read()
                    if ports[leg.switch] != leg.port:
                        break
                else:
                    return name
        return None
