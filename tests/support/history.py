"""An IOC's links and its historian in this process, with the links' time run flat out."""

import asyncio
import time
from contextlib import asynccontextmanager

from ioc.app.assembly import Ioc
from ioc.app.history import History, Kind
from ioc.app.history.historian import Historian
from ioc.app.state.folder import StateFolder
from ioc.epics import PutEvent
from ioc.links import State
from tests.support.ioc import ONE_LINK, write_config


async def until(condition):
    async with asyncio.timeout(60):
        while not (result := condition()):
            await asyncio.sleep(0.005)
    return result


def trips_in(history, link=None):
    """And the operators' freezes."""
    return history.events(link, kinds=(Kind.TRIP, Kind.FREEZE))


class Recorded:
    def __init__(self, folder, text):
        self.ioc = Ioc.load(write_config(folder, text))
        self.folder = StateFolder(folder / "state")
        self.folder.read()
        self.history = History(self.folder.path)
        self.historian = Historian(self.ioc, self.folder)

    def get(self, name):
        record = self.ioc.database[f"LAB:{name}"]
        return record.states[record.value] if record.states else record.value

    def put(self, name, value):
        return self.ioc.database[f"LAB:{name}"].start_put(value)

    def note_put(self, name, value, user="script", refused=None):
        who = "console", user, "127.0.0.1"
        self.historian.note_put(PutEvent(time.time(), *who, f"LAB:{name}.VAL", value, 0.0, refused))

    def run_for(self, duration_s, link="L1"):
        self.ioc.units[link].clock.run_for(duration_s)

    def run_to(self, state, link="L1"):
        unit = self.ioc.units[link]
        assert unit.clock.run_until(lambda: unit.link.state.value is state, 600)

    def trip(self, link="L1", fault="Disconnect"):
        """Lock, trip, and take the fault away again."""
        self.run_to(State.LOCKED, link)
        self.put(f"{link}:Sim:Fault", fault)
        self.run_to(State.HOLDING, link)
        self.put(f"{link}:Sim:Fault", "None")

    async def post_mortem(self, link="L1"):
        """The one that is being taken, once it is on the disk."""
        self.run_for(10.5, link)
        path = await until(lambda: self.get(f"{link}:PM:File"))
        return self.folder.path / path


@asynccontextmanager
async def recorded(folder, text=ONE_LINK):
    """At its end, all that happened has been written."""
    run = Recorded(folder, text)
    await run.historian.open()
    task = asyncio.create_task(run.historian.run())
    await asyncio.sleep(0)
    for unit in run.ioc.units.values():
        unit.simulation.start()
    try:
        yield run
    finally:
        task.cancel()
        await run.historian.finish()
        for unit in run.ioc.units.values():
            unit.clock.close()
        run.folder.close()
