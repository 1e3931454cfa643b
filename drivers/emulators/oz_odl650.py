"""OZ Optics ODL-650 optical delay line, which counts motor steps and ends each answer with Done."""

import random
import re

from drivers.emulators.instrument import Command, Emulator, Register, reportable
from drivers.roles import Actuator, DeviceError

STEPS_PER_PS = 32768 / 5.08 * 0.299792458


class OzOdl650(Emulator):
    """After a power cut it stays where it is, but does not know where that is until `FH`."""

    ends_at_cr = True

    def __init__(self, delay_ps: Actuator, range_ps: float = 330.0) -> None:
        super().__init__()
        self.echo = self.homed = True
        self._most_steps = round(range_ps * STEPS_PER_PS)
        self._delay_ps = Register(delay_ps)

    def leave_used(self, chance: random.Random) -> None:
        self.echo = chance.random() < 0.5

    async def _answer(self, command: Command) -> str:
        lines = [command.text if self.echo else ""]
        try:
            lines += await self._execute(command)
        except DeviceError as error:
            command.error = reportable(error).value
        return "".join(f"{line}\r\n" for line in (*lines, "Done"))

    async def _execute(self, command: Command) -> list[str]:
        match command.text:
            case "V1":
                return ["ODL650V1.0_1"]  # assumed, but for the V and the underscore
            case "V2":
                return [self.serial_number]
            case "S?":
                steps = round(await self._delay_ps.read() * STEPS_PER_PS)
                return [f"STEP:{steps if self.homed else 'UNKNOWN'}"]
            case "e0" | "e1":
                self.echo = command.text == "e1"
            case "FH":
                command.moves = self.homed = True
                await self._delay_ps.write(0.0)
            case text if re.fullmatch(r"S\d+", text) and int(text[1:]) <= self._most_steps:
                command.moves = True
                await self._delay_ps.write(int(text[1:]) / STEPS_PER_PS)
            case _:
                command.error = "unknown command"
        return []

    async def _power_on(self) -> None:
        self.echo, self.homed = True, False
