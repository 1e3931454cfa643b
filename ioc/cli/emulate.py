"""phaseref emulate"""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ioc.cli.arguments import RUN_TIME_FAILURE, ConfigFile, LinkNames, fail, load_ioc


def emulate(
    config: ConfigFile,
    links: LinkNames = None,
    sim_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            min=1,
            max=65535,
            help="Serve PVs on 127.0.0.1:PORT that disturb the plants and upset the instruments.",
        ),
    ] = None,
    command_log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append each command, as a line of JSON.")
    ] = None,
) -> None:
    """Stand in for a configuration's instruments, on loopback, in their own wire protocols."""
    import asyncio
    from dataclasses import replace

    from drivers.emulators import EmulationError, PortError
    from ioc.app.emulation import Emulation
    from ioc.epics import ServerError, TemplateError

    ioc = load_ioc(config, links)
    used = {name: ioc.config.instruments[name] for name in ioc.instruments.in_use()}
    if not used:
        fail(f"{config}: no link is on instruments, so there is nothing to emulate")

    def ready() -> None:
        bench = emulation.bench
        for name, server in bench.servers.items():
            print(f"{name}: {used[name].driver} at {server.resource}")
        for note in (*(f"{name}: {why}" for name, why in bench.skipped.items()), *bench.notes):
            print(f"Not emulated: {note}")
        print(f"Emulating {len(bench.servers)} instruments", flush=True)

    with ExitStack() as stack:
        try:
            log = stack.enter_context(command_log.open("a")) if command_log else None
        except OSError as error:
            fail(f"--command-log: cannot write {command_log}: {error.strerror}")
        try:
            emulation = Emulation(replace(ioc.config, instruments=used), log)
            asyncio.run(emulation.serve(sim_port, ready))
        except (PortError, ServerError) as error:
            fail(f"{config}: {error}", RUN_TIME_FAILURE)
        except (EmulationError, TemplateError) as error:
            fail(f"{config}: {error}")
