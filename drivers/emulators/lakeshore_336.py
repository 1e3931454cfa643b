"""Lake Shore 336 temperature controller. It has no error queue: `*ESR?` tells of a refusal."""

from collections.abc import Mapping

from drivers.emulators.instrument import sample
from drivers.emulators.scpi import ScpiEmulator
from drivers.emulators.syntax import ScpiError
from drivers.roles import Failure, Sensor

ICE_POINT_K = 273.15
INVALID, OVER_RANGE, SENSOR_OVER_RANGE = 1, 32, 128


class LakeShore336(ScpiEmulator):
    """`inputs` are degrees Celsius by input name. The other inputs have nothing plugged in."""

    terminator = "\r\n"
    integer_style = "d"
    has_error_queue = False

    def __init__(self, inputs: Mapping[str, Sensor], model: str = "336") -> None:
        self._names = sorted({*"ABCD", *inputs})
        super().__init__(f"LSCI,MODEL{model},<sn>/#######,2.9")
        self.inputs = dict(inputs)
        self.on("KRDG?", lambda name: self._read(name, 0.0))
        self.on("CRDG?", lambda name: self._read(name, ICE_POINT_K))
        self.curves = dict.fromkeys(self._names, 6)
        self.on("INCRV?", lambda name: f"{self.curves.get(name.upper(), 0):02d}")
        self.on("RDGST?", self._status)

    async def _measure(self, name: str) -> tuple[float, int]:
        """Kelvin and the status. A bad reading is a plain zero, which only the status betrays."""
        if name not in self._names:
            raise ScpiError(-224)
        celsius = await sample(self.inputs[name]) if name in self.inputs else Failure.NO_SIGNAL
        if isinstance(celsius, Failure):
            statuses = {Failure.NO_SIGNAL: SENSOR_OVER_RANGE, Failure.OUT_OF_RANGE: OVER_RANGE}
            return 0.0, statuses.get(celsius, INVALID)
        return celsius + ICE_POINT_K, 0

    async def _read(self, name: str, zero_k: float) -> str:
        names = self._names if name == "0" else [name.upper()]
        return ",".join([f"{(await self._measure(each))[0] - zero_k:+.3f}" for each in names])

    async def _status(self, name: str) -> str:
        return f"{(await self._measure(name.upper()))[1]:03d}"
