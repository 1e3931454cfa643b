"""Novatech 409B four-channel DDS. It is not SCPI, and it echoes until told not to."""

import random
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from drivers.emulators.instrument import Command, Emulator, Register, reportable
from drivers.emulators.standins import IdealActuator
from drivers.roles import Actuator, DeviceError

PHASE_WORDS = 16384
FULL_AMPLITUDE = 1023
TOP_FREQUENCY_WORD = 1_711_276_031  # in 0.1 Hz
LONGEST_LINE = 80  # assumed


@dataclass(frozen=True)
class Tone:
    frequency_word: int = 100_000_000
    amplitude: int = FULL_AMPLITUDE
    phase_word: int | None = None  # one that has yet to reach the output


class _Refused(Exception):
    """Carries the code that is sent in place of OK."""


class Novatech409b(Emulator):
    """`outputs` are degrees of lead by channel, 0 to 3, found running at `frequencies_hz`."""

    ends_at_cr = True

    def __init__(
        self, outputs: Mapping[int, Actuator], frequencies_hz: Mapping[int, float] | None = None
    ) -> None:
        super().__init__()
        self.echo = True
        self.automatic_update = True
        self._phases = [Register(outputs.get(n, IdealActuator())) for n in range(4)]
        self.tones = [Tone(round((frequencies_hz or {}).get(n, 10e6) * 10)) for n in range(4)]
        self._pending = list(self.tones)

    def leave_used(self, chance: random.Random) -> None:
        self.echo, self.automatic_update = chance.random() < 0.5, chance.random() < 0.5

    async def _answer(self, command: Command) -> str:
        echo = f"{command.text}\r\n" if self.echo else ""
        try:
            lines = await self._execute(command)
        except _Refused as refusal:
            command.error = str(refusal)
            lines = [command.error]
        except DeviceError as error:
            command.error = reportable(error).value
            lines = ["?4"]
        return echo + "".join(f"{line}\r\n" for line in lines)

    async def _execute(self, command: Command) -> list[str]:
        if len(command.text) > LONGEST_LINE:
            raise _Refused("?3")
        match command.text.upper().split():
            case [] | ["M", "N" | "0"]:
                pass
            case ["QUE"]:
                return [*[await self._describe(n) for n in range(4)], "80 BC0000 0000 0102 21"]
            case ["E", "D" | "E" as state]:
                self.echo = state == "E"
            case ["I", "M"]:
                self.automatic_update = False
            case ["I", "A" | "P" as mode]:
                self.automatic_update |= mode == "A"
                command.moves = self._pending != self.tones
                await self._update()
            case ["M", "A"] | ["C", "I" | "E"]:
                command.moves = True  # either makes every output jump
            case ["M" | "I", *_]:
                raise _Refused("?6")
            case ["R"]:
                command.moves = True
                await self._power_on()
                return []
            case [head, value] if re.fullmatch("[FPV][0-3]", head):
                command.moves = True
                channel = int(head[1])
                self._pending[channel] = _changed(self._pending[channel], head[0], value)
                if self.automatic_update:
                    await self._update()
            case _:
                raise _Refused("?0")
        return ["OK"]

    async def _update(self) -> None:
        tones = self._pending
        self.tones = [replace(tone, phase_word=None) for tone in tones]
        self._pending = list(self.tones)
        for tone, phase in zip(tones, self._phases, strict=True):
            if tone.phase_word is not None:
                await phase.write(tone.phase_word * 360 / PHASE_WORDS)

    async def _describe(self, channel: int) -> str:
        tone = self.tones[channel]
        word = round(await self._phases[channel].read() / 360 * PHASE_WORDS) % PHASE_WORDS
        sweep_fields = "0000 00000000 00000000 000301"
        return f"{tone.frequency_word:08X} {word:04X} {tone.amplitude:04X} {sweep_fields}"

    async def _power_on(self) -> None:
        self.echo = self.automatic_update = True
        self._pending = [Tone(phase_word=0)] * 4
        await self._update()


def _changed(tone: Tone, quantity: str, value: str) -> Tone:
    if quantity == "F":
        if not re.fullmatch(r"\d+\.\d*", value) or round(float(value) * 1e7) > TOP_FREQUENCY_WORD:
            raise _Refused("?1")
        return replace(tone, frequency_word=round(float(value) * 1e7))
    whole = re.fullmatch("[0-9]+", value)
    if quantity == "P":
        if not whole or int(value) >= PHASE_WORDS:
            raise _Refused("?4")
        return replace(tone, phase_word=int(value))
    if not whole:
        raise _Refused("?7")
    return replace(tone, amplitude=min(int(value), FULL_AMPLITUDE))  # too much raises no error
