"""A whole configuration's instruments, emulated on top of its links' plants."""

import contextlib
import os
import random
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Self

from drivers.emulators.catalogue import MODELS, Terminals
from drivers.emulators.instrument import Emulator
from drivers.emulators.prologix import GpibServer, Prologix
from drivers.emulators.server import EmulationError, PtyServer, Server, TcpServer
from drivers.emulators.syntax import ScpiError
from drivers.emulators.wiring import PlantLink, Wiring
from drivers.visa.addresses import canonical
from drivers.visa.settings import InstrumentSettings, VisaSettings
from drivers.visa.transport import on_serial_line

SOCKET = re.compile(r"TCPIP\d*::(.+)::(\d+)::SOCKET", re.IGNORECASE)
SERIAL_SOCKET = re.compile(r"ASRLsocket://(.+):(\d+)(?:::INSTR)?", re.IGNORECASE)
SERIAL_PATH = re.compile(r"ASRL(/.+?)(?:::INSTR)?", re.IGNORECASE)


class Bench:
    """`async with Bench(instruments, links) as bench:` serves each instrument at its resource.

    `servers` is by instrument: each has its `emulator`, with the log, and takes faults. `skipped`
    says why an instrument has none, and `notes` tells of roles that the plants do not back.
    Building raises `EmulationError` for a configuration that cannot be emulated, and starting
    raises `PortError`, its subclass, for a port that is not to be had.
    """

    def __init__(
        self, instruments: Mapping[str, InstrumentSettings], links: Mapping[str, PlantLink]
    ) -> None:
        self.skipped = {
            name: "it is served by another IOC"
            if settings.driver == "epics-pv"
            else f"there is no emulator for {settings.driver}"
            for name, settings in instruments.items()
            if settings.driver not in MODELS
        }
        terminals = {
            name: Terminals(
                settings, serial=isinstance(settings, VisaSettings) and on_serial_line(settings)
            )
            for name, settings in instruments.items()
            if name not in self.skipped
        }
        wiring = Wiring({**terminals, **dict.fromkeys(self.skipped)})
        for name, link in links.items():
            wiring.attach(name, link)
        self.notes = wiring.notes
        self._switches = wiring.switches
        self.servers: dict[str, Server] = {}
        self._adapters: dict[str, Server] = {}  # by address
        self._listeners: dict[Server, str] = {}  # each with the first instrument behind it
        for name, wired in terminals.items():
            with _naming(name):
                self.servers[name] = self._place(name, _emulator(wired), wired.settings)

    def leave_used(self, chance: random.Random) -> None:
        """Give every instrument some of the settings that its last user might have left."""
        for server in (*self._adapters.values(), *self.servers.values()):
            server.emulator.leave_used(chance)

    def _place(self, name: str, emulator: Emulator, settings: VisaSettings) -> Server:
        resource, address = settings.resource, settings.gpib_address
        if address is None:
            return self._listen(name, _server(emulator, resource))
        if (place := canonical(resource)) not in self._adapters:
            self._adapters[place] = self._listen(name, _server(Prologix(), resource))
        return GpibServer(emulator, self._adapters[place], address)

    def _listen(self, name: str, server: Server) -> Server:
        for other, other_name in self._listeners.items():
            if (address := _address(server)) and address == _address(other):
                raise EmulationError(f"{other_name} is at {address} too; give each its own")
        self._listeners[server] = name
        return server

    def _every_server(self) -> dict[Server, str]:
        return self._listeners | {server: name for name, server in self.servers.items()}

    async def start(self) -> None:
        """Serve all of the instruments or, if one cannot be served, none."""
        for switch in self._switches:
            await switch.seat()
        for switch in self._switches:  # only plants that share a pole, and disagree, move
            await switch.follow()
        try:
            for server, name in self._every_server().items():
                with _naming(name):
                    await server.start()
        except BaseException:
            await self.stop()
            raise

    async def stop(self) -> None:
        for server in self._every_server():
            await server.stop()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.stop()


@contextlib.contextmanager
def _naming(instrument: str) -> Iterator[None]:
    try:
        yield
    except EmulationError as error:
        raise type(error)(f"instruments.{instrument}: {error}") from None


def _emulator(wired: Terminals) -> Emulator:
    try:
        emulator = MODELS[wired.settings.driver].build(wired)
    except (ScpiError, ValueError) as error:
        raise EmulationError(f"no such instrument could have these settings: {error}") from None
    emulator.serial_number = wired.settings.serial_number or emulator.serial_number
    return emulator


def _server(emulator: Emulator, resource: str) -> Server:
    if match := SOCKET.fullmatch(resource) or SERIAL_SOCKET.fullmatch(resource):
        if int(match[2]) > 65535:
            raise EmulationError(f"{match[2]} is not a port; they go up to 65535")
        return TcpServer(emulator, int(match[2]), match[1], serial=match.re is SERIAL_SOCKET)
    if match := SERIAL_PATH.fullmatch(resource):
        path = Path(os.path.normpath(match[1]))
        if path.parts[1:2] == ("dev",) and path.parts[2:3] != ("shm",):
            raise EmulationError(f"{path} is a real device's place; use a path like /tmp/dds")
        return PtyServer(emulator, path)
    raise EmulationError(
        f"{resource} cannot be emulated; write TCPIP0::127.0.0.1::PORT::SOCKET, "
        "ASRLsocket://127.0.0.1:PORT::INSTR or ASRL/tmp/NAME::INSTR"
    )


def _address(server: Server) -> str | None:
    if isinstance(server, TcpServer):
        return f"{server.host}:{server.port}" if server.port else None
    return server.resource
