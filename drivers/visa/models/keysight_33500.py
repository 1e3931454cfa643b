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

    def channel(self, use: Use) -> Output:
        name = use.channel_among(("1", "2"))
        return Output(
            name,
            partial(self._write, name, self._tones.add(use, name)),
            partial(self._read, name),
            move_s=4 * EXCHANGE_S,
            settle_s=self.settings.settle_s,
        )

    async def set_up(self) -> None:
        await super().set_up()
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

    async def _read(self, channel: str) -> float:
        phase_deg, inversion_deg, _ = await self._state(channel)
        return phase_deg + inversion_deg

    async def _write(self, channel: str, tones_hz: Mapping[str, float], phase_deg: float) -> None:
        _, inversion_deg, _ = await self._state(channel)
        await self.exchange(f"SOUR{channel}:PHAS {(phase_deg - inversion_deg) % 360:.6f}")
        for name in sorted({channel, *tones_hz}):
            commands = [] if name in self._was_plain else (await self._state(name))[2]
            found_hz, on = map(
                self.number, await self.exchange(f"SOUR{name}:FREQ?", f"OUTP{name}?")
            )
            if not math.isclose(found_hz, tones_hz.get(name, found_hz), abs_tol=1e-5):
                commands += [f"SOUR{name}:FUNC SIN", f"SOUR{name}:FREQ {tones_hz[name]:.6f}"]
            for command in commands if on else [*commands, f"OUTP{name} 1"]:
                await self.exchange(command)
