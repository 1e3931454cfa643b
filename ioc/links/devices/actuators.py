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
NOTICEABLE = 1e-3  # of an actuator's range: a read-back that is less out may only be noisy
QUIET_S = 1.0  # an actuator that someone else has moved is left alone for this long,
CONTESTED_S = 30.0  # or for this long,
AGAIN_S = 120.0  # if that had happened as recently as this


class Actuator(ABC, Generic[T]):
    """Shows itself as the signals `KEY.setting`, `KEY.readback` and `KEY.moves`."""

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
        self.wanted: T | None = None  # where the link or an operator last put it
        self.strayed = False
        """It was found where nobody had put it, and has not been put anywhere since."""
        self.strayed_from: T | None = None
        self.interrupted = False
        """Since it was last read, something has happened that may have been a power cut."""
        self.moves = 0
        self.shown_moves = signals.value("moves", 0)
        self._seen: T | None = None
        self._meddled_s = self._contested_until_s = -math.inf
        self.setting: Setting[T] = signals.setting(
            "setting", None, lambda value: request(self, value)
        )
        self.readback: Signal[T] = signals.value("readback")
        self._clock, self._permit = clock, permit

    async def move(self, value: T) -> T:
        await self.nudge(value)
        self.strayed = False
        self.readback.update(self.position)
        self.setting.update(self.position)
        return self.position

    async def nudge(self, value: T) -> None:
        """A move that is about to be undone, and so is not shown."""
        if self._permit:
            await self._permit(self.name)
        before = self._seen
        self.wanted = await self._ask(self._send(value))
        self.moves += self.wanted != before

    async def read_back(self) -> bool:
        """True if it has moved by itself, or someone else has moved it."""
        seen, explained = self._seen, self.interrupted
        self.readback.update(await self._ask(self._fetch()))
        self.interrupted = False
        if seen is None or self._is_near(seen):
            return False
        if not self.strayed:
            self.strayed_from = seen
        self.strayed, now_s = True, self._clock.now()
        if not explained:
            again = now_s - self._meddled_s < AGAIN_S
            self._meddled_s = now_s
            self._contested_until_s = now_s + (CONTESTED_S if again else QUIET_S)
        return True

    @property
    def contest(self) -> Unusable | None:
        """Why the link leaves it alone, if someone else seems to be using it."""
        if self._clock.now() >= self._contested_until_s:
            return None
        return Unusable(
            f"{self.name}: moved by another",
            f"{self.name}: someone else has moved it, or it lost power; look for another program "
            "or a hand on its front panel. The link resumes once it is left alone.",
            Quality.NOT_MEASURED,
        )

    def forgive(self) -> None:
        self._meddled_s = self._contested_until_s = -math.inf

    def adopt(self) -> None:
        """Take the position as it was found for the one that is wanted."""
        self.wanted = self.position
        self.setting.update(self.position)

    def lose(self, quality: Quality) -> None:
        self.known, self.interrupted = False, True
        self.readback.invalidate(quality)

    async def _ask(self, operation: Awaitable[T]) -> T:
        try:
            self.position = self._seen = await operation
        except DeviceError as error:
            trouble = Unusable.from_device(self.name, error)
            self.lose(trouble.quality)
            raise trouble from error
        self.known, self.checked_s = True, self._clock.now()
        return self.position

    def _is_near(self, value: T) -> bool:
        return self.is_at(value)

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
        self.ps_per_unit = 1.0
        self.wraps = False
        self.backlash = 0.0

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

    def towards(self, value: float, most_ps: float) -> float:
        """The next setting on the way there, if a move may be no larger than this."""
        way, most, step = value - self.position, most_ps / self.ps_per_unit, self.spec.step
        if step:
            most = max(1, math.floor(most / step)) * step
        if self.wraps:
            way = math.remainder(way, 360)
        if abs(way) <= most:
            return value
        setting = self.position + math.copysign(most, way)
        return setting % 360 if self.wraps else setting

    def _is_near(self, value: float) -> bool:
        noise = (
            0.0 if self.wraps else NOTICEABLE * (self.spec.high - self.spec.low)
        )  # a word has none
        return self.is_at(value) or abs(self.position - value) <= noise

    async def _send(self, value: float) -> float:
        if not math.isfinite(value):
            raise ValueError(f"{self.name} was asked to move to {value}")
        spec = self.spec
        value = min(max(value, spec.low), spec.high)
        if self.backlash and not (self.known and value >= self.position):
            # Always from below. The play takes up the overshoot, so the output sees none.
            await self.device.move(max(value - self.backlash - spec.step / 2, spec.low))
            self.moves += 1
        return await self.device.move(value)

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
