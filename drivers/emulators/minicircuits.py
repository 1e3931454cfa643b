"""What Mini-Circuits units share: a greeting, their identity, and an answer to every line."""

from abc import abstractmethod

from drivers.emulators.instrument import Command, Emulator, reportable
from drivers.roles import DeviceError

DONE, FAILED = "1", "0"


class MiniCircuitsEmulator(Emulator):
    greeting = "\n"
    ends_at_cr = True

    def __init__(self, model: str) -> None:
        super().__init__()
        self.model = model

    @abstractmethod
    async def _execute(self, text: str, command: Command) -> str | None:
        """The answer to a line in upper case, or None if it is no command."""

    async def _answer(self, command: Command) -> str:
        text = command.text.strip().upper().removeprefix(":")
        identity = {"MN?": f"MN={self.model}", "SN?": f"SN={self.serial_number}", "FIRMWARE?": "B3"}
        try:
            reply = identity.get(text) or await self._execute(text, command)
        except DeviceError as error:
            command.error, reply = reportable(error).value, FAILED
        if reply is None:
            command.error, reply = "unknown command", FAILED
        return f"{reply}\r\n"
