"""Colby PDL-100A delay line: bare replies over TCP, an echo and a prompt on its serial port."""

import random
import re

from drivers.emulators.instrument import Command, Emulator, Register, reportable
from drivers.emulators.syntax import NUMBER
from drivers.roles import Actuator, DeviceError

STEP_PS = 0.5
BAD_COMMAND, BAD_ARGUMENT, OUT_OF_RANGE, NOT_SET = 1, 2, 4, 5


class ColbyPdl100a(Emulator):
    def __init__(self, delay_ps: Actuator, range_ps: float = 625.0, serial: bool = False) -> None:
        super().__init__()
        size = f"{range_ps:.1f}PS" if range_ps < 1000 else f"{range_ps / 1000:.2f}NS"
        self.identity = f"Colby Instruments,PDL-100A-{size},<sn>,V1.70"
        self.range_ps = range_ps
        self.serial = serial
        self.error = 0
        self._delay_ps = Register(delay_ps)

    def leave_used(self, chance: random.Random) -> None:
        self.error = chance.choice([0, BAD_COMMAND, OUT_OF_RANGE])

    async def _answer(self, command: Command) -> str:
        replies = []
        for unit in filter(None, map(str.strip, command.text.upper().split(";"))):
            if (reply := await self._execute(unit, command)) is not None:
                replies.append(reply)
        line = ";".join(replies) + "\r\n" if replies else ""
        if not self.serial:
            return line
        return f"{command.text}\r\n{line}Command[{await self._read_ps():5.2f}ps |S|{self.error}]:"

    async def _execute(self, unit: str, command: Command) -> str | None:
        match unit.split(maxsplit=1):
            case ["*IDN?"]:
                return self.identity.replace("<sn>", self.serial_number)
            case ["*OPC?"]:
                return "1"
            case ["DEL?"]:
                return f"{await self._read_ps() * 1e-12:.6e}"
            case ["ERR?"]:
                error, self.error = self.error, 0
                return str(error)
            case ["*CLS"]:
                self.error = 0
            case ["*RST"]:
                await self._move("0 PS", command)
            case ["DEL", *argument]:
                await self._move("".join(argument), command)
            case _:
                self._refuse(command, BAD_COMMAND)
        return None

    async def _move(self, argument: str, command: Command) -> None:
        command.moves = True
        # Models differ in what a bare number means, so none is accepted.
        if (match := re.fullmatch(rf"({NUMBER})\s*(PS|NS)", argument)) is None:
            return self._refuse(command, BAD_ARGUMENT)
        delay_ps = float(match[1]) * (1000 if match[2] == "NS" else 1)
        if not 0 <= delay_ps <= self.range_ps:
            return self._refuse(command, OUT_OF_RANGE)
        try:
            return await self._delay_ps.write(round(delay_ps / STEP_PS) * STEP_PS)
        except DeviceError as error:
            reportable(error)
            return self._refuse(command, NOT_SET)

    async def _read_ps(self) -> float:
        return round(await self._delay_ps.read() / STEP_PS) * STEP_PS

    def _refuse(self, command: Command, code: int) -> None:
        self.error = code
        command.error = f"error {code}"

    async def _power_on(self) -> None:
        self.error = 0
        await self._delay_ps.write(0.0)
