"""The positions that operation needs, and the way back to them after any departure."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from ioc.links.devices.actuators import Actuator
from ioc.links.devices.interlock import Interlock
from ioc.links.memory import PATIENCE_S, Memory
from ioc.links.signals import Quality, Signal
from ioc.links.states import Unusable

TIME_MARGIN = 1.25
SPARE_S = PATIENCE_S + 0.2  # for saving the way back, and for reading the gate


class OperatingPoint:
    """One mechanism for an abort, a pause for beam, a power cut and a kill in mid-calibration."""

    def __init__(self, interlock: Interlock, memory: Memory) -> None:
        self._interlock, self._memory = interlock, memory
        self._actuators: dict[str, Actuator[Any]] = {}
        self._homes: dict[str, str] = {}
        self.way_back: dict[str, Any] = {}
        """Positions that are still to be restored. Saved before anything leaves them."""
        self.recalled: dict[str, Any] = {}
        """Saved positions that the actuators were not found at. The file may be an old one."""
        self._unseen: set[str] = set()
        self.departures: Signal[bool] = Signal()
        """Set whenever an operator, or a return to the operating point, has moved something."""

    def include(self, actuator: Actuator[Any], home: str | None = None) -> None:
        self._actuators[actuator.name] = actuator
        if home:
            self._homes[actuator.name] = home

    @property
    def undo_s(self) -> float:
        return sum(actuator.move_s for actuator in self._actuators.values())

    def positions(self) -> dict[str, Any]:
        return {name: actuator.position for name, actuator in self._actuators.items()}

    def recall(self, way_back: Mapping[str, Any]) -> None:
        """Raises `ValueError` or `TypeError` for a position that its actuator cannot have."""
        self.way_back = {
            name: str(value) if name in self._homes else float(value)
            for name, value in way_back.items()
            if name in self._actuators
        }

    def expect(self, positions: Mapping[str, float]) -> None:
        """These actuators were here when the state was saved."""
        for name, position in positions.items():
            self._actuators[name].wanted = position
            self._actuators[name].setting.set(position)
        self._unseen = set(positions)

    def reconcile(self, actuator: Actuator[Any], *, keeps_point: bool) -> None:
        """Deal with a fresh read-back. The loop itself brings its own actuators back."""
        name, wanted = actuator.name, actuator.wanted
        first_sight = name in self._unseen
        self._unseen.discard(name)
        if wanted is not None and actuator.is_at(wanted):
            self.recalled.pop(name, None)
        elif wanted is None or not (keeps_point and actuator.disturbs):
            actuator.adopt()
        elif (first_sight and not self.way_back) or name in self.recalled:
            self.recalled[name] = wanted
        elif name not in self.way_back:
            self.way_back[name] = wanted
            self._memory.changed()

    @property
    def at_home(self) -> bool:
        return all(self._actuators[name].is_at(route) for name, route in self._homes.items())

    def trust_memory(self) -> None:
        """The saved positions are the right ones, and are to be restored."""
        self.way_back, self.recalled = self.recalled | self.way_back, {}

    def demand(self, positions: Mapping[str, float]) -> Unusable:
        """The loop may not close until these positions are restored. Returns the reason to hold."""
        self.way_back |= positions
        self._memory.changed()
        return Unusable(
            "Restoring the stored delay",
            "The actuators are not where the loop left them, and go back before it closes",
            Quality.NOT_MEASURED,
        )

    def release(self, actuator: Actuator[Any]) -> None:
        """An operator has chosen this actuator's position, so it is not to be put back."""
        self.way_back.pop(actuator.name, None)
        self.recalled.pop(actuator.name, None)
        if actuator.disturbs:
            self._memory.changed()
            self.departures.set(True)

    def gap_needed_s(self, duration_s: float) -> float:
        return (duration_s + self.undo_s) * TIME_MARGIN + SPARE_S

    async def fits(self, duration_s: float) -> bool:
        """Whether a disturbing step of this length, and its undoing, may start now."""
        if self._interlock.inhibit.value:
            return False
        return await self._interlock.gap_s() >= self.gap_needed_s(duration_s)

    async def leave(self) -> None:
        """Note the way back, before the first disturbing move."""
        self.way_back = self.positions() | self.way_back
        await self._memory.checkpoint()

    def commit(self) -> None:
        """The present positions are the operating point from now on."""
        self.way_back = {}
        self._memory.changed()

    async def go_back(self) -> None:
        await self.go_to(self.way_back | self._homes)
        self.commit()

    async def go_to(self, positions: Mapping[str, Any]) -> None:
        # Switches go last, so that the output returns only when all behind it is in place.
        for name in sorted(positions, key=self._homes.__contains__):
            if not self._actuators[name].is_at(positions[name]):
                await self._actuators[name].move(positions[name])

    @asynccontextmanager
    async def excursion(self) -> AsyncIterator[None]:
        """A short disturbing job that `fits`. If it fails, everything goes back."""
        await self.leave()
        try:
            yield
        except Exception:
            with suppress(Unusable):  # then the way back stays, for `ensure`
                await self.go_back()
            raise
        self.commit()

    async def ensure(self, *, may_move: bool) -> bool:
        """Return to the operating point, or say why not. True if anything was moved."""
        targets = self.way_back | self._homes
        astray = [
            f"{name} to {value}"
            for name, value in targets.items()
            if not self._actuators[name].is_at(value)
        ]
        loose = [each for each in self._actuators.values() if each.strayed and not each.disturbs]
        if not may_move:  # or else the loop brings them back
            astray += [f"{each.name} back" for each in loose]
        if not astray:
            if self.way_back:
                self.commit()
            return False
        if not may_move:
            obstacle = "needs Run"
        elif self._interlock.inhibit.value:
            obstacle = "inhibited"
        elif not await self.fits(0):
            obstacle = "waits for a gap"
        else:  # the loop's own go with the rest, or the output would return at a wrong phase
            self.way_back = {each.name: each.strayed_from for each in loose} | self.way_back
            await self.go_back()
            return True
        raise Unusable(
            f"Restoring settings: {obstacle}",
            f"Not at the operating point; moving {', '.join(astray)}: {obstacle}",
            Quality.NOT_MEASURED,
        )
