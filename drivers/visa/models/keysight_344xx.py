"""Keysight 344xxA multimeters, reading the voltage of a mixer, detector or probe."""

import re
from collections.abc import Iterator

from pydantic import Field

from drivers.roles import DeviceError, Failure
from drivers.visa.driver import EXCHANGE_S, SENSOR_ROLES, Input, Use
from drivers.visa.joined import Check, JoinedDriver, Kept
from drivers.visa.ports import Framing
from drivers.visa.settings import VisaSettings
from drivers.visa.transport import on_serial_line

MAINS_HZ = 50.0


class Settings(VisaSettings):
    range_v: float = Field(10.0, gt=0, le=1000, description="DC range: 0.1 to 1000, in decades.")
    nplc: float = Field(
        1.0, gt=0, le=100, description="Integration time in mains cycles: 0.02, 0.2, 1, 10 or 100."
    )


class Keysight344xx(JoinedDriver[Settings]):
    settings_model = Settings
    roles = SENSOR_ROLES
    in_volts = True
    model = r"344\d\dA"
    description = "a Keysight 344xxA"

    def framing(self) -> Framing:
        return Framing(serial_format="8N2")

    def channel(self, use: Use) -> Input:
        read_s = EXCHANGE_S + 2 * self.settings.nplc / MAINS_HZ  # autozero doubles it
        return Input(use.only_channel(), self._read, read_s)

    def kept(self) -> Iterator[Kept]:
        yield Kept("FUNC", '"VOLT"')
        yield Kept("ROUT:TERM", settable=False)  # a mechanical switch
        yield Kept("TRIG:SOUR", "IMM", Check.FORCED)
        yield Kept("CALC:SCAL" if re.match("344[67]", self.found_model) else "CALC:STAT", 0)
        if not self._is_old:
            yield Kept("VOLT:NULL", 0)
            yield Kept("FORM:DATA", "ASC", Check.IN_TURN)  # any other makes a bad reply
        if re.match("344(65|70)", self.found_model):
            yield Kept("CALC:SMO", 0)
        if re.match("344(1[01]|65|70)", self.found_model):
            yield Kept("VOLT:APER:ENAB", 0, Check.IN_TURN)
        for header, value in (
            ("VOLT:DC:RANG:AUTO", 0),
            ("VOLT:DC:RANG", f"{self.settings.range_v:g}"),
            ("VOLT:NPLC", f"{self.settings.nplc:g}"),
            ("ZERO:AUTO" if self._is_old else "VOLT:ZERO:AUTO", 1),
            ("TRIG:DEL:AUTO", 1),
            ("TRIG:COUN", 1),
            ("SAMP:COUN", 1),
        ):
            yield Kept(header, value, Check.IN_TURN)
        yield Kept("INP:IMP:AUTO" if self._is_old else "VOLT:IMP:AUTO", check=Check.IN_TURN)

    def prepare(self) -> None:
        if on_serial_line(self.settings):
            self.line.write("SYST:REM")
        if not self._is_old:
            self.line.write("ABOR")  # it may have been left waiting for a trigger
        super().prepare()

    @property
    def _is_old(self) -> bool:
        return self.found_model.startswith("34401")

    async def _read(self) -> float:
        (reading,) = await self.measure("READ?")
        if "," in reading:
            raise DeviceError(
                Failure.REFUSED, "TRIG:COUN or SAMP:COUN has been changed from 1; it is set again"
            )
        return self.number(reading)
