"""What the controllers of all closed loops have in common."""

from abc import abstractmethod

from ioc.links.controller import Controller
from ioc.links.protection.guard import Guard
from ioc.links.supervision.procedure import Procedure


class GuardedController(Controller):
    """It takes its readings from `guard`, and moves as far as that allows."""

    guard: Guard

    def interrupt(self) -> None:
        self.guard.interrupt()

    def relock(self) -> None:
        self.guard.choose_turn(0)

    def accept_position(self) -> None:
        self.guard.accept_position()

    async def calibrate(self, run: Procedure) -> None:
        with self.guard.dynamics.on_approval():
            await self.measure_and_adopt(run)

    @abstractmethod
    async def measure_and_adopt(self, run: Procedure) -> None:
        """The kind's own `calibrate`."""
