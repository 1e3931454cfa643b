"""Rohde & Schwarz ZNB network analyser."""

from collections.abc import Mapping

from drivers.emulators.analyser import AnalyserEmulator
from drivers.emulators.syntax import HERTZ, Choice, Number, OnOff, ScpiError, unquote
from drivers.roles import PhaseMeter


class RsZnb(AnalyserEmulator):
    integer_style = "d"
    cw_sweep = "POIN"  # on a ZNB, CW is the time sweep
    preset_trace = ("Trc1", "S21")

    def __init__(self, paths: PhaseMeter | Mapping[str, PhaseMeter]) -> None:
        identity = "Rohde-Schwarz,ZNB8-4Port,<sn>,3.45"
        super().__init__(identity, paths, Number(9e3, 8.5e9, HERTZ, ".12g"))
        sweeps = Choice("LINear", "LOGarithmic", "POWer", "CW", "POINt", "SEGMent")
        self.sweep_type = self.setting("[SENSe[1]:]SWEep:TYPE", sweeps, "LIN")
        self.continuous = self.setting("INITiate[1]:CONTinuous", OnOff(), True)
        self.reference = self.setting(
            "[SENSe[1]:]ROSCillator[:SOURce]", Choice("INTernal", "EXTernal"), "INT"
        )
        self.on("CALCulate[1]:PARameter:SDEFine", self._create)
        self.on("CALCulate[1]:PARameter:DELete", self._delete)
        self.on("CALCulate[1]:PARameter:CATalog?", lambda: f"'{self._catalogue()}'")
        self.on("INITiate[1][:IMMediate]", self._trigger)

    def _free_running(self) -> bool:
        return self.continuous.value

    def _create(self, name: str, parameter: str) -> None:
        self._define(unquote(name), unquote(parameter))

    async def _trigger(self) -> None:
        if self.continuous.value:
            raise ScpiError(-213)
        await self._sweep()
