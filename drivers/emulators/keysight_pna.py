"""Keysight PNA family of network analysers."""

from collections.abc import Mapping

from drivers.emulators.analyser import AnalyserEmulator
from drivers.emulators.syntax import HERTZ, Choice, Number, OnOff, ScpiError, unquote
from drivers.roles import PhaseMeter


class KeysightPna(AnalyserEmulator):
    preset_trace = ("CH1_S11_1", "S11")

    def __init__(self, paths: PhaseMeter | Mapping[str, PhaseMeter]) -> None:
        identity = "Keysight Technologies,P5002B,<sn>,A.13.95.09"
        super().__init__(identity, paths, Number(9e3, 9e9, HERTZ, "+.11E"))
        self.mode = "CONT"
        self.reference = "INT"  # it follows the rear socket: there is no command to set it
        sweeps = Choice("LINear", "LOGarithmic", "POWer", "CW", "SEGMent")
        self.sweep_type = self.setting("[SENSe[1]:]SWEep:TYPE", sweeps, "LIN", used=["POW", "SEGM"])
        self.trigger = self.setting(
            "TRIGger[:SEQuence]:SOURce",
            Choice("IMMediate", "EXTernal", "MANual"),
            "IMM",
            used=["EXT", "MAN"],
        )
        header = "[SENSe[1]:]CORRection:EXTension[:STATe]"
        self.offsets.append(self.setting(header, OnOff(), False, used=[True]))
        self._name_traces()
        self.on("[SENSe[1]:]SWEep:MODE", self._set_mode)
        self.on("[SENSe[1]:]SWEep:MODE?", lambda: self.mode)
        self.on("SENSe[1]:ROSCillator:SOURce?", lambda: self.reference)
        self.on("CALCulate[1]:PARameter[:DEFine]:EXTended", self._create)
        self.on("CALCulate[1]:PARameter:DELete[:NAME]", self._delete)
        self.on(
            "CALCulate[1]:PARameter:CATalog[:EXTended]?",
            lambda: f'"{self._catalogue() or "NO CATALOG"}"',
        )

    def _free_running(self) -> bool:
        return self.mode == "CONT" and self.trigger.value == "IMM"

    def _is_cw(self) -> bool:
        return self.sweep_type.value == "CW"

    def _create(self, name: str, parameter: str) -> None:
        if unquote(name) in self._traces:
            raise ScpiError(-221, "Duplicate measurement name")
        self._define(unquote(name), parameter.strip("'\""))

    async def _set_mode(self, text: str) -> None:
        self.mode = Choice("HOLD", "CONTinuous", "SINGle").parse(text)
        self.awaits_trigger = self.mode == "SING" and self.trigger.value != "IMM"
        if self.mode == "SING" and not self.awaits_trigger:
            self.mode = "HOLD"
            await self._sweep()

    async def _reset(self) -> None:
        await super()._reset()
        self.mode = "CONT"
