"""Runs an IOC from its start to its clean end."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable, Coroutine
from typing import Any

from drivers.realtime import pace
from ioc.app.assembly import Ioc, Unit
from ioc.app.history.historian import Historian
from ioc.app.past import run_pasts
from ioc.app.presence import Presence
from ioc.app.servers import Servers
from ioc.app.state.folder import StateFolder
from ioc.app.state.keeper import Keeper
from ioc.app.timers import run_timers
from ioc.epics import Server
from ioc.links import State

log = logging.getLogger("phaseref")

UNDO_S = 6.0  # for calibrations to be undone: a container is killed 10 s after SIGTERM


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def serve(
    ioc: Ioc, servers: Servers, folder: StateFolder, speed: float, on_ready: Callable[[], None]
) -> bool:
    """Serve until a signal comes. False if a part of the IOC itself failed first."""
    stop = stop_on_signals()
    keeper, presence = Keeper(ioc, folder), Presence(ioc)
    await ioc.instruments.take()
    historian = Historian(ioc, folder)
    servers.ca.gate.put_watchers.append(historian.note_put)
    await historian.open()
    await servers.start()
    await presence.listen(servers.ca)
    gc.freeze()  # the records live for ever: a collection that walks them would delay the loops
    on_ready()
    jobs = [keeper.run(), ioc.instruments.run(), ioc.stats.run(lambda: _counts(ioc, servers.ca))]
    jobs.append(ioc.access.run(servers.access, ioc.database))
    jobs += [
        historian.run(),
        run_timers(ioc.database.records),
        ioc.alarms.run(),
        run_pasts(ioc.pasts),
    ]
    for at, unit in enumerate(ioc.units.values()):
        jobs.append(_run_link(unit, speed, at / len(ioc.units)))
    tasks = [asyncio.create_task(job) for job in jobs]
    stopping = asyncio.create_task(stop.wait())
    done, _ = await asyncio.wait([stopping, *tasks], return_when=asyncio.FIRST_COMPLETED)
    for task in done - {stopping}:
        log.critical("A part of the IOC has failed", exc_info=task.exception())

    await _stop_links(ioc)
    for task in (stopping, *tasks):
        task.cancel()
    await asyncio.wait(tasks, timeout=1.0)
    failure = "; ".join(repr(task.exception()) for task in done - {stopping})
    await asyncio.gather(
        historian.finish(failure), keeper.finish(), servers.stop(), ioc.instruments.close()
    )
    for unit in ioc.units.values():
        if unit.simulation:
            unit.simulation.clock.close()
    presence.close()
    log.info("Stopped")
    return done == {stopping}


async def _run_link(unit: Unit, speed: float, phase: float) -> None:
    """Each link has its own `phase` of the period, so that they do not all wake at once."""
    period_s = unit.link.settings.period_s
    await asyncio.sleep(phase * min(period_s, 0.1))
    jobs: list[Coroutine[Any, Any, Any]]
    if simulation := unit.simulation:
        simulation.start()
        simulation.publish_each_cycle()
        jobs = [pace(simulation.clock, speed, period_s)]
    else:
        jobs = unit.link.tasks()
    await asyncio.gather(*jobs)


async def _stop_links(ioc: Ioc) -> None:
    links = [unit.link for unit in ioc.units.values()]
    for link in links:
        link.stop()
    loop = asyncio.get_running_loop()
    deadline_s = loop.time() + UNDO_S
    while not all(link.stopped for link in links) and loop.time() < deadline_s:
        await asyncio.sleep(0.02)


def _counts(ioc: Ioc, server: Server) -> dict[str, int]:
    states = [unit.link.state.value for unit in ioc.units.values()]
    return {
        "clients": server.client_count,
        "channels": server.channel_count,
        "records": len(ioc.database.records),
        "locked_links": states.count(State.LOCKED),
        "faulted_links": states.count(State.FAULT),
    }
