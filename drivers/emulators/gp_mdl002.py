"""General Photonics MDL-002 optical delay line. `$` ends a command, and nothing a reply."""

import re

from drivers.emulators.instrument import Command, Emulator, Register, reportable
from drivers.roles import Actuator, DeviceError


class GpMdl002(Emulator):
    command_end = r"(?<=\$)"

    def __init__(self, delay_ps: Actuator, range_ps: float = 330.0) -> None:
        super().__init__()
        self.range_ps = range_ps
        self.unit = "PS"
        self._delay_ps = Register(delay_ps)

    async def _answer(self, command: Command) -> str:
        if command.text == "_redabs_$":
            return f"ABS:{await self._delay_ps.read():.3f}{self.unit}"
        match = re.fullmatch(r"_ABS_(\d+\.?\d*)\$", command.text)
        command.moves = bool(match)
        if not match or float(match[1]) > self.range_ps:
            command.error = "unknown command or place"
            return "NO"  # assumed
        try:
            await self._delay_ps.write(float(match[1]))
        except DeviceError as error:
            command.error = reportable(error).value
            return "NO"
        return "OK"

    async def _power_on(self) -> None:
        await self._delay_ps.write(0.0)  # assumed
