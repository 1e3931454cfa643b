"""Keysight 33500B two-channel waveform generator."""

import math
from collections.abc import Mapping

from drivers.emulators.instrument import Register
from drivers.emulators.scpi import ScpiEmulator, Setting
from drivers.emulators.standins import IdealActuator
from drivers.emulators.syntax import HERTZ, VOLTS, Choice, Number, OnOff
from drivers.roles import Actuator

DEGREES = {"DEG": 1.0, "RAD": 180 / math.pi}
TOP_FREQUENCY_HZ = {"335": 30e6, "336": 120e6}


class Keysight33500(ScpiEmulator):
    """`outputs` are degrees of lead by channel, 1 or 2, found running at `frequencies_hz`."""

    has_actuators = True

    def __init__(
        self,
        outputs: Mapping[int, Actuator],
        frequencies_hz: Mapping[int, float] | None = None,
        model: str = "33522B",
    ) -> None:
        super().__init__(f"Agilent Technologies,{model},<sn>,3.05-1.19-2.00-52-00")
        self.has_reference = True  # whether 10 MHz reaches the rear socket
        self.frequency_hz: dict[int, Setting[float]] = {}
        self.output: dict[int, Setting[bool]] = {}
        self._phases = {n: Register(outputs.get(n, IdealActuator())) for n in (1, 2)}
        self.unit = self.setting("UNIT:ANGLe", Choice("DEGree", "RADian"), "DEG", used=["RAD"])
        self.reference = self.setting(
            "ROSCillator:SOURce", Choice("INTernal", "EXTernal"), "INT", moves=True
        )
        self.on(
            "ROSCillator:SOURce:CURRent?",
            lambda: self.reference.value if self.has_reference else "INT",
        )
        for channel in self._phases:
            self._add_channel(channel, TOP_FREQUENCY_HZ[model[:3]])
            self.output[channel].value = channel in outputs
            self.frequency_hz[channel].value = (frequencies_hz or {}).get(channel, 1e3)

    def _add_channel(self, channel: int, top_hz: float) -> None:
        source, suffix = ("[SOURce[1]:]", "[1]") if channel == 1 else ("SOURce2:", "2")
        phase = self._phases[channel]

        async def set_phase(text: str) -> None:
            scale = DEGREES[self.unit.value]
            units = {unit: size / scale for unit, size in DEGREES.items()}
            await phase.write(Number(-360 / scale, 360 / scale, units).parse(text) * scale % 360)

        async def read_phase() -> str:
            return f"{await phase.read() / DEGREES[self.unit.value]:+.13E}"

        self.on(f"{source}PHASe[:ADJust]", set_phase, moves=True)
        self.on(f"{source}PHASe[:ADJust]?", read_phase)
        self.on(f"{source}PHASe:SYNChronize", lambda: None, moves=True)
        self.frequency_hz[channel] = self.setting(
            f"{source}FREQuency", Number(1e-6, top_hz, HERTZ), 1e3, moves=True
        )
        self.setting(f"{source}VOLTage", Number(1e-3, 10, {**VOLTS, "VPP": 1}), 0.1, moves=True)
        self.setting(f"{source}FUNCtion", Choice("SINusoid", "SQUare", "RAMP"), "SIN", moves=True)
        modes = Choice("CW", "LIST", "SWEep", "FIXed")
        self.setting(f"{source}FREQuency:MODE", modes, "CW", moves=True, used=["SWE"])
        for name in ("BURSt", "AM", "FM", "PM"):
            self.setting(f"{source}{name}:STATe", OnOff(), False, moves=True, used=[True])
        self.setting(f"OUTPut{suffix}:POLarity", Choice("NORMal", "INVerted"), "NORM", moves=True)
        self.output[channel] = self.setting(f"OUTPut{suffix}[:STATe]", OnOff(), False, moves=True)

    async def _reset(self) -> None:
        await super()._reset()
        for phase in self._phases.values():
            await phase.write(0.0)
