"""Keysight 34401A, 34410A, 34461A and 34465A multimeters."""

import math
from collections.abc import Callable, Sequence

from drivers.emulators.instrument import sample
from drivers.emulators.scpi import ScpiEmulator, Setting
from drivers.emulators.syntax import (
    OVERLOAD,
    VOLTS,
    Choice,
    Count,
    OnOff,
    Quoted,
    ScpiError,
    Steps,
)
from drivers.roles import DeviceError, Failure, Sensor

RANGES_V = Steps(0.1, 1, 10, 100, 1000, units=VOLTS)
OVER_RANGE = 1.2
RIPPLE_V = 1.7e-4  # assumed: what the AC function finds on a detector's output
FUNCTIONS = {"VOLT": "VOLTage[:DC]", "VOLT:AC": "VOLTage:AC", "RES": "RESistance"}
NULL_V, SCALE = 0.123, 20.0  # assumed: what the last user subtracted, and multiplied by


class Keysight344xx(ScpiEmulator):
    """`volts` is the input. It is found set to AC volts, as its last user might have left it."""

    def __init__(self, volts: Sensor, model: str = "34465A") -> None:
        old = model == "34401A"
        super().__init__(
            "HEWLETT-PACKARD,34401A,0,11-5-2"
            if old
            else f"Keysight Technologies,{model},<sn>,A.03.00-02.40-03.00-00.52-04-01"
        )
        self.volts = volts
        self.range_v = 1000.0
        self._readings: list[float] = []
        dc = "[SENSe:]VOLTage[:DC]"
        self.function = self.setting("[SENSe:]FUNCtion[:ON]", Quoted(FUNCTIONS), "VOLT")
        self.function.value = "VOLT:AC"
        self.autorange = self.setting(f"{dc}:RANGe:AUTO", OnOff(), True)
        self.nplc = self.setting(
            f"{dc}:NPLCycles", Steps(0.02, 0.2, 1, 10, 100), 10.0, used=[100.0]
        )
        self.trigger = self.setting(
            "TRIGger:SOURce", Choice("IMMediate", "EXTernal", "BUS"), "IMM", used=["EXT", "BUS"]
        )
        self.samples = self.setting("SAMPle:COUNt", Count(1, 512), 1, used=[4])
        self.triggers = self.setting("TRIGger:COUNt", Count(1, 512), 1, used=[5])
        self.setting("TRIGger:DELay:AUTO", OnOff(), True, used=[False])
        self.terminals = "FRON"
        self.on("ROUTe:TERMinals?", lambda: self.terminals)
        null = "CALCulate:STATe" if old else f"{dc}:NULL[:STATe]"
        self.null = self.setting(null, OnOff(), False, used=[True])
        self.scaling, self.smoothing = Setting(False, False), Setting(False, False)
        self._render: Callable[[Sequence[str]], str] = ",".join
        if not old:
            scaling = "CALCulate:STATe" if model == "34410A" else "CALCulate:SCALe[:STATe]"
            self.scaling = self.setting(scaling, OnOff(), False, used=[True])
            self._render = self.data_format()
            self.on("ABORt", lambda: None)
        if model in ("34465A", "34470A"):
            self.smoothing = self.setting(
                "CALCulate:SMOothing[:STATe]", OnOff(), False, used=[True]
            )
        if model in ("34410A", "34465A", "34470A"):
            self.setting(f"{dc}:APERture:ENABled", OnOff(), False, used=[True])
        self.setting("[SENSe:]ZERO:AUTO" if old else f"{dc}:ZERO:AUTO", OnOff(), True, used=[False])
        self.setting("INPut:IMPedance:AUTO" if old else f"{dc}:IMPedance:AUTO", OnOff(), False)
        self.on(f"{dc}:RANGe", self._set_range)
        self.on(f"{dc}:RANGe?", lambda: RANGES_V.show(self.range_v))
        self.on("INITiate[:IMMediate]", self._initiate)
        self.on("FETCh?", self._fetch)
        self.on("READ?", self._read)
        if old:
            self.on("SYSTem:REMote", lambda: None)

    def _set_range(self, text: str) -> None:
        self.range_v = RANGES_V.parse(text)
        self.autorange.value = False

    async def _initiate(self) -> None:
        count = self.samples.value * self.triggers.value if self.trigger.value == "IMM" else 0
        before, self._readings = self._readings, []
        for _ in range(count):
            volts = await self._convert()
            if abs(volts) < OVERLOAD:
                volts = (volts - NULL_V * self.null.value) * (SCALE if self.scaling.value else 1)
                volts = (volts + before[-1]) / 2 if self.smoothing.value and before else volts
            self._readings.append(volts)

    async def _convert(self) -> float:
        if self.function.value != "VOLT":
            return RIPPLE_V if self.function.value == "VOLT:AC" else OVERLOAD
        volts = await sample(self.volts) if self.terminals == "FRON" else 0.0
        if isinstance(volts, Failure):  # a detector without RF gives a plain 0 V
            return 0.0 if volts is Failure.NO_SIGNAL else OVERLOAD
        range_v = RANGES_V.high if self.autorange.value else self.range_v
        return volts if abs(volts) <= OVER_RANGE * range_v else math.copysign(OVERLOAD, volts)

    def _fetch(self) -> str:
        if not self._readings:
            raise ScpiError(-230)
        return self._render([f"{reading:+.8E}" for reading in self._readings])

    async def _read(self) -> str:
        if self.trigger.value == "EXT":
            raise DeviceError(Failure.TIMEOUT, "it waits for a trigger")
        await self._initiate()
        return self._fetch()

    async def _reset(self) -> None:
        await super()._reset()
        self.range_v, self._readings = 1000.0, []
