"""The servers that the benchmarks compare, each written as its own manual suggests.

Usage: server_peers.py SERVER COUNT tick|idle DATABASE. Each serves the output `setting` and the
inputs pv0 and on, which count up at 10 Hz if they tick, and prints "ready" once it serves. Imports
are local, so that each pays only for its own.
"""

import asyncio
import sys
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any

RATE_HZ = 10
FIELDS = {"DESC": "A reading", "EGU": "ps", "PREC": 3, "HOPR": 100, "LOPR": -100}
FIELDS |= {"HIGH": 1e9, "HSV": "MINOR"}


def database_text(server: str, count: int, ticking: bool) -> str:
    """Base has no program to set its inputs, so there they are scanned calc records."""
    kind, fields = "ai", FIELDS
    if server in ("base", "qsrv2") and ticking:
        kind, fields = "calc", FIELDS | {"CALC": "VAL+1", "SCAN": ".1 second"}
    body = "".join(f'    field({name}, "{value}")\n' for name, value in fields.items())
    inputs = (f'record({kind}, "pv{number}") {{\n{body}}}\n' for number in range(count))
    return 'record(ao, "setting") {}\n' + "".join(inputs)


async def run(update: Callable[[float], Awaitable[None]], ticking: bool) -> None:
    """Count the cycles that are done. A missed one is skipped, so the count shows it."""
    print("ready", flush=True)
    loop, cycles = asyncio.get_running_loop(), 0.0
    while ticking:
        await asyncio.sleep(1 / RATE_HZ - loop.time() % (1 / RATE_HZ))
        cycles += 1
        await update(cycles)
    await asyncio.Event().wait()


def setting_each(records: list[Any]) -> Callable[[float], Awaitable[None]]:
    async def update(value: float) -> None:
        for record in records:
            record.set(value)

    return update


async def phaseref(count: int, ticking: bool, path: Path, pva: bool = False) -> None:
    from ioc.epics import Database, Server, load_template

    database = Database(load_template(path, {}))
    setting = database["setting"]
    setting.on_put = setting.set  # through a handler, as every put in the IOC goes
    server = Server(database)
    await server.start()
    if pva:
        from ioc.epics.pva.server import PvaServer

        await (_kept := PvaServer(database, server.gate)).start()
    await run(setting_each(database.records[1:]), ticking)


async def caproto(count: int, ticking: bool, path: Path) -> None:
    from caproto.asyncio.server import Context
    from caproto.server import PVGroup, pvproperty

    fields = {"doc": FIELDS["DESC"], "units": "ps", "precision": 3, "upper_disp_limit": 100}
    fields |= {"lower_disp_limit": -100, "value": 0.0, "record": "ai", "read_only": True}
    members = {f"pv{number}": pvproperty(**fields) for number in range(count)}
    group = type("Group", (PVGroup,), {"setting": pvproperty(value=0.0, record="ao"), **members})(
        ""
    )
    inputs = [getattr(group, name) for name in members]

    async def update(value: float) -> None:
        for each in inputs:
            await each.write(value)

    async def started(_: object) -> None:
        await run(update, ticking)

    await Context(group.pvdb).run(startup_hook=started)


async def softioc(count: int, ticking: bool, path: Path) -> None:
    from softioc import asyncio_dispatcher, builder
    from softioc import softioc as ioc

    builder.aOut("setting", initial_value=0.0, on_update=lambda _: None)
    inputs = [builder.aIn(f"pv{number}", **FIELDS) for number in range(count)]
    builder.LoadDatabase()
    ioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(asyncio.get_running_loop()), enable_pva=False)
    await run(setting_each(inputs), ticking)


async def base(count: int, ticking: bool, path: Path) -> None:
    from epicscorelibs import ioc

    ioc.start_ioc(str(path))
    await run(setting_each([]), ticking=False)


async def qsrv2(count: int, ticking: bool, path: Path) -> None:
    from epicscorelibs import ioc
    from pvxslibs.path import dbd_path

    dbd, library = [("pvxsIoc.dbd", dbd_path)], ["pvxslibs.lib.pvxsIoc"]
    ioc.start_ioc(str(path), extra_dbd_load=dbd, extra_dso_load=library)
    await run(setting_each([]), ticking=False)


SERVERS = {"phaseref": phaseref, "caproto": caproto, "softioc": softioc, "base": base}
SERVERS |= {"phaseref-pva": partial(phaseref, pva=True), "qsrv2": qsrv2}

if __name__ == "__main__":
    name, count, activity, path = sys.argv[1:]
    asyncio.run(SERVERS[name](int(count), activity == "tick", Path(path)))
