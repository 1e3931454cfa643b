"""Keysight's E5071C, and Copper Mountain's analysers: numbered traces, and no CW sweep."""

from collections.abc import Mapping

from drivers.emulators.analyser import AnalyserEmulator
from drivers.emulators.scpi import suffixed
from drivers.emulators.syntax import HERTZ, Choice, Count, Number, OnOff, ScpiError
from drivers.roles import PhaseMeter

NARROW_HZ = 10.0  # assumed: over a wider span the path's phase is a spiral


class KeysightEna(AnalyserEmulator):
    identity_text = "Agilent Technologies,E5071C,<sn>,B.13.30"
    preset_trace = ("1", "S11")
    frequency_header = "FREQuency:CENTer"
    fewest_points = 2

    def __init__(self, paths: PhaseMeter | Mapping[str, PhaseMeter]) -> None:
        super().__init__(self.identity_text, paths, Number(9e3, 8.5e9, HERTZ, "+.11E"))
        sense, trigger = "SENSe[1]:", "TRIGger[:SEQuence]:"
        sweeps = Choice("LINear", "LOGarithmic", "POWer", "SEGMent")
        self.sweep_type = self.setting(f"{sense}SWEep:TYPE", sweeps, "LIN", used=["LOG", "POW"])
        self.span_hz = self.setting(f"{sense}FREQuency:SPAN", Number(0, 8.5e9, HERTZ), 1e9)
        self.continuous = self.setting("INITiate[1]:CONTinuous", OnOff(), True, used=[False])
        sources = Choice("INTernal", "EXTernal", "MANual", "BUS")
        self.trigger = self.setting(f"{trigger}SOURce", sources, "INT", used=["EXT", "MAN"])
        self.by_point = self.setting(f"{trigger}POINt", OnOff(), False, used=[True])
        self.setting(f"{trigger}AVERage", OnOff(), False, used=[True])
        self.offsets.append(
            self.setting(f"{sense}CORRection:EXTension[:STATe]", OnOff(), False, used=[True])
        )
        self.on(f"{trigger}SINGle", self._trigger)
        self.on("CALCulate[1]:PARameter:COUNt", self._set_count)
        self.on("CALCulate[1]:PARameter:COUNt?", lambda: f"{len(self._traces):+d}")
        self.on("CALCulate[1]:PARameter#:DEFine", lambda n, to: self._define(self._name(n), to))
        self.on("CALCulate[1]:PARameter#:DEFine?", lambda n: self._traces[self._name(n)])
        self.on("CALCulate[1]:PARameter#:SELect", lambda n: self._select(f"'{self._name(n)}'"))
        self.on("CALCulate[1]:TRACe#:DATA:SDATa?", lambda n: self._read_trace(self._name(n)))

    def _free_running(self) -> bool:
        return self.continuous.value and self.trigger.value == "INT"

    def _is_cw(self) -> bool:
        return self.sweep_type.value == "LIN" and self.span_hz.value <= NARROW_HZ

    def _name(self, number: int) -> str:
        return suffixed({int(name): name for name in self._traces}, number)

    def _set_count(self, text: str) -> None:
        names = map(str, range(1, Count(1, 16).parse(text) + 1))
        self._traces = {name: self._traces.get(name, "S11") for name in names}

    async def _trigger(self) -> None:
        if self.trigger.value != "BUS" or not self.continuous.value:
            raise ScpiError(-211)
        if not self.by_point.value:
            await self._sweep()


class CopperMountain(KeysightEna):
    identity_text = "CMT, M5065, <sn>, 22.3.1/2"
    integer_style = "d"
    bandwidth_header = "BWIDth[:RESolution]"

    def __init__(self, paths: PhaseMeter | Mapping[str, PhaseMeter]) -> None:
        super().__init__(paths)
        self.automatic_time.used = ()  # no source shows that it has a sweep time to set
        header = "CALCulate[1]:CORRection:EDELay:TIME"  # of the active trace: here, of all
        self.offsets.append(self.setting(header, Number(-10, 10), 0.0, used=[1e-9]))
