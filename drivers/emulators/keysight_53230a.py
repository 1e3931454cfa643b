"""Keysight 53230A counter, with the reference on input 1 and the signal on input 2."""

import asyncio
import math
import random

from drivers.emulators.instrument import Command, reportable, require_signal
from drivers.emulators.scpi import ScpiEmulator
from drivers.emulators.syntax import NOT_A_NUMBER, Choice, Number, OnOff, ScpiError
from drivers.roles import DeviceError, Failure, PhaseMeter

TIMEOUT_S = Number(0.01, 2000, {"S": 1, "MS": 1e-3})
DISABLED = 9.9e37


class Keysight53230a(ScpiEmulator):
    def __init__(self, meter: PhaseMeter, frequency_hz: float = 10e6) -> None:
        super().__init__("Agilent Technologies,53230A,<sn>,02.05-1519.666-1.19-4.15-127")
        self.meter = meter
        self.frequency_hz = frequency_hz
        self.timeout_s = 1.0  # kept in non-volatile memory
        self.timeout_writes = 0
        self._sign: int | None = None  # None: it counts frequency, as at power-on
        self.wrapping = self.setting(
            "FORMat:PHASe", Choice("AUTO", "POSitive", "CENTered"), "AUTO", used=["POS"]
        )
        self.math = self.setting("CALCulate[1][:STATe]", OnOff(), False, used=[True])
        self.slopes, self.filters = [], []
        for port in ("INPut[1]", "INPut2"):
            slopes = Choice("POSitive", "NEGative")
            self.slopes.append(self.setting(f"{port}:SLOPe", slopes, "POS", used=["NEG"]))
            self.filters.append(
                self.setting(f"{port}:FILTer[:LPASs][:STATe]", OnOff(), False, used=[True])
            )
            self.setting(f"{port}:COUPling", Choice("AC", "DC"), "AC")
            self.setting(f"{port}:IMPedance", Number(50, 1e6), 1e6)
        self._render = self.data_format()
        self.on("ABORt", lambda: None)
        self.on("CONFigure:PHASe", self._configure)
        self.on("CONFigure?", self._configuration)
        self.on("MEASure:PHASe?", self._measure)
        self.on("READ?", self._read)
        self.on("SYSTem:TIMeout", self._set_timeout)
        self.on("SYSTem:TIMeout?", lambda: TIMEOUT_S.show(self.timeout_s))

    def leave_used(self, chance: random.Random) -> None:
        super().leave_used(chance)
        self.timeout_s = chance.choice([self.timeout_s, DISABLED])

    def _configure(self, first: str = "(@1)", second: str = "(@2)") -> None:
        signs = {("(@1)", "(@2)"): 1, ("(@2)", "(@1)"): -1}
        if (first, second) not in signs:
            raise ScpiError(-224)
        self._sign, self.math.value = signs[first, second], False

    def _configuration(self) -> str:
        return {None: '"FREQ"', 1: '"PHAS (@1),(@2)"', -1: '"PHAS (@2),(@1)"'}[self._sign]

    def _set_timeout(self, text: str) -> None:
        self.timeout_writes += 1
        self.timeout_s = DISABLED if Choice("INFinity").find(text) else TIMEOUT_S.parse(text)

    async def _measure(self, first: str = "(@1)", second: str = "(@2)") -> str:
        self._configure(first, second)
        return await self._read()

    async def _read(self) -> str:
        mantissa, exponent = f"{await self._count():+.14E}".split("E")
        return self._render([f"{mantissa}E{int(exponent):+04d}"])

    async def _count(self) -> float:
        if self._sign is None:
            return self.frequency_hz
        try:
            phase_deg, level_db = await self.meter.read_phase()
            filtered = any(each.value for each in self.filters)  # to 100 kHz
            require_signal(-math.inf if filtered else level_db)
        except DeviceError as error:
            reportable(error)
            if self.timeout_s == DISABLED:
                raise DeviceError(Failure.TIMEOUT, "the counter waits for an edge") from error
            await asyncio.sleep(self.timeout_s)
            self._refuse(Command(""), ScpiError(321, "Measurement timeout occurred"))  # assumed
            return NOT_A_NUMBER
        edges_differ = self.slopes[0].value != self.slopes[1].value
        phase_deg = math.remainder(self._sign * phase_deg + 180 * edges_differ, 360)
        # AUTO is taken to keep the wrap away from the reading.
        positive = {"POS": True, "CENT": False, "AUTO": abs(phase_deg) > 90}[self.wrapping.value]
        return phase_deg % 360 if positive else phase_deg

    async def _reset(self) -> None:
        await super()._reset()
        self._sign = None
