"""What Mini-Circuits units share: a greeting, their identity, and an answer to every command."""

import re
from typing import ClassVar

from drivers.roles import DeviceError
from drivers.visa.ports import Framing
from drivers.visa.scpi import LineDriver, V
from drivers.visa.transport import on_serial_line

GREETING_LINES = 3


class MiniCircuits(LineDriver[V]):
    prefix: ClassVar[str] = ""

    def framing(self) -> Framing:
        return Framing("\r" if on_serial_line(self.settings) else "\r\n", rb"[\r\n]")

    def identify(self) -> str:
        model = self._model()
        serial = self.parse(r"(?:SN=)?(\w+)", self.line.query(f"{self.prefix}SN?"))[1]
        firmware = self.parse(r"[\w .=-]+", self.line.query(f"{self.prefix}FIRMWARE?"))[0]
        return f"Mini-Circuits,{model},{serial},{firmware}"

    def _model(self) -> str:
        # The greeting's text is not documented, and it may arrive after the question has left.
        self.line.write(f"{self.prefix}MN?")
        reply = ""
        for _ in range(GREETING_LINES + 1):
            try:
                reply = self.line.read()
            except DeviceError:
                if not reply:
                    raise
                break
            if model := re.search(r"(?:MN=|^(?=R[A-Z\d]+-\d))([\w+-]+)$", reply, re.A):
                return model[1]
        raise self.line.garbled(reply)
