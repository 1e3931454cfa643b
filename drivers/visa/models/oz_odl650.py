"""OZ Optics ODL-650 optical delay line. Finding home moves it to its end, so that is never sent."""

import re

from drivers.roles import Failure
from drivers.visa.driver import ChannelError, Output, Use
from drivers.visa.models.delay_line import LineSettings, MechanicalLine
from drivers.visa.ports import Framing

LIGHT_MM_PER_PS = 0.299792458
STEP_PS = 5.08 / 32768 / LIGHT_MM_PER_PS  # published: 32768 steps lengthen the path by 5.08 mm
DONE = re.compile(rb"Done")


class OzOdl650(MechanicalLine[LineSettings]):
    def framing(self) -> Framing:
        return Framing("\r\n")

    def channel(self, use: Use) -> Output:
        return self.output(use, self._write, self._read, STEP_PS)

    def identify(self) -> str:
        name, version = self.parse(r"([ -~]+?)[ _]?(V\d[!-~]*)", self._ask("V1")).groups()
        return f"OZ Optics,{name},{self.parse('[ -~]+', self._ask('V2'))[0]},{version}"

    def _ask(self, command: str) -> str:
        """All that it says before `Done`, less the echo, which may have been left on or off."""
        self.line.expect_silence()
        self.line.write(command)
        reply = self.line.complete(self.line.reply_until(DONE))
        self.line.refuse_surplus()
        return re.sub(rf"^{re.escape(command)}(\s+|$)", "", reply)

    def _read(self) -> float:
        reply = self._ask("S?")
        if "UNKNOWN" in reply.upper():
            raise ChannelError(
                Failure.REFUSED, "does not know its position; without beam, home it with FH"
            )
        return int(self.parse(r"[A-Z ]*:\s*(-?\d{1,9})", reply)[1]) * STEP_PS

    def _write(self, delay_ps: float) -> None:
        self._read()  # a line that has lost its place must not be sent anywhere
        self._ask(f"S{round(delay_ps / STEP_PS)}")  # only the read-back tells whether it obeyed
