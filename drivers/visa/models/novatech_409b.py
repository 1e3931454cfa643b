"""Novatech 409B four-channel DDS. It is not SCPI, and it may or may not echo."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from pydantic import Field

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.driver import Output, SettingError, Use
from drivers.visa.models.dds import Tones
from drivers.visa.ports import Framing
from drivers.visa.scpi import LineDriver
from drivers.visa.settings import SettleTime, VisaSettings

PHASE_WORDS = 16384
STEP_DEG = 360 / PHASE_WORDS
NOMINAL_CLOCK_HZ = 429.4967296e6  # at which a frequency word counts 0.1 Hz
TOP_FREQUENCY_WORD = 1_711_276_031
MOVE_BITS = 2800  # a setting and the status that confirms it, with echoes
CHANNEL_STATUS = r"([0-9A-F]{8}) ([0-3][0-9A-F]{3})( [0-9A-F]{4,8}){5}"


class Settings(VisaSettings):
    system_clock_hz: float = Field(
        NOMINAL_CLOCK_HZ, gt=0, description="Its clock after the multiplier, if that is external."
    )
    settle_s: SettleTime = 0.0


class Status(NamedTuple):
    frequency_words: list[int]
    phases_deg: list[float]
    firmware: str


class Novatech409b(LineDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.DDS})

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tones = Tones()
        self._modes_set = False

    def framing(self) -> Framing:
        return Framing("\r\n", baud_rate=19200)

    def channel(self, use: Use) -> Output:
        name = use.channel_among(("0", "1", "2", "3"))
        if self._frequency_word(use.frequency_hz or 0) > TOP_FREQUENCY_WORD:
            raise SettingError(
                "frequency_hz", f"{use.settings.instrument} cannot make {use.frequency_hz:g} Hz"
            )
        return Output(
            name,
            partial(self._write, int(name), self._tones.add(use, name)),
            lambda: self._status().phases_deg[int(name)],
            step=STEP_DEG,
            move_s=MOVE_BITS / (self.settings.baud_rate or self.framing().baud_rate),
            settle_s=self.settings.settle_s,
        )

    def identify(self) -> str:
        return f"Novatech,409B,,{self._status().firmware}"

    def prepare(self) -> None:
        self._modes_set = False  # they wait for a move: `I a` would apply any pending change

    def _write(self, channel: int, tones_hz: Mapping[str, float], phase_deg: float) -> float:
        if not self._modes_set:
            self._set("M n", "I a")
            self._modes_set = True
        self._set(f"P{channel} {round(phase_deg / STEP_DEG) % PHASE_WORDS}")
        status = self._status()
        for name, frequency_hz in tones_hz.items():
            if status.frequency_words[int(name)] != (word := self._frequency_word(frequency_hz)):
                self._set("M n", "I a", f"F{name} {word / 1e7:.7f}")
        return status.phases_deg[channel]

    def _frequency_word(self, frequency_hz: float) -> int:
        return round(10 * frequency_hz * NOMINAL_CLOCK_HZ / self.settings.system_clock_hz)

    def _exchange(self, command: str) -> str:
        """The first line of the answer."""
        self.line.expect_silence()
        self.line.write(command)
        reply = self.line.read()
        if reply.upper() == command.upper():
            reply = self.line.read()
        if len(reply) == 2 and reply.startswith("?"):
            raise DeviceError(Failure.REFUSED, f"answered {reply!a} to {command}")
        return reply

    def _set(self, *commands: str) -> None:
        for command in commands:
            self.parse("OK", self._exchange(command))

    def _status(self) -> Status:
        channels = [self.parse(CHANNEL_STATUS, self._exchange("QUE"))]
        channels += [self.parse(CHANNEL_STATUS, self.line.read()) for _ in range(3)]
        return Status(
            [int(fields[1], 16) for fields in channels],
            [int(fields[2], 16) * STEP_DEG for fields in channels],
            self.parse(r"(?:[0-9A-F]+ ){4}([0-9A-F]+)", self.line.read())[1],
        )
