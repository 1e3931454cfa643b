"""SRS lock-in amplifiers, as phase meters for signals that have been mixed down."""

import math
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from drivers.roles import DeviceError, Failure, PhaseReading, Role
from drivers.visa.driver import EXCHANGE_S, PhaseInput, SettingError, Use
from drivers.visa.joined import Check, EventStatusDriver, Kept
from drivers.visa.ports import Framing
from drivers.visa.settings import AnyCase, VisaSettings
from drivers.visa.transport import is_stream

TIME_CONSTANTS_S = [step * 10.0**decade for decade in range(-5, 1) for step in (1, 3)]
SETTLING = {6: 4.7, 12: 6.7, 18: 8.5, 24: 10.1}  # time constants, for its RC poles to reach 99 %
UNLOCKED = 1 << 3
FREQUENCY_DIGIT = 1e-4  # published: an SR830 rounds its frequency to five digits


class Settings(VisaSettings):
    time_constant_s: float = Field(
        0.003, description="Of the output filter: 1 or 3 in each decade, from 1e-5 to 3."
    )
    slope_db: int = Field(24, description="Of that filter, an octave: 6, 12, 18 or 24.")
    reference: Annotated[Literal["external", "internal"], AnyCase] = Field(
        "external", description="The phase is against its `external` input or `internal` source."
    )
    min_level_db: float = Field(-100.0, description="A weaker signal, in dBV, counts as none.")

    @field_validator("time_constant_s")
    @classmethod
    def _is_a_time_constant(cls, time_s: float) -> float:
        for known_s in TIME_CONSTANTS_S:
            if math.isclose(time_s, known_s):
                return known_s
        raise ValueError("the time constants are 1e-5, 3e-5, 1e-4 and so on, up to 3")

    @field_validator("slope_db")
    @classmethod
    def _is_a_slope(cls, slope_db: int) -> int:
        if slope_db not in SETTLING:
            raise ValueError("the slopes are 6, 12, 18 and 24")
        return slope_db


class LockIn(EventStatusDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.PHASE_METER, Role.MONITOR})
    separator = ";"
    highest_hz: ClassVar[float]
    index_of_10_us: ClassVar[int]
    snap_query: ClassVar[str]  # R and θ of one instant
    overload_bits: ClassVar[int]  # of LIAS?

    def framing(self) -> Framing:
        return Framing(reply_end=rb"[\r\n]")

    def channel(self, use: Use) -> PhaseInput:
        if (use.frequency_hz or 0) > self.highest_hz:
            raise SettingError(
                "frequency_hz",
                f"{use.settings.instrument} measures up to {self.highest_hz / 1e3:g} kHz only; mix "
                "the signals down, and give that frequency as frequency_hz",
            )
        return PhaseInput(use.only_channel(), self._read, self._settling_s + 2 * EXCHANGE_S)

    def kept(self) -> Iterator[Kept]:
        settings = self.settings
        yield Kept("HARM", 1)
        yield Kept("PHAS", 0)
        yield Kept("OFLT", self.index_of_10_us + TIME_CONSTANTS_S.index(settings.time_constant_s))
        yield Kept("OFSL", list(SETTLING).index(settings.slope_db))
        yield Kept("SYNC", 0, Check.IN_TURN)
        yield Kept("ISRC")
        yield Kept("ICPL")

    async def hear(self, line: str, count: int, work_s: float, about: str) -> list[str]:
        """An SR830 ends each answer as a reply of its own."""
        self.line.expect_silence()
        self.line.write(line, about)
        fields: list[str] = []
        while len(fields) < count:
            reply = await self.line.reply(work_s)
            fields += reply.split(";")
            if ";" in reply:
                break
        self.line.refuse_surplus()
        return fields

    @property
    def _settling_s(self) -> float:
        return self.settings.time_constant_s * SETTLING[self.settings.slope_db]

    async def _read(self, frequency_hz: float | None) -> PhaseReading:
        # The filter must forget what came before, such as a move. The status is latched, so it is
        # cleared first, and then covers all that went into the reading.
        await self.exchange("LIAS?")
        await self.line.pause(self._settling_s)
        internal = self.settings.reference == "internal"
        snap, latched, *source = await self.measure(self.snap_query, "LIAS?", *["FREQ?"] * internal)
        # It is not set, since the source may be driving the link.
        for found_hz in map(self.number, source):
            if frequency_hz and not math.isclose(found_hz, frequency_hz, rel_tol=FREQUENCY_DIGIT):
                raise DeviceError(
                    Failure.REFUSED,
                    f"its source is at {found_hz:g} Hz; set it to {frequency_hz:g} Hz, or give the "
                    "role that frequency_hz",
                )
        volts, phase_deg = map(self.number, self.parse("([^,]+),([^,]+)", snap).groups())
        status = int(self.number(latched))
        if status & UNLOCKED:
            raise DeviceError(Failure.NO_SIGNAL, "is not locked to its reference")
        if status & self.overload_bits:
            raise DeviceError(Failure.OUT_OF_RANGE, "is overloaded; choose a wider range on it")
        if volts <= 0 or (level_db := 20 * math.log10(volts)) < self.settings.min_level_db:
            raise DeviceError(Failure.NO_SIGNAL, f"its signal is only {volts:g} V")
        return PhaseReading(-phase_deg, level_db)  # a delay makes θ negative


class Sr830(LockIn):
    model = "SR830"
    description = "an SRS SR830"
    highest_hz = 102e3
    index_of_10_us = 0
    snap_query = "SNAP? 3,4"
    overload_bits = 1 | 2 | 4  # input, filter and output

    def greet(self) -> None:
        """It answers on the port that it was last told to, wherever it was asked."""
        self.line.write("OUTX 0" if is_stream(self.settings) else "OUTX 1")

    def kept(self) -> Iterator[Kept]:
        yield Kept("FMOD", int(self.settings.reference == "internal"))
        yield from super().kept()
        yield Kept("RSLP")
        yield Kept("ILIN")


class Sr865(LockIn):
    model = "SR86[05]"
    description = "an SRS SR860, SR865 or SR865A"
    highest_hz = 4e6
    index_of_10_us = 2
    snap_query = "SNAP? 2,3"
    overload_bits = 1 << 4  # input

    def kept(self) -> Iterator[Kept]:
        yield Kept("RSRC", int(self.settings.reference == "external"))
        yield from super().kept()
        yield Kept("ADVFILT", 0)
        yield Kept("RTRG")
        yield Kept("IVMD")
