"""Mini-Circuits RCDAT programmable attenuators."""

import re

from drivers.emulators.instrument import Command, Register
from drivers.emulators.minicircuits import DONE, MiniCircuitsEmulator
from drivers.roles import Actuator

CLAMPED = "2"


class MiniCircuitsRcdat(MiniCircuitsEmulator):
    def __init__(self, loss_db: Actuator, max_db: float = 90.0, step_db: float = 0.25) -> None:
        super().__init__(f"RCDAT-6000-{max_db:.0f}")
        self.max_db = max_db
        self.step_db = step_db
        self._loss_db = Register(loss_db)

    async def _execute(self, text: str, command: Command) -> str | None:
        if text == "ATT?":
            return str(round(self._nearest(await self._loss_db.read()), 4))
        if (match := re.fullmatch(r"SETATT[=:](\d+\.?\d*)", text)) is None:
            return None
        command.moves = True
        await self._loss_db.write(self._nearest(float(match[1])))
        return CLAMPED if float(match[1]) > self.max_db else DONE

    def _nearest(self, loss_db: float) -> float:
        return round(min(loss_db, self.max_db) / self.step_db) * float(self.step_db)

    async def _power_on(self) -> None:
        await self._loss_db.write(self.max_db)  # assumed: the safe end
