"""General Photonics MDL-002 optical delay line. It has no identity query, and no line ends."""

from drivers.roles import DeviceError, Failure
from drivers.visa.driver import Output, Use
from drivers.visa.models.delay_line import LineSettings, MechanicalLine
from drivers.visa.ports import QUIET_S, Framing
from drivers.visa.scpi import NUMBER
from drivers.visa.transport import quoted

STEP_PS = 0.01  # what its source sends


class GpMdl002(MechanicalLine[LineSettings]):
    def framing(self) -> Framing:
        return Framing("")

    def channel(self, use: Use) -> Output:
        return self.output(use, self._write, self._read, STEP_PS)

    def identify(self) -> str:
        self._position()
        return "General Photonics,MDL,,"

    def _ask(self, command: str) -> str:
        self.line.expect_silence()
        self.line.write(command)
        return self.line.complete(self.line.reply_until_quiet(QUIET_S))

    def _position(self) -> tuple[float, str]:
        reply = self.parse(rf"ABS:\s*({NUMBER})\s*([A-Z][A-Z])", self._ask("_redabs_$"))
        return float(reply[1]), reply[2]

    def _read(self) -> float:
        delay, unit = self._position()
        if unit.upper() != "PS":
            raise DeviceError(
                Failure.REFUSED, f"has been set to {unit}; set it to ps on its keypad"
            )
        return delay

    def _write(self, delay_ps: float) -> None:
        self._read()  # in another unit, the same number would be another place
        command = f"_ABS_{abs(delay_ps):.2f}$"
        # OK may come before it has arrived, which the read-back then shows.
        if (reply := self._ask(command)).upper() != "OK":
            raise DeviceError(Failure.REFUSED, f"answered {quoted(reply)} to {command}")
