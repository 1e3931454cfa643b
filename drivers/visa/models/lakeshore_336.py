"""Lake Shore 335, 336, 350 and 224 thermometers. They may be regulating, so nothing is set."""

from functools import partial

from pydantic import Field

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.driver import EXCHANGE_S, Input, Use
from drivers.visa.joined import EventStatusDriver
from drivers.visa.ports import Framing
from drivers.visa.settings import VisaSettings

INPUTS = [*"ABCD", *(letter + digit for letter in "CD" for digit in "12345")]
OUT_OF_RANGE_BITS = 16 | 32  # of RDGST?
ABSOLUTE_ZERO_C = -273.15  # what a bad input reads
STEP_C = 0.001


class Settings(VisaSettings):
    quiet_s: float = Field(0.05, ge=0, le=1, description="The pause before each exchange.")


class LakeShore336(EventStatusDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.THERMOMETER})
    model = "MODEL(335|336|350|224)"
    description = "a Lake Shore 335, 336, 350 or 224"
    error_bits = 4 | 16 | 32  # query, execution and command errors

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tells_curves = False
        self._curves: dict[str, list[str]] = {}  # by input, as first found

    def framing(self) -> Framing:
        return Framing(baud_rate=57600, serial_format="7O1")

    def channel(self, use: Use) -> Input:
        name = use.channel_among(INPUTS)
        read_s = EXCHANGE_S + self.settings.quiet_s
        return Input(name, partial(self._read, name), read_s, STEP_C)

    async def set_up(self) -> None:
        await super().set_up()
        self._tells_curves = await self.probe("INCRV? A") is not None

    async def hear(self, line: str, count: int, work_s: float, about: str) -> list[str]:
        await self.line.pause(self.settings.quiet_s)
        return await super().hear(line, count, work_s, about)

    async def _read(self, name: str) -> float:
        asked = [f"CRDG? {name}", f"RDGST? {name}", *[f"INCRV? {name}"] * self._tells_curves]
        reading, flags, *curve = await self.exchange(*asked)
        celsius, status = self.number(reading), int(self.parse(r"\d{1,3}", flags)[0])
        if not status and curve != self._curves.setdefault(name, curve):
            raise DeviceError(
                Failure.OUT_OF_RANGE,
                f"input {name} has been given another curve; put it back, or restart the IOC",
            )
        if status or celsius <= ABSOLUTE_ZERO_C:
            failure = Failure.OUT_OF_RANGE if status & OUT_OF_RANGE_BITS else Failure.NO_SIGNAL
            raise DeviceError(failure, f"input {name} has no valid reading (status {status})")
        return celsius
