"""Rohde & Schwarz ZNB network analyser."""

from collections.abc import Mapping

from drivers.emulators.analyser import AnalyserEmulator
from drivers.emulators.syntax import HERTZ, Choice, Count, Number, OnOff, ScpiError, unquote
from drivers.roles import PhaseMeter


class RsZnb(AnalyserEmulator):
    integer_style = "d"
    preset_trace = ("Trc1", "S21")

    def __init__(
        self, paths: PhaseMeter | Mapping[str, PhaseMeter], model: str = "ZNB8-4Port"
    ) -> None:
        identity = f"Rohde-Schwarz,{model},<sn>,3.45"
        super().__init__(identity, paths, Number(9e3, 8.5e9, HERTZ, ".12g"))
        sweeps = Choice("LINear", "LOGarithmic", "POWer", "CW", "POINt", "SEGMent")
        self.sweep_type = self.setting("[SENSe[1]:]SWEep:TYPE", sweeps, "LIN", used=["CW", "SEGM"])
        self.continuous = self.setting("INITiate[1]:CONTinuous", OnOff(), True, used=[False])
        sources = Choice("IMMediate", "EXTernal", "MANual", "MULTiple")
        trigger, seconds = "TRIGger[1][:SEQuence]:", Number(0, 1000, style="g")
        self.trigger = self.setting(f"{trigger}SOURce", sources, "IMM", used=["EXT", "MAN"])
        self.setting(f"{trigger}HOLDoff", seconds, 0.0, used=[5.0])
        self.setting("[SENSe[1]:]SWEep:DWELl", seconds, 0.0, used=[1.0])
        self.setting("[SENSe[1]:]SWEep:COUNt", Count(1, 100_000), 1, used=[100])
        for port in "1234":
            header = f"[SENSe[1]:]CORRection:EDELay{port}[:TIME]"
            self.offsets.append(self.setting(header, seconds, 0.0, used=[1e-9] * (port < "3")))
        self._name_traces()
        self.reference = self.setting(
            "[SENSe[1]:]ROSCillator[:SOURce]", Choice("INTernal", "EXTernal"), "INT"
        )
        self.on("CALCulate[1]:PARameter:SDEFine", self._create)
        self.on("CALCulate[1]:PARameter:DELete", self._delete)
        self.on("CALCulate[1]:PARameter:CATalog?", lambda: f"'{self._catalogue()}'")
        self.on("INITiate[1][:IMMediate]", self._trigger)

    def _free_running(self) -> bool:
        return self.continuous.value

    def _is_cw(self) -> bool:
        return self.sweep_type.value == "POIN"  # on a ZNB, CW is the time sweep

    def _create(self, name: str, parameter: str) -> None:
        self._define(unquote(name), unquote(parameter))

    async def _trigger(self) -> None:
        if self.continuous.value:
            raise ScpiError(-213)
        self.awaits_trigger = self.trigger.value != "IMM"
        if not self.awaits_trigger:
            await self._sweep()
