"""Rohde & Schwarz NRPxxSN power sensors."""

from drivers.emulators.instrument import sample
from drivers.emulators.scpi import ScpiEmulator
from drivers.emulators.syntax import (
    HERTZ,
    OVERLOAD,
    Choice,
    Count,
    Number,
    OnOff,
    Quoted,
    ScpiError,
)
from drivers.roles import Failure, Sensor

NOISE_FLOOR_DBM = -80.0  # assumed
OFFSET_DB = 10.0  # assumed: what the last user corrected for


class RsNrp(ScpiEmulator):
    integer_style = "d"

    def __init__(self, power_dbm: Sensor) -> None:
        super().__init__("ROHDE&SCHWARZ,NRP18SN,<sn>,02.40")
        self.power_dbm = power_dbm
        self._result: float | Failure | None = None
        self.frequency_hz = self.setting("[SENSe[1]:]FREQuency", Number(0, 18e9, HERTZ), 1e9)
        self.unit = self.setting("UNIT:POWer", Choice("DBM", "W"), "W")
        self.averages = self.setting("[SENSe[1]:]AVERage:COUNt", Count(1, 65536), 4, used=[1024])
        self.setting("[SENSe[1]:]AVERage:COUNt:AUTO", OnOff(), True)
        self.continuous = self.setting("INITiate:CONTinuous", OnOff(), False, used=[True])
        sense = "[SENSe[1]:]"
        sources = Choice("IMMediate", "INTernal", "EXTernal", "BUS", "HOLD")
        self.trigger = self.setting("TRIGger:SOURce", sources, "IMM", used=["EXT", "HOLD"])
        self.offsets = [
            self.setting(f"{sense}CORRection:{name}:STATe", OnOff(), False, used=[True])
            for name in ("OFFSet", "DCYCle")
        ]
        functions = Quoted({"POW:AVG": "POWer:AVG", "XTIM:POW": "XTIMe:POWer"})
        self.function = self.setting(f"{sense}FUNCtion", functions, "POW:AVG", used=["XTIM:POW"])
        self.setting("TRIGger:COUNt", Count(1, 8192), 1, used=[8])
        self.setting("TRIGger:DELay", Number(-5, 10), 0.0, used=[5.0])
        self.setting(f"{sense}[POWer:][AVG:]APERture", Number(8e-6, 2), 0.02, used=[1.0])
        self.setting(f"{sense}[POWer:][AVG:]BUFFer:STATe", OnOff(), False, used=[True])
        self.setting(f"{sense}AVERage[:STATe]", OnOff(), True, used=[False])
        self.setting(f"{sense}AVERage:TCONtrol", Choice("MOVing", "REPeat"), "REP", used=["MOV"])
        self._render = self.data_format()
        self.on("ABORt", lambda: None)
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
        self.awaits_trigger = self.trigger.value != "IMM" or self.function.value != "POW:AVG"
        self._wait()
        if self.continuous.value:
            self._result = await sample(self.power_dbm)
        if self._result is None:
            raise ScpiError(-230)
        power_dbm = NOISE_FLOOR_DBM if self._result is Failure.NO_SIGNAL else self._result
        if isinstance(power_dbm, Failure):
            return f"{OVERLOAD:.6E}"
        power_dbm += OFFSET_DB * sum(offset.value for offset in self.offsets)
        power = power_dbm if self.unit.value == "DBM" else 10 ** (power_dbm / 10 - 3)
        return self._render([f"{power:.8E}"])

    async def _reset(self) -> None:
        await super()._reset()
        self._result = None
