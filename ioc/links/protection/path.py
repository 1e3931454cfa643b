"""What the guard must know of a loop, whatever its kind. All delays are one way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ioc.links.devices.actuators import ScalarActuator
from ioc.links.devices.sensors import Sensor


class Leg(NamedTuple):
    """An actuator of the loop."""

    actuator: ScalarActuator
    ps_per_unit: float  # by which the meter's reading should follow it, as it stands
    hidden: bool = False  # from the far end
    curve_ps: Callable[[float], float] | None = None  # the reading by setting, if that is bowed

    def answer_ps(self, start: float, moved: float) -> float:
        if self.curve_ps is None:
            return moved * self.ps_per_unit
        return self.curve_ps(start + moved) - self.curve_ps(start)


class Path(ABC):
    """From the loop's actuators to its meter."""

    meter: Sensor
    ps_per_read: float
    """The delay for one unit of the meter's."""
    turn_ps: float
    """The readings repeat after this."""
    folds = False
    """They are a triangle: in every other half of a turn, their slope is reversed."""
    between: tuple[str, ...] = ()
    """The roles of other devices that it goes through."""

    @abstractmethod
    async def read_ps(self) -> float:
        """The far end from its lock point, within half a turn, or a quarter if it folds."""

    @property
    @abstractmethod
    def correction_ps(self) -> float: ...

    @property
    @abstractmethod
    def legs(self) -> Sequence[Leg]: ...

    @abstractmethod
    async def shift(self, change_ps: float) -> None:
        """Change the correction."""

    @abstractmethod
    def accept(self, reading_ps: float, target_ps: float) -> float:
        """Move the lock point to where this reading is on target. Returns what it then means."""

    async def meter_is_reversed(self) -> bool | None:
        """By a measurement that leaves the line out. None if none may be made now."""
        return None

    @property
    def skew_ps(self) -> float:
        """By how much the far end is known to be later than the meter shows."""
        return 0.0
