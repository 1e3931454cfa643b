"""Keysight 34401A and 3446xA multimeters, reading the voltage of a mixer, detector or probe."""

from pydantic import Field

from drivers.roles import DeviceError, Failure
from drivers.visa.driver import EXCHANGE_S, SENSOR_ROLES, Input, Use
from drivers.visa.scpi import ScpiDriver
from drivers.visa.settings import VisaSettings
from drivers.visa.transport import Framing, is_serial

MAINS_HZ = 50.0


class Settings(VisaSettings):
    range_v: float = Field(10.0, gt=0, le=1000, description="DC range: 0.1 to 1000, in decades.")
    nplc: float = Field(
        1.0, gt=0, le=100, description="Integration time in mains cycles: 0.02, 0.2, 1, 10 or 100."
    )


class Keysight344xx(ScpiDriver[Settings]):
    settings_model = Settings
    roles = SENSOR_ROLES
    in_volts = True
    model = r"344\d\dA"
    description = "a Keysight 344xxA"

    def framing(self) -> Framing:
        return Framing(serial_format="8N2")

    def channel(self, use: Use) -> Input:
        return Input(use.only_channel(), self._read, self._read_s)

    def prepare(self) -> None:
        if is_serial(self.settings.resource):
            self.line.write("SYST:REM")
        super().prepare()
        self.send('FUNC "VOLT"', f"VOLT:DC:RANG {self.settings.range_v:g}")
        self.send(f"VOLT:NPLC {self.settings.nplc:g}", "TRIG:SOUR IMM", "SAMP:COUN 1")

    @property
    def _read_s(self) -> float:
        return EXCHANGE_S + 2 * self.settings.nplc / MAINS_HZ  # autozero doubles it

    def _read(self) -> float:
        if self.parse(r'"([A-Z: ]+)"', self.line.query("FUNC?"))[1] not in ("VOLT", "VOLT:DC"):
            raise DeviceError(Failure.REFUSED, "has been switched away from DC volts")
        return self.ask_number("READ?", self._read_s)
