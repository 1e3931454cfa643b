"""Keysight 33500B and 33600A waveform generators."""

import math
from collections.abc import Mapping
from functools import partial

from drivers.roles import Role
from drivers.visa.driver import EXCHANGE_S, Output, Use
from drivers.visa.models.dds import Tones
from drivers.visa.scpi import ScpiDriver
from drivers.visa.settings import SettleTime, VisaSettings


class Settings(VisaSettings):
    settle_s: SettleTime = 0.0


class Keysight33500(ScpiDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.DDS})
    model = r"33[56]\d\d[AB]"
    description = "a Keysight 33500B or 33600A"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tones = Tones()

    def channel(self, use: Use) -> Output:
        name = use.channel_among(("1", "2"))
        return Output(
            name,
            partial(self._write, name, self._tones.add(use, name)),
            partial(self._read, name),
            move_s=4 * EXCHANGE_S,
            settle_s=self.settings.settle_s,
        )

    def _read(self, channel: str) -> float:
        self.line.write("UNIT:ANGL DEG")
        return self.ask_number(f"SOUR{channel}:PHAS?")

    def _write(self, channel: str, tones_hz: Mapping[str, float], phase_deg: float) -> None:
        self.send("UNIT:ANGL DEG", f"SOUR{channel}:PHAS {phase_deg % 360:.6f}")
        for name, frequency_hz in tones_hz.items():
            if not math.isclose(self.ask_number(f"SOUR{name}:FREQ?"), frequency_hz, abs_tol=1e-5):
                self.send(f"SOUR{name}:FUNC SIN", f"SOUR{name}:FREQ {frequency_hz:.6f}")
        for name in {channel, *tones_hz}:
            if not self.ask_number(f"OUTP{name}?"):
                self.send(f"OUTP{name} 1")
