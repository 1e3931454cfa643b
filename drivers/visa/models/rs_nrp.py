"""Rohde & Schwarz NRP power sensors."""

from functools import partial

from pydantic import Field

from drivers.roles import Role
from drivers.visa.driver import EXCHANGE_S, Input, SettingError, Use
from drivers.visa.scpi import ScpiDriver
from drivers.visa.settings import VisaSettings

AVERAGE_S = 0.04  # assumed: two apertures of 20 ms, for the chopper


class Settings(VisaSettings):
    averages: int = Field(4, ge=1, le=65536, description="Averaging count.")


class RsNrp(ScpiDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.POWER_METER})
    model = "NRP"
    description = "an R&S NRP"

    def channel(self, use: Use) -> Input:
        if use.frequency_hz is None:
            raise SettingError("frequency_hz", "give the frequency_hz to measure at")
        read_s = EXCHANGE_S + AVERAGE_S * self.settings.averages
        return Input(use.only_channel(), partial(self._read, use.frequency_hz, read_s), read_s)

    def prepare(self) -> None:
        super().prepare()
        self.send("INIT:CONT OFF", "SENS:AVER:COUN:AUTO OFF")
        self.send(f"SENS:AVER:COUN {self.settings.averages}")

    def _read(self, frequency_hz: float, read_s: float) -> float:
        # The unit is set every time: after a reset it is watts, which would pass for about 0 dBm.
        self.send("UNIT:POW DBM", f"SENS:FREQ {frequency_hz:.12g}")
        self.line.write("INIT")
        return self.ask_number("FETC?", read_s)
