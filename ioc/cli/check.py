"""phaseref check"""

from typing import TYPE_CHECKING, Annotated

import typer

from ioc.cli.arguments import RUN_TIME_FAILURE, ConfigFile, fail, load_catalogue, load_ioc

if TYPE_CHECKING:
    from drivers.visa import Instruments


def check(
    config: ConfigFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also identify each instrument. Nothing is moved.")
    ] = False,
) -> None:
    """Check a configuration, with its templates and access rules."""
    from ioc.epics import AccessError, AccessRules

    ioc = load_ioc(config)
    load_catalogue(ioc)
    if ioc.config.access_file:
        try:
            AccessRules.load(ioc.config.access_file)
        except AccessError as error:
            fail(error)
    for name, entry in ioc.config.links.items():
        settings = entry.settings
        where = "simulated" if entry.backend == "sim" else "on instruments"
        frequency_mhz = settings.frequency_hz / 1e6
        print(f"{name}: {settings.kind}, {settings.method}, {frequency_mhz:.9g} MHz, {where}")
    print(f"{config} is valid: {len(ioc.database.records)} PVs", flush=True)
    if connect and (missing := _identify(ioc.instruments)):
        fail(f"Not identified: {', '.join(missing)}", RUN_TIME_FAILURE)


def _identify(instruments: "Instruments") -> list[str]:
    import asyncio
    import logging

    from drivers.roles import DeviceError

    async def ask() -> dict[str, str | DeviceError]:
        try:
            return await instruments.identify_all()
        finally:
            await instruments.close()

    logging.disable()  # each failure is printed below
    answers = asyncio.run(ask())
    for name, answer in answers.items():
        cause = str(answer).removeprefix(f"{name}: ")
        print(f"{name}: {answer}" if isinstance(answer, str) else f"{name}: FAILED: {cause}")
    return [name for name, answer in answers.items() if not isinstance(answer, str)]
