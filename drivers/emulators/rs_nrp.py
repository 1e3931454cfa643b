"""Rohde & Schwarz NRPxxSN power sensors."""

from drivers.emulators.instrument import sample
from drivers.emulators.scpi import ScpiEmulator
from drivers.emulators.syntax import HERTZ, OVERLOAD, Choice, Count, Number, OnOff, ScpiError
from drivers.roles import Failure, Sensor

NOISE_FLOOR_DBM = -80.0  # assumed


class RsNrp(ScpiEmulator):
    integer_style = "d"

    def __init__(self, power_dbm: Sensor) -> None:
        super().__init__("ROHDE&SCHWARZ,NRP18SN,<sn>,02.40")
        self.power_dbm = power_dbm
        self._result: float | Failure | None = None
        self.frequency_hz = self.setting("[SENSe[1]:]FREQuency", Number(0, 18e9, HERTZ), 1e9)
        self.unit = self.setting("UNIT:POWer", Choice("DBM", "W"), "W")
        self.averages = self.setting("[SENSe[1]:]AVERage:COUNt", Count(1, 65536), 4)
        self.setting("[SENSe[1]:]AVERage:COUNt:AUTO", OnOff(), True)
        self.continuous = self.setting("INITiate:CONTinuous", OnOff(), False)
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("FETCh[1][:SCALar][:POWer][:AVG]?", self._fetch)
        self.on("CALibration[1]:ZERO:AUTO", self._zero)
        self.on("SYSTem:SERRor?", lambda: "0")

    def _zero(self, when: str) -> None:
        Choice("ONCE").parse(when)

    async def _initiate(self) -> None:
        if self.continuous.value:
            raise ScpiError(-213)
        self._result = await sample(self.power_dbm)

    async def _fetch(self) -> str:
        if self.continuous.value:
            self._result = await sample(self.power_dbm)
        if self._result is None:
            raise ScpiError(-230)
        power_dbm = NOISE_FLOOR_DBM if self._result is Failure.NO_SIGNAL else self._result
        if isinstance(power_dbm, Failure):
            return f"{OVERLOAD:.6E}"
        return f"{power_dbm if self.unit.value == 'DBM' else 10 ** (power_dbm / 10 - 3):.8E}"

    async def _reset(self) -> None:
        await super()._reset()
        self._result = None
