"""What network analysers share: channel 1 in CW, one trace an S-parameter, one sweep a reading."""

import cmath
import math
import re
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from pydantic import Field

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import PhaseInput, SettingError, Use
from drivers.visa.joined import Check, JoinedDriver, Kept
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


class Analyser(JoinedDriver[AnalyserSettings]):
    settings_model = AnalyserSettings
    roles = frozenset({Role.PHASE_METER, Role.TUNABLE_PHASE_METER, Role.MONITOR})
    fewest_points: ClassVar[int] = 1
    bandwidth_header: ClassVar[str] = "SENS1:BAND"

    def __init__(self, settings: AnalyserSettings) -> None:
        super().__init__(settings)
        self.parameters: list[str] = []
        self._points = max(settings.points, self.fewest_points)

    @abstractmethod
    async def sweep(self, parameter: str, frequency_hz: float) -> tuple[str, str]:
        """Tune, since links share the analyser, and sweep. Returns the frequency and the data."""

    def channel(self, use: Use) -> PhaseInput:
        if use.frequency_hz is None and use.role is not Role.TUNABLE_PHASE_METER:
            raise SettingError("frequency_hz", "give the frequency_hz to measure at")
        parameter = use.channel_among(PARAMETERS)
        self.parameters = sorted({*self.parameters, parameter})
        read_s = SWEEP_OVERHEAD_S + self._points / self.settings.if_bandwidth_hz
        return PhaseInput(parameter, partial(self._read, parameter), read_s)

    def kept(self) -> Iterator[Kept]:
        settings = self.settings
        yield Kept("SENS1:SWE:POIN", self._points, Check.IN_TURN)  # the data show any other
        yield Kept(self.bandwidth_header, f"{settings.if_bandwidth_hz:.12g}", Check.IN_TURN)
        yield Kept("SENS1:AVER", 0)
        yield Kept("SENS1:CORR:STAT", 0)
        if settings.power_dbm is not None:
            yield Kept("SOUR1:POW", f"{settings.power_dbm:g}", Check.IN_TURN)
            yield Kept("OUTP", 1)

    async def _read(self, parameter: str, frequency_hz: float | None) -> PhaseReading:
        if frequency_hz is None:
            raise DeviceError(Failure.OUT_OF_RANGE, "has not been tuned")
        tuned, data = await self.sweep(parameter, frequency_hz)
        if not math.isclose(self.number(tuned), frequency_hz, rel_tol=1e-9, abs_tol=1.0):
            raise DeviceError(Failure.REFUSED, f"cannot be tuned to {frequency_hz:.12g} Hz")
        parts = [self.number(part) for part in data.split(",")]
        if len(parts) != 2 * self._points:
            raise DeviceError(Failure.REFUSED, f"sent {len(parts)} numbers for one sweep")
        mean = complex(sum(parts[::2]), sum(parts[1::2])) / self._points
        level_db = 20 * math.log10(abs(mean)) if mean else -math.inf
        if level_db < self.settings.min_level_db:
            raise DeviceError(Failure.NO_SIGNAL, f"{parameter} is only {level_db:.0f} dB")
        # A delay makes an S-parameter's phase negative.
        return PhaseReading(-math.degrees(cmath.phase(mean)), level_db)


class NamedTraces(Analyser):
    """An analyser on which we make traces of our own, and leave the others alone."""

    catalogue_query: ClassVar[str]
    define: ClassVar[str]

    async def set_up(self) -> None:
        await super().set_up()
        (catalogue,) = await self.exchange(self.catalogue_query)
        for parameter in self.parameters:
            trace = trace_of(parameter)
            found = _traces(catalogue).get(trace)
            if found not in (None, parameter):
                await self.exchange(f"CALC1:PAR:DEL '{trace}'")
            if found != parameter:
                await self.exchange(self.define.format(trace=trace, parameter=parameter))

    def require_trace(self, parameter: str, catalogue: str) -> None:
        """Ours is the active trace, so it is the one that a hand on the panel changes."""
        if (found := _traces(catalogue).get(trace_of(parameter))) != parameter:
            raise DeviceError(
                Failure.REFUSED,
                f"the trace {trace_of(parameter)} has been changed to {found}; it is set again",
            )


def trace_of(parameter: str) -> str:
    return f"PHR_{parameter}"


def _traces(catalogue: str) -> dict[str, str]:
    """A catalogue is "name,parameter,name,...". A parameter may hold a comma itself."""
    return dict(re.findall(r"(PHR_S\d\d)\s*,\s*([^,'\"]+)", catalogue.upper()))
