"""What network analysers share: channel 1 in CW, one trace an S-parameter, one sweep a reading."""

import cmath
import math
from abc import abstractmethod
from functools import partial
from typing import ClassVar

from pydantic import Field

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import PhaseInput, SettingError, Use
from drivers.visa.scpi import ScpiDriver
from drivers.visa.settings import VisaSettings

PARAMETERS = ["S21", *(f"S{a}{b}" for a in "1234" for b in "1234" if a + b != "21")]
SWEEP_OVERHEAD_S = 0.02  # assumed: retuning, triggering and the exchanges


class AnalyserSettings(VisaSettings):
    if_bandwidth_hz: float = Field(1000.0, gt=0, description="IF bandwidth.")
    points: int = Field(1, ge=1, le=1001, description="Points that are averaged in one reading.")
    power_dbm: float | None = Field(
        None, description="Source power. If not given, the source is left as it is."
    )
    min_level_db: float = Field(-80.0, description="A weaker reading counts as no signal.")


class Analyser(ScpiDriver[AnalyserSettings]):
    settings_model = AnalyserSettings
    roles = frozenset({Role.PHASE_METER, Role.TUNABLE_PHASE_METER, Role.MONITOR})
    cw_sweep: ClassVar[str]
    data_query: ClassVar[str]

    def __init__(self, settings: AnalyserSettings) -> None:
        super().__init__(settings)
        self.read_s = SWEEP_OVERHEAD_S + settings.points / settings.if_bandwidth_hz
        self._parameters: set[str] = set()

    @abstractmethod
    def arm(self) -> None:
        """Choose ASCII data, and stop sweeping until asked."""

    @abstractmethod
    def define(self, trace: str, parameter: str) -> None:
        """The trace may be left from an earlier connection."""

    @abstractmethod
    def sweep(self) -> None: ...

    def channel(self, use: Use) -> PhaseInput:
        if use.frequency_hz is None and use.role is not Role.TUNABLE_PHASE_METER:
            raise SettingError("frequency_hz", "give the frequency_hz to measure at")
        parameter = use.channel_among(PARAMETERS)
        self._parameters.add(parameter)
        return PhaseInput(parameter, partial(self._read, parameter), self.read_s)

    def prepare(self) -> None:
        super().prepare()
        self.arm()
        for parameter in sorted(self._parameters):
            self.define(f"PHR_{parameter}", parameter)
            self.send(f"CALC1:PAR:SEL 'PHR_{parameter}'")
        self.send(f"SENS1:SWE:TYPE {self.cw_sweep}")
        self.send(f"SENS1:SWE:POIN {self.settings.points}")
        self.send(f"SENS1:BAND {self.settings.if_bandwidth_hz:.12g}")
        if self.settings.power_dbm is not None:
            self.send(f"SOUR1:POW {self.settings.power_dbm:g}", "OUTP 1")

    def _read(self, parameter: str, frequency_hz: float | None) -> PhaseReading:
        if frequency_hz is None:
            raise DeviceError(Failure.OUT_OF_RANGE, "has not been tuned")
        # Nothing is assumed to be as it was left: links share the analyser, and it has a panel.
        self.line.write(f"SENS1:FREQ:CW {frequency_hz:.12g}")
        self.line.write(f"CALC1:PAR:SEL 'PHR_{parameter}'")
        tuned_hz = self.ask_number("SENS1:FREQ:CW?")
        if not math.isclose(tuned_hz, frequency_hz, rel_tol=1e-9, abs_tol=1.0):
            raise DeviceError(Failure.REFUSED, f"cannot be tuned to {frequency_hz:.12g} Hz")
        if self.parse("[A-Z]+", self.line.query("SENS1:SWE:TYPE?"))[0].upper() != self.cw_sweep:
            raise DeviceError(Failure.REFUSED, "has been taken out of CW mode")
        self.sweep()
        parts = [self.number(part) for part in self.ask(self.data_query).split(",")]
        if len(parts) != 2 * self.settings.points:
            raise DeviceError(Failure.REFUSED, f"sent {len(parts)} numbers for one sweep")
        mean = complex(sum(parts[::2]), sum(parts[1::2])) / self.settings.points
        level_db = 20 * math.log10(abs(mean)) if mean else -math.inf
        if level_db < self.settings.min_level_db:
            raise DeviceError(Failure.NO_SIGNAL, f"{parameter} is only {level_db:.0f} dB")
        # A delay makes an S-parameter's phase negative.
        return PhaseReading(-math.degrees(cmath.phase(mean)), level_db)
