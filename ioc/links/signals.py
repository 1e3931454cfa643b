"""The values that a link shows and takes. A template's `info(bind, NAME)` ties a record to one."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from enum import Enum, auto
from typing import Any, Generic, TypeVar

COUNTER_WRAP = 2**31  # a longin is a signed 32-bit number
T = TypeVar("T")
Work = Future[None]
"""Work that a put has started. It ends with None, or with `Refused` if it failed."""


class Quality(Enum):
    """Whether a value can be believed, and if not, why."""

    GOOD = auto()
    UNDEFINED = auto()
    NOT_MEASURED = auto()
    FROZEN = auto()
    # The rest mirror drivers.roles.Failure.
    DISCONNECTED = auto()
    TIMEOUT = auto()
    GARBLED = auto()
    REFUSED = auto()
    OUT_OF_RANGE = auto()
    NO_SIGNAL = auto()


class Refused(Exception):
    """A put was not carried out. The message tells the person who made it why."""


def new_work() -> Work:
    work = Work()
    work.set_running_or_notify_cancel()  # so that no waiter can cancel it
    return work


class Signal(Generic[T]):
    """A value and its quality. Until the first `set` it is undefined and has no `value`."""

    __slots__ = ("choices", "limits", "listeners", "quality", "value")
    value: T

    def __init__(self, initial: T | None = None) -> None:
        self.quality = Quality.UNDEFINED
        self.listeners: tuple[Callable[[], None], ...] = ()
        self.limits: tuple[float, float] | None = None  # of the device, for displays
        self.choices: Sequence[T] = ()  # in the order of an enum record's states
        if isinstance(initial, Enum):
            self.choices = list(type(initial))
        if initial is not None:
            self.set(initial)

    @property
    def good(self) -> bool:
        return self.quality is Quality.GOOD

    def set(self, value: T) -> None:
        self.value = value
        self.quality = Quality.GOOD
        for listener in self.listeners:
            listener()

    def update(self, value: T) -> None:
        """Set it, unless it has that value already."""
        if self.quality is not Quality.GOOD or value != self.value:
            self.set(value)

    def invalidate(self, quality: Quality) -> None:
        if quality is not self.quality:
            self.quality = quality
            for listener in self.listeners:
                listener()

    def limit(self, low: float, high: float) -> None:
        if self.limits != (low, high):
            self.limits = low, high
            for listener in self.listeners:
                listener()

    def listen(self, listener: Callable[[], None]) -> None:
        self.listeners += (listener,)


class Setting(Signal[T]):
    """A signal that clients write. `apply` sees a value first, and may raise `Refused`."""

    __slots__ = ("_apply",)

    def __init__(self, initial: T | None, apply: Callable[[T], Work | None] | None) -> None:
        super().__init__(initial)
        self._apply = apply

    def put(self, value: T) -> Work | None:
        work = self._apply(value) if self._apply else None
        if work is None:  # otherwise the work sets the value, once it is true
            self.set(value)
        return work


class Command(Signal[bool]):
    """Starts an action on a put of 1, and reads 1 until that is done."""

    __slots__ = ("_action",)

    def __init__(self, action: Callable[[], Work | None]) -> None:
        super().__init__(False)
        self._action = action

    def put(self, value: bool = True) -> Work | None:
        work = self._action() if value else None
        if work is not None:
            self.set(True)
            work.add_done_callback(lambda _: self.set(False))
        return work


class Signals:
    """Declares signals by name. A scope, such as a star's branch, puts `SCOPE.` before its own."""

    def __init__(self) -> None:
        self.by_name: dict[str, Signal[Any]] = {}
        self._prefix = ""
        self._readings: list[Signal[Any]] = []

    def __getitem__(self, name: str) -> Any:
        return self.by_name[self._prefix + name]

    def scope(self, name: str) -> "Signals":
        inner = Signals()
        inner.by_name, inner._readings = self.by_name, self._readings
        inner._prefix = f"{self._prefix}{name}."
        return inner

    def value(self, name: str, initial: T | None = None) -> Signal[T]:
        """A value that stays true until its owner says otherwise."""
        return self._add(name, Signal(initial))

    def reading(self, name: str) -> Signal[Any]:
        """A value that the loop renews. It turns invalid whenever the loop cannot measure."""
        signal: Signal[Any] = self._add(name, Signal())
        self._readings.append(signal)
        return signal

    def setting(
        self, name: str, initial: T | None, apply: Callable[[T], Work | None] | None = None
    ) -> Setting[T]:
        return self._add(name, Setting(initial, apply))

    def command(self, name: str, action: Callable[[], Work | None]) -> Command:
        return self._add(name, Command(action))

    @property
    def readings(self) -> Sequence[Signal[Any]]:
        return self._readings

    def invalidate_readings(self, quality: Quality) -> None:
        for signal in self._readings:
            signal.invalidate(quality)

    def _add(self, name: str, signal: "S") -> "S":
        if self.by_name.setdefault(self._prefix + name, signal) is not signal:
            raise ValueError(f"signal {self._prefix + name} is declared twice")
        return signal


S = TypeVar("S", bound=Signal[Any])
