"""Keysight 53230A counter, with the reference on input 1 and the signal on input 2."""

from collections.abc import Iterator

from pydantic import Field

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import PhaseInput, SettingError, Use
from drivers.visa.joined import Check, JoinedDriver, Kept
from drivers.visa.settings import VisaSettings

HIGHEST_HZ = 350e6
READ_S = 0.1  # assumed: the automatic trigger levels take most of it


class Settings(VisaSettings):
    no_signal_s: float = Field(
        0.5, ge=0.01, le=2000, description="How long it waits for edges before it gives up."
    )


class Keysight53230a(JoinedDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.PHASE_METER, Role.MONITOR})
    model = "532[23]0A"
    description = "a Keysight 53220A or 53230A"
    before_setting = ("ABOR",)

    def channel(self, use: Use) -> PhaseInput:
        if (use.frequency_hz or 0) > HIGHEST_HZ:
            raise SettingError(
                "frequency_hz",
                f"{use.settings.instrument} measures phase up to 350 MHz only; if the signals are "
                "mixed down first, give that frequency as frequency_hz",
            )
        return PhaseInput(use.only_channel(), self._read, READ_S)

    def kept(self) -> Iterator[Kept]:
        """`MEAS` itself sets the function, the triggers and the levels."""
        yield Kept("FORM:DATA", "ASC", Check.IN_TURN)  # any other makes a bad reply
        yield Kept("FORM:PHAS", "CENT", Check.IN_TURN)
        yield Kept("SYST:TIM", f"{self.settings.no_signal_s:.3f}", Check.IN_TURN, stored=True)
        yield Kept("CALC:STAT", 0)
        for number in "12":
            yield Kept(f"INP{number}:SLOP", "POS")
            yield Kept(f"INP{number}:FILT", 0)
            yield Kept(f"INP{number}:COUP")
            yield Kept(f"INP{number}:IMP")

    async def _read(self, frequency_hz: float | None) -> PhaseReading:
        # Not READ?: if someone has changed the mode, a period would pass for a phase of zero.
        work_s = READ_S + self.settings.no_signal_s
        phase_deg = self.number(*await self.measure("MEAS:PHAS? (@1),(@2)", work_s=work_s))
        if abs(phase_deg) > 360:
            raise DeviceError(Failure.REFUSED, f"read {phase_deg:g}, which is no phase")
        return PhaseReading(phase_deg)
