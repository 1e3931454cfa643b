"""Keysight 53230A counter, with the reference on input 1 and the signal on input 2."""

from pydantic import Field

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import PhaseInput, SettingError, Use
from drivers.visa.scpi import ScpiDriver
from drivers.visa.settings import VisaSettings

HIGHEST_HZ = 350e6
READ_S = 0.1  # assumed: the automatic trigger levels take most of it


class Settings(VisaSettings):
    no_signal_s: float = Field(
        0.5, ge=0.01, le=2000, description="How long it waits for edges before it gives up."
    )


class Keysight53230a(ScpiDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.PHASE_METER, Role.MONITOR})
    model = "532[23]0A"
    description = "a Keysight 53220A or 53230A"

    def channel(self, use: Use) -> PhaseInput:
        if (use.frequency_hz or 0) > HIGHEST_HZ:
            raise SettingError(
                "frequency_hz",
                f"{use.settings.instrument} measures phase up to 350 MHz only; if the signals are "
                "mixed down first, give that frequency as frequency_hz",
            )
        return PhaseInput(use.only_channel(), self._read, READ_S)

    def prepare(self) -> None:
        super().prepare()
        self.send("CONF:PHAS (@1),(@2)", "FORM:PHAS CENT", f"SYST:TIM {self.settings.no_signal_s}")

    def _read(self, frequency_hz: float | None) -> PhaseReading:
        # Not READ?: if someone has changed the mode, a period would pass for a phase of zero.
        phase_deg = self.ask_number("MEAS:PHAS? (@1),(@2)", self.settings.no_signal_s)
        if abs(phase_deg) > 360:
            raise DeviceError(Failure.REFUSED, f"read {phase_deg:g}, which is no phase")
        return PhaseReading(phase_deg)
