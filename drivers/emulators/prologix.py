"""A Prologix GPIB adapter, and the instruments on its bus."""

import asyncio
import contextlib
import random
import re

from drivers.emulators.instrument import Command, Emulator
from drivers.emulators.server import Server

ESCAPE = "\x1b"
FACTORY = {
    "addr": 5,
    "auto": 0,
    "eoi": 1,
    "eos": 0,
    "eot_char": 0,
    "eot_enable": 0,
    "mode": 1,
    "read_tmo_ms": 500,
    "savecfg": 1,
}


class Prologix(Emulator):
    """`writes_to_eeprom` counts the changes that it would have saved."""

    command_end = rf"(?<!{ESCAPE})[\r\n]"

    def __init__(self) -> None:
        super().__init__()
        self.bus: dict[int, GpibServer] = {}
        self.settings = dict(FACTORY)
        self.writes_to_eeprom = 0

    def leave_used(self, chance: random.Random) -> None:
        self.settings |= {key: chance.randrange(2) for key in ("auto", "mode", "eot_enable")}

    async def _answer(self, command: Command) -> str:
        device = self.bus.get(self.settings["addr"]) if self.settings["mode"] else None
        if not command.text.startswith("++"):
            if command.text and device:
                device.listen(re.sub(rf"{ESCAPE}(.)|\+", r"\1", command.text, flags=re.S))
            return await self._read(device) if command.text and self.settings["auto"] else ""
        match command.text[2:].split():
            case ["ver"]:
                return "Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n"
            case ["read", "eoi"]:
                return await self._read(device)
            case ["clr"]:
                if device:
                    await device.clear()
            case [key] if key in self.settings:
                return f"{self.settings[key]}\r\n"
            case [key, value] if key in self.settings and value.isdigit():
                self.settings[key] = int(value)
                self.writes_to_eeprom += self.settings.get("savecfg", 1)
            case _:
                command.error = "Unrecognized command"
                return f"{command.error}\r\n"
        return ""

    async def _read(self, device: "GpibServer | None") -> str:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self.settings["read_tmo_ms"] / 1000):
                message = await (device.output if device else asyncio.Queue()).get()
                return message + chr(self.settings["eot_char"]) * self.settings["eot_enable"]
        return ""

    async def _power_on(self) -> None:
        self.settings["savecfg"] = 1


class GpibServer(Server):
    """An instrument on the bus of the adapter that `adapter` serves. It talks only when read."""

    def __init__(self, emulator: Emulator, adapter: Server, address: int) -> None:
        super().__init__(emulator)
        assert isinstance(adapter.emulator, Prologix)
        adapter.emulator.bus[address] = self
        self.adapter = adapter
        self.output: asyncio.Queue[str] = asyncio.Queue()
        self._input: asyncio.StreamReader | None = None

    @property
    def resource(self) -> str:
        return self.adapter.resource

    async def start(self) -> None:
        self._input = asyncio.StreamReader()
        self._conversations = {asyncio.create_task(self._serve(self._input))}

    async def stop(self) -> None:
        self._input = None
        await self._end_conversations()

    def listen(self, message: str) -> None:
        if self._input:
            self._input.feed_data(f"{message}\n".encode("latin-1"))

    async def clear(self) -> None:
        """A device clear drops what is under way, and what has not been read."""
        self.output = asyncio.Queue()
        if self._input:
            await self.stop()
            await self.start()

    async def _serve(self, reader: asyncio.StreamReader) -> None:
        def send(data: bytes) -> None:
            for message in data.decode("latin-1").splitlines(keepends=True):
                self.output.put_nowait(message)

        while True:
            await self._converse(reader, send)
