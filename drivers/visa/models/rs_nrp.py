"""Rohde & Schwarz NRP power sensors."""

from collections.abc import Iterator
from functools import partial

from pydantic import Field

from drivers.roles import Role
from drivers.visa.driver import EXCHANGE_S, Input, SettingError, Use
from drivers.visa.joined import Check, JoinedDriver, Kept
from drivers.visa.settings import VisaSettings

APERTURE_S = 0.02
AVERAGE_S = 2 * APERTURE_S  # assumed: the chopper takes two


class Settings(VisaSettings):
    averages: int = Field(4, ge=1, le=65536, description="Averaging count.")


class RsNrp(JoinedDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.POWER_METER})
    model = "NRP"
    description = "an R&S NRP"
    before_setting = ("INIT:CONT OFF", "ABOR")

    def channel(self, use: Use) -> Input:
        if use.frequency_hz is None:
            raise SettingError("frequency_hz", "give the frequency_hz to measure at")
        read_s = EXCHANGE_S + AVERAGE_S * self.settings.averages
        return Input(use.only_channel(), partial(self._read, use.frequency_hz), read_s)

    def kept(self) -> Iterator[Kept]:
        yield Kept("UNIT:POW", "DBM", Check.FORCED)  # after a reset it is watts, or about 0 dBm
        yield Kept("TRIG:SOUR", "IMM", Check.FORCED)
        yield Kept("SENS:FUNC", '"POW:AVG"')
        yield Kept("SENS:CORR:OFFS:STAT", 0)
        yield Kept("SENS:CORR:DCYC:STAT", 0)
        yield Kept("SENS:AVER:TCON", "REP")  # a moving average would lag
        for header, value in (
            ("FORM", "ASC"),  # any other makes a bad reply, as do the next two
            ("SENS:BUFF:STAT", 0),
            ("TRIG:COUN", 1),
            ("TRIG:DEL", 0),
            ("SENS:APER", APERTURE_S),
            ("SENS:AVER:STAT", 1),
            ("SENS:AVER:COUN:AUTO", 0),
            ("SENS:AVER:COUN", self.settings.averages),
        ):
            yield Kept(header, value, Check.IN_TURN)

    async def _read(self, frequency_hz: float) -> float:
        return self.number(*await self.measure(f"SENS:FREQ {frequency_hz:.12g}", "INIT", "FETC?"))
