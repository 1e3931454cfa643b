"""Colby PDL-100A and XT-100 delay lines. `*RST` moves them to zero, so it is never sent."""

import re

from pydantic import Field

from drivers.roles import DeviceError, Failure
from drivers.visa.driver import Output, Use, WrongInstrumentError
from drivers.visa.models.delay_line import LineSettings, MechanicalLine
from drivers.visa.ports import Framing
from drivers.visa.transport import on_serial_line

STEP_PS = 0.5
ERRORS = {
    1: "bad command",
    2: "bad argument",
    3: "calibration failed",
    4: "out of range",
    5: "delay not set",
}


class Settings(LineSettings):
    range_ps: float = Field(625.0, gt=0, description="The model's longest delay.")
    travel_s: float = Field(3.0, gt=0, le=600, description="The longest that a move takes.")


class ColbyPdl100a(MechanicalLine[Settings]):
    settings_model = Settings
    model = "PDL-?100|XT-?100"
    description = "a Colby PDL-100A or XT-100"

    def framing(self) -> Framing:
        if on_serial_line(self.settings):
            return Framing("\r\n", rb"\]:", serial_format="8N2")
        return Framing("\r\n", rb"[\r\n:]")  # sources differ on what ends a reply

    def channel(self, use: Use) -> Output:
        return self.output(use, self._write, self._read, STEP_PS)

    def identify(self) -> str:
        return self.parse(r"[A-Z][ -~]*(,[ -~]*){3}", self._ask("*IDN?"))[0]

    def connect(self) -> str:
        identity = super().connect()
        if size := re.search(r"-(\d+\.?\d*)([PN])S", identity.upper()):
            range_ps = float(size[1]) * (1000 if size[2] == "N" else 1)
            if range_ps < self.settings.range_ps:
                raise WrongInstrumentError(
                    f"found a line of {range_ps:g} ps, but range_ps is {self.settings.range_ps:g}"
                )
        return identity

    def prepare(self) -> None:
        self._error()  # left by whoever was here before

    def _ask(self, query: str) -> str:
        reply = self.line.query(query)
        if not on_serial_line(self.settings):
            return reply
        return self.parse(rf"{re.escape(query)}\s+([^\r\n]+)\s+Command\[.*", reply)[1].strip()

    def _error(self) -> int:
        return int(self.parse(r"\d{1,2}", self._ask("ERR?"))[0])

    def _read(self) -> float:
        delay_ps = round(1e12 * self.number(self._ask("DEL?")), 3)
        if not 0 <= delay_ps <= 1e6:
            raise DeviceError(Failure.GARBLED, f"reads back a delay of {delay_ps:g} ps")
        return delay_ps

    def _write(self, delay_ps: float) -> None:
        # Always with the unit: models differ in what a bare number means.
        command = f"DEL {abs(delay_ps):.1f} PS"
        self.parse("1", self._ask(f"{command};*OPC?"))
        if code := self._error():
            cause = ERRORS.get(code, f"error {code}")
            raise DeviceError(Failure.REFUSED, f"reported {cause} after {command}")
