"""A configuration's instruments on its links' plants, with PVs to upset both and see the truth."""

import asyncio
import json
import random
import time
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TextIO

from drivers.emulators import Bench, Command, Fault, PlantLink
from drivers.emulators import Server as InstrumentServer
from drivers.realtime import WallClock
from drivers.sim import PlantSettings
from drivers.sim.devices import SimDevice
from drivers.sim.faults import Lie
from drivers.visa.settings import RoleSettings
from ioc.app.network import LOOPBACK
from ioc.app.sections import Section
from ioc.app.serving import stop_on_signals
from ioc.app.simulation import PlantControls, build_plant
from ioc.config import Config
from ioc.epics import Database, Server
from ioc.links import Part
from ioc.links.signals import Signals, Work, new_work

POWER_OFF_S = 1.0
PUBLISH_S = 0.1


class Emulation:
    def __init__(self, config: Config, command_log: TextIO | None) -> None:
        """Raises `EmulationError`."""
        self._command_log = command_log
        self._tasks: set[asyncio.Task[None]] = set()
        self._controls: list[PlantControls] = []
        self._sections: list[tuple[Section, Part]] = []
        self._behind: dict[str, list[SimDevice]] = {name: [] for name in config.instruments}
        """By instrument, the plants' devices that it reads or moves."""
        links = {}
        for name, entry in config.links.items():
            if entry.backend == "visa":
                assert isinstance(entry.plant, PlantSettings)
                plant = build_plant(entry.settings, entry.plant, entry.seed, WallClock())
                links[name] = PlantLink(entry.roles, plant.needs, plant.devices)
                for role, device in plant.simulated.items():
                    for instrument in _instruments(entry.roles.get(role)):
                        self._behind[instrument].append(device)
                section = Section(name, f"{config.prefix}{name}:", Signals())
                self._controls.append(PlantControls(plant, section.signals))
                self._sections.append((section, Part("sim")))
        self.bench = Bench(config.instruments, links)
        self.bench.leave_used(random.Random())
        for name, server in self.bench.servers.items():
            section = Section(name, f"{config.prefix}Emu:{name}:", self._signals(name, server))
            self._sections.append((section, Part("emulator")))

    async def serve(self, sim_port: int | None, on_ready: Callable[[], None]) -> None:
        """Until a signal comes. Raises `PortError`, `ServerError` or `TemplateError`."""
        stop = stop_on_signals()
        server = None
        async with self.bench:
            if sim_port:
                port = {"EPICS_CA_SERVER_PORT": str(sim_port)}
                server = Server(self._database(), environ=LOOPBACK | port)
                await server.start()
                self._start(self._publish())
            on_ready()
            await stop.wait()
            if server:
                await server.stop()

    async def _publish(self) -> None:
        while True:
            for controls in self._controls:
                controls.publish()
            await asyncio.sleep(PUBLISH_S)

    def _database(self) -> Database:
        for section, part in self._sections:
            section.load([part], {}, None)
        sections = [section for section, _ in self._sections]
        database = Database(each for section in sections for each in section.definitions.values())
        for section in sections:
            section.attach(database)
        return database

    def _signals(self, name: str, server: InstrumentServer) -> Signals:
        signals = Signals()
        signals.value("moves", 0)
        signals.value("refusals", 0)

        def tell(lie: Lie | None) -> None:
            for device in self._behind[name]:
                device.tell(lie)

        async def inject(fault: Fault | Lie) -> None:
            tell(fault if isinstance(fault, Lie) else None)
            await server.inject(fault if isinstance(fault, Fault) else Fault.NONE)
            signals["fault"].set(fault)

        async def power_cycle() -> None:
            tell(None)
            await server.power_cycle(POWER_OFF_S)
            signals["fault"].set(Fault.NONE)

        signals.setting("fault", Fault.NONE, lambda fault: self._start(inject(fault)))
        signals["fault"].choices = [*Fault, *Lie]
        signals.command("power_cycle", lambda: self._start(power_cycle()))
        server.emulator.on_command = partial(self._note, name, signals)
        return signals

    def _note(self, instrument: str, signals: Signals, command: Command) -> None:
        for counter, counts in (("moves", command.moves), ("refusals", command.error)):
            if counts:
                signals[counter].set(signals[counter].value + 1)
        if self._command_log:
            line = {"time": round(time.time(), 4), "instrument": instrument, **vars(command)}
            print(json.dumps(line), file=self._command_log, flush=True)

    def _start(self, job: Coroutine[Any, Any, None]) -> Work:
        work, task = new_work(), asyncio.create_task(job)
        self._tasks.add(task)

        def finish(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            error = None if task.cancelled() else task.exception()
            work.set_exception(error) if error else work.set_result(None)

        task.add_done_callback(finish)
        return work


def _instruments(role: RoleSettings | None) -> set[str]:
    if role is None:
        return set()
    throws = (throw for route in role.routes.values() for throw in route)
    return {role.instrument, *(throw.instrument or role.instrument for throw in throws)}
