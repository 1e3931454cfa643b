"""Keysight 33500B and 33600A waveform generators.

Their settings shape the output, so none is set on connecting: a link's first move does that.
"""

import math
from collections.abc import Mapping
from functools import partial

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.driver import EXCHANGE_S, Output, Use
from drivers.visa.joined import JoinedDriver
from drivers.visa.models.dds import Tones
from drivers.visa.settings import SettleTime, VisaSettings

PLAIN_TONE = {  # the answers that mean a steady tone. The first of each is what is set.
    "SOUR{}:FREQ:MODE": ("CW", "FIX"),
    "SOUR{}:BURS:STAT": ("0",),
    "SOUR{}:AM:STAT": ("0",),
    "SOUR{}:FM:STAT": ("0",),
    "SOUR{}:PM:STAT": ("0",),
}
POLARITY = "OUTP{}:POL"


class Settings(VisaSettings):
    settle_s: SettleTime = 0.0


class Keysight33500(JoinedDriver[Settings]):
    settings_model = Settings
    roles = frozenset({Role.DDS})
    model = r"33[56]\d\d[AB]"
    description = "a Keysight 33500B or 33600A"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tones = Tones()
        self._known: list[str] = []  # the headers that this firmware answers
        self._was_plain: set[str] = set()
        self._was_running: set[str] = set()  # since connecting, so a power cut does not count

    def channel(self, use: Use) -> Output:
        name = use.channel_among(("1", "2"))
        tones_hz = self._tones.add(use, name)
        return Output(
            name,
            partial(self._write, name, tones_hz),
            partial(self._read, name, tones_hz),
            move_s=4 * EXCHANGE_S,
            settle_s=self.settings.settle_s,
        )

    async def set_up(self) -> None:
        await super().set_up()
        self._was_running.clear()
        headers = (*PLAIN_TONE, POLARITY)
        self._known = [each for each in headers if await self.probe(f"{each.format(1)}?")]

    async def _state(self, channel: str) -> tuple[float, float, list[str]]:
        """Its phase, the half turn that a polarity adds, and the commands for a steady tone."""
        queries = (f"{header.format(channel)}?" for header in self._known)
        phase, *answers = await self.exchange("UNIT:ANGL DEG", f"SOUR{channel}:PHAS?", *queries)
        found = dict(zip(self._known, answers, strict=True))
        mends = [
            f"{header.format(channel)} {plain[0]}"
            for header, plain in PLAIN_TONE.items()
            if found.get(header, plain[0]).lstrip("+") not in plain
        ]
        if not mends:
            self._was_plain.add(channel)
        elif channel in self._was_plain:  # someone is at it now, and its phase means nothing
            raise DeviceError(Failure.REFUSED, f"is no longer a steady tone; set {mends[0]} on it")
        return self.number(phase), 180.0 * found.get(POLARITY, "").startswith("INV"), mends

    async def _to_start(self, channel: str, tones_hz: Mapping[str, float]) -> list[str]:
        """The commands that this output needs to be on, at its link's frequency."""
        queries = f"SOUR{channel}:FREQ?", f"OUTP{channel}?"
        found_hz, on = map(self.number, await self.exchange(*queries))
        commands = []
        if not math.isclose(found_hz, tones_hz.get(channel, found_hz), abs_tol=1e-5):
            commands += [f"SOUR{channel}:FUNC SIN", f"SOUR{channel}:FREQ {tones_hz[channel]:.6f}"]
        if not on:
            commands.append(f"OUTP{channel} 1")
        if not commands:
            self._was_running.add(channel)
        elif channel in self._was_running:
            raise DeviceError(
                Failure.REFUSED, f"was turned off or retuned; set {commands[-1]} on it"
            )
        return commands

    async def _read(self, channel: str, tones_hz: Mapping[str, float]) -> float:
        await self._to_start(channel, tones_hz)
        phase_deg, inversion_deg, _ = await self._state(channel)
        return phase_deg + inversion_deg

    async def _write(self, channel: str, tones_hz: Mapping[str, float], phase_deg: float) -> None:
        _, inversion_deg, _ = await self._state(channel)
        await self.exchange(f"SOUR{channel}:PHAS {(phase_deg - inversion_deg) % 360:.6f}")
        for name in sorted({channel, *tones_hz}):
            commands = [] if name in self._was_plain else (await self._state(name))[2]
            for command in [*commands, *await self._to_start(name, tones_hz)]:
                await self.exchange(command)
