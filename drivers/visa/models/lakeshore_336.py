"""Lake Shore 336 and 224 thermometers. They have `*ESR?` in place of an error queue."""

import time
from functools import partial

from pydantic import Field

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.driver import EXCHANGE_S, Input, Use
from drivers.visa.scpi import NUMBER, ScpiDriver
from drivers.visa.settings import VisaSettings
from drivers.visa.transport import Framing

INPUTS = [*"ABCD", *(letter + digit for letter in "CD" for digit in "12345")]
ERROR_BITS = 4 | 16 | 32  # of *ESR?: query, execution and command errors
OUT_OF_RANGE_BITS = 16 | 32  # of RDGST?
ABSOLUTE_ZERO_C = -273.15  # what a bad input reads
STEP_C = 0.001


class Settings(VisaSettings):
    quiet_s: float = Field(0.05, ge=0, le=1, description="The pause before each exchange.")


class LakeShore336(ScpiDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.THERMOMETER})
    model = "MODEL(336|224)"
    description = "a Lake Shore 336 or 224"

    def framing(self) -> Framing:
        return Framing(baud_rate=57600, serial_format="7O1")

    def channel(self, use: Use) -> Input:
        name = use.channel_among(INPUTS)
        read_s = EXCHANGE_S + 2 * self.settings.quiet_s
        return Input(name, partial(self._read, name), read_s, STEP_C)

    def prepare(self) -> None:
        time.sleep(self.settings.quiet_s)
        self.number(self.line.query("*ESR?"))  # clears it

    def _value(self, query: str) -> float:
        time.sleep(self.settings.quiet_s)
        reply = self.parse(rf"(?:({NUMBER})\s*;)?\s*(\d{{1,3}})", self.line.query(f"{query};*ESR?"))
        if int(reply[2]) & ERROR_BITS:
            raise DeviceError(Failure.REFUSED, f"refused {query}")
        return self.number(reply[1] or "")

    def _read(self, name: str) -> float:
        celsius = self._value(f"CRDG? {name}")
        status = int(self._value(f"RDGST? {name}"))
        if status or celsius <= ABSOLUTE_ZERO_C:
            failure = Failure.OUT_OF_RANGE if status & OUT_OF_RANGE_BITS else Failure.NO_SIGNAL
            raise DeviceError(failure, f"input {name} has no valid reading (status {status})")
        return celsius
