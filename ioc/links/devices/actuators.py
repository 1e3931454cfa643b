"""Actuators and switches as a link uses them: with a known position, a setting and a read-back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

from drivers import roles
from drivers.clock import Clock
from drivers.roles import DeviceError
from ioc.links.signals import Quality, Refused, Setting, Signal, Signals, Work
from ioc.links.states import Unusable

T = TypeVar("T")
UNNAMED_ROUTE = "unknown"


class Actuator(ABC, Generic[T]):
    """Shows itself as the signals `KEY.setting` and `KEY.readback`."""

    position: T
    """As last read back. Current only while `known`."""

    def __init__(
        self,
        name: str,
        signals: Signals,
        clock: Clock,
        move_s: float,
        *,
        permit: Callable[[str], Awaitable[None]] | None,
        request: Callable[["Actuator[Any]", Any], Work],
    ) -> None:
        self.name, self.move_s = name, move_s
        self.disturbs = permit is not None
        self.known = False
        self.checked_s = -math.inf
        self.wanted: T | None = None  # where the link last put or found it
        self.setting: Setting[T] = signals.setting(
            "setting", None, lambda value: request(self, value)
        )
        self.readback: Signal[T] = signals.value("readback")
        self._clock, self._permit = clock, permit

    async def move(self, value: T) -> T:
        if self._permit:
            await self._permit(self.name)
        self.wanted = await self._ask(self._send(value))
        self.setting.update(self.wanted)
        return self.wanted

    async def read_back(self) -> T:
        return await self._ask(self._fetch())

    def adopt(self) -> None:
        """Take the position as it was found for the one that is wanted."""
        self.wanted = self.position
        self.setting.update(self.position)

    def lose(self, quality: Quality) -> None:
        self.known = False
        self.readback.invalidate(quality)

    async def _ask(self, operation: Awaitable[T]) -> T:
        try:
            self.position = await operation
        except DeviceError as error:
            trouble = Unusable.from_device(self.name, error)
            self.lose(trouble.quality)
            raise trouble from error
        self.known, self.checked_s = True, self._clock.now()
        self.readback.update(self.position)
        return self.position

    @abstractmethod
    def is_at(self, value: T) -> bool: ...

    @abstractmethod
    def check(self, value: T) -> None:
        """Raise `Refused` if an operator may not ask for this."""

    @abstractmethod
    def _send(self, value: T) -> Awaitable[T]: ...

    @abstractmethod
    def _fetch(self) -> Awaitable[T]: ...


class ScalarActuator(Actuator[float]):
    """A phase shifter, attenuator, delay line or DDS. A move beyond its range stops at the end."""

    def __init__(
        self, name: str, device: roles.Actuator, signals: Signals, clock: Clock, **hooks: Any
    ) -> None:
        self.device, self.spec = device, device.spec
        super().__init__(name, signals, clock, self.spec.move_s, **hooks)
        self.setting.limits = self.readback.limits = (self.spec.low, self.spec.high)

    @property
    def headroom_percent(self) -> float:
        """100 in the middle of the range, 0 at either end."""
        low, high = self.spec.low, self.spec.high
        return max(0.0, 200 * min(self.position - low, high - self.position) / (high - low))

    def is_at(self, value: float) -> bool:
        resolution = max(0.75 * self.spec.step, 1e-6 * (self.spec.high - self.spec.low))
        return self.known and abs(self.position - value) <= resolution

    def check(self, value: float) -> None:
        if not self.spec.low <= value <= self.spec.high:
            raise Refused(f"{self.name} goes from {self.spec.low:g} to {self.spec.high:g}")

    def _send(self, value: float) -> Awaitable[float]:
        if not math.isfinite(value):
            raise ValueError(f"{self.name} was asked to move to {value}")
        return self.device.move(min(max(value, self.spec.low), self.spec.high))

    def _fetch(self) -> Awaitable[float]:
        return self.device.position()


class Switch(Actuator[str]):
    """A switch. An enum record on its signals has the states `routes`, then "unknown"."""

    def __init__(
        self,
        name: str,
        device: roles.Switch,
        routes: tuple[str, ...],
        signals: Signals,
        clock: Clock,
        **hooks: Any,
    ) -> None:
        self.device, self.routes = device, routes
        super().__init__(name, signals, clock, device.spec.move_s, **hooks)
        self.setting.choices = self.readback.choices = (*routes, UNNAMED_ROUTE)

    def is_at(self, value: str) -> bool:
        return self.known and self.position == value

    def check(self, value: str) -> None:
        if value not in self.routes:
            raise Refused(f"{self.name} has the routes {', '.join(self.routes)}")

    async def _send(self, value: str) -> str:
        await self.device.select(value)
        return value

    async def _fetch(self) -> str:
        route = await self.device.route()
        return route if route in self.routes else UNNAMED_ROUTE
