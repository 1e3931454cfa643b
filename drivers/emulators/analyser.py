"""What the network analysers share: one channel, its traces and its last sweep."""

import cmath
import math
import random
import re
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, cast

from drivers.emulators.instrument import reportable
from drivers.emulators.scpi import ScpiEmulator, Setting
from drivers.emulators.syntax import HERTZ, Choice, Count, Number, OnOff, ScpiError, unquote
from drivers.roles import DeviceError, Failure, PhaseMeter, TunablePhaseMeter

NOISE_FLOOR = 10 ** (-120 / 20)  # assumed
REFLECTION = 10 ** (-20 / 20)  # assumed: what a trace of S11 shows instead of the path
OFFSET_DEG = 23.0  # assumed: what a calibration, a port extension or a delay adds
AVERAGES = 10
SWEPT_TURNS_A_POINT = 0.137  # assumed: a frequency sweep of a long path is a spiral


class AnalyserEmulator(ScpiEmulator):
    """`paths` is the meter behind S21, or the meters by S-parameter."""

    frequency_header = "FREQuency[:CW]"
    bandwidth_header = "BANDwidth[:RESolution]"
    fewest_points = 1
    preset_trace: tuple[str, str]
    sweep_type: Setting[str]

    def __init__(
        self, identity: str, paths: PhaseMeter | Mapping[str, PhaseMeter], band_hz: Number
    ) -> None:
        super().__init__(identity)
        self.paths = dict(paths) if isinstance(paths, Mapping) else {"S21": paths}
        self.hardware_status = 0
        self._tuned_hz: dict[str, float] = {}
        self._random = random.Random(0)
        self._preset()
        sense = "[SENSe[1]:]"
        self.frequency_hz = self.setting(sense + self.frequency_header, band_hz, 1e9)
        self.points = self.setting(
            f"{sense}SWEep:POINts", Count(self.fewest_points, 100_001), 201, used=[11]
        )
        self.bandwidth_hz = self.setting(
            sense + self.bandwidth_header, Number(1, 1e6, HERTZ), 1e4, used=[1.0]
        )
        self.averaging = self.setting(f"{sense}AVERage[:STATe]", OnOff(), False, used=[True])
        self.automatic_time = self.setting(f"{sense}SWEep:TIME:AUTO", OnOff(), True, used=[False])
        self.offsets: list[Setting[Any]] = [
            self.setting(f"{sense}CORRection[:STATe]", OnOff(), False, used=[True])
        ]
        """Each turns the phase while it is on, or not zero."""
        self.power_dbm = self.setting(
            "SOURce[1]:POWer[1][:LEVel][:IMMediate][:AMPLitude]", Number(-85, 20, {"DBM": 1}), -10.0
        )
        self.output = self.setting("OUTPut[1][:STATe]", OnOff(), True)
        self.on(f"{sense}SWEep:TIME?", lambda: f"{self._sweep_s():.6E}")
        self._render = self.data_format()

    def _name_traces(self) -> None:
        self.on("CALCulate[1]:PARameter:SELect", self._select)
        self.on("CALCulate[1]:PARameter:DELete:ALL", lambda: self._traces.clear())
        self.on("CALCulate[1]:DATA?", self._read)
        self.on(
            "STATus:QUEStionable:INTegrity:HARDware:CONDition?",
            lambda: format(self.hardware_status, self.integer_style),
        )

    @abstractmethod
    def _is_cw(self) -> bool: ...

    @abstractmethod
    def _free_running(self) -> bool: ...

    def _preset(self) -> None:
        self._selected, parameter = self.preset_trace
        self._traces = {self._selected: parameter}
        self._data: dict[str, list[complex]] = {}

    async def _reset(self) -> None:
        await super()._reset()
        self._preset()

    def _define(self, name: str, parameter: str) -> None:
        if not re.fullmatch("S[1-4][1-4]", parameter.upper()):
            raise ScpiError(-224)
        self._traces[name] = parameter.upper()

    def _known(self, quoted: str) -> str:
        if (name := unquote(quoted)) not in self._traces:
            raise ScpiError(-224)
        return name

    def _select(self, name: str) -> None:
        self._selected = self._known(name)

    def _delete(self, name: str) -> None:
        del self._traces[self._known(name)]

    def _catalogue(self) -> str:
        return ",".join(f"{name},{parameter}" for name, parameter in self._traces.items())

    def _sweep_s(self) -> float:
        plant_s = sum(meter.spec.read_s for meter in self.paths.values())
        return max(self.points.value / self.bandwidth_hz.value, plant_s)

    async def _sweep(self) -> None:
        if not self.automatic_time.value:
            raise DeviceError(Failure.TIMEOUT, "its last user set a sweep time of minutes")
        before = self._data
        self._data = {name: await self._measure(name) for name in set(self._traces.values())}
        if self.averaging.value:
            for name, data in self._data.items():
                if len(old := before.get(name, [])) == len(data):
                    data[:] = (
                        was + (now - was) / AVERAGES for was, now in zip(old, data, strict=True)
                    )

    async def _measure(self, parameter: str) -> list[complex]:
        points = self.points.value
        if not self.output.value:
            return self._noise()
        if parameter not in self.paths:
            return [complex(REFLECTION)] * points if parameter[1] == parameter[2] else self._noise()
        if not self._is_cw():
            return [cmath.rect(0.3, -math.tau * SWEPT_TURNS_A_POINT * n) for n in range(points)]
        meter, frequency_hz = self.paths[parameter], self.frequency_hz.value
        try:
            if hasattr(meter, "tune") and self._tuned_hz.get(parameter) != frequency_hz:
                self._tuned_hz.pop(parameter, None)
                await cast(TunablePhaseMeter, meter).tune(frequency_hz)
                self._tuned_hz[parameter] = frequency_hz
            phase_deg, level_db = await meter.read_phase()
        except DeviceError as error:
            reportable(error)
            return self._noise()  # an analyser has no marker for a missing signal
        phase_deg += OFFSET_DEG * sum(bool(offset.value) for offset in self.offsets)
        # A delay makes the phase of S21 negative.
        return [cmath.rect(10 ** ((level_db or 0.0) / 20), -math.radians(phase_deg))] * points

    def _noise(self) -> list[complex]:
        angles = (self._random.uniform(0, math.tau) for _ in range(self.points.value))
        return [cmath.rect(NOISE_FLOOR, angle) for angle in angles]

    async def _read(self, form: str) -> str:
        Choice("SDATa").parse(form)
        return await self._read_trace(self._selected)

    async def _read_trace(self, name: str) -> str:
        if name not in self._traces:
            raise ScpiError(-221)
        data = self._data.get(self._traces[name]) or self._noise()
        if self._free_running():  # the reply is a sweep that began before the query
            await self._sweep()
        return self._render(
            [f"{part:+.11E}" for point in data for part in (point.real, point.imag)]
        )
