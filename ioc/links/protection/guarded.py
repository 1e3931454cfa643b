"""What the controllers of all closed loops have in common."""

from ioc.links.controller import Controller
from ioc.links.protection.guard import Guard


class GuardedController(Controller):
    """It takes its readings from `guard`, and moves as far as that allows."""

    guard: Guard

    def interrupt(self) -> None:
        self.guard.interrupt()

    def relock(self) -> None:
        self.guard.choose_turn(0)

    def accept_position(self) -> None:
        self.guard.accept_position()
