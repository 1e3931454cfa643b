"""phaseref check"""

from typing import TYPE_CHECKING, Annotated

import typer

from ioc.cli.arguments import (
    RUN_TIME_FAILURE,
    ConfigFile,
    check_servers,
    fail,
    load_catalogue,
    load_ioc,
)

if TYPE_CHECKING:
    from ioc.app.assembly import Ioc


def check(
    config: ConfigFile,
    connect: Annotated[
        bool,
        typer.Option(
            "--connect",
            help="Also identify each instrument, and measure each sensor. Nothing is moved.",
        ),
    ] = False,
    seconds: Annotated[
        float,
        typer.Option(
            metavar="S",
            min=0,
            max=600,
            help="How long --connect measures. With 0, it sets nothing up.",
        ),
    ] = 3.0,
    pva: Annotated[
        bool | None,
        typer.Option("--pva/--no-pva", help="As for run; else as the key pva says."),
    ] = None,
) -> None:
    """Check a configuration, with its templates and access rules."""
    ioc = load_ioc(config)
    load_catalogue(ioc)
    check_servers(ioc, pva)
    for name, entry in ioc.config.links.items():
        settings = entry.settings
        where = "simulated" if entry.backend == "sim" else "on instruments"
        frequency_mhz = settings.frequency_hz / 1e6
        print(f"{name}: {settings.kind}, {settings.method}, {frequency_mhz:.9g} MHz, {where}")
    print(f"{config} is valid: {len(ioc.database.records)} PVs", flush=True)
    if connect and (missing := _connect(ioc, seconds)):
        fail(f"Not identified: {', '.join(missing)}", RUN_TIME_FAILURE)


def _connect(ioc: "Ioc", duration_s: float) -> list[str]:
    """Returns the instruments that were not identified."""
    import asyncio
    import logging

    from ioc.app.commissioning import report

    async def identify_and_measure() -> list[str]:
        try:
            answers = await ioc.instruments.identify_all()
            for name, answer in answers.items():
                cause = str(answer).removeprefix(f"{name}: ")
                text = answer if isinstance(answer, str) else f"FAILED: {cause}"
                print(f"{name}: {text}", flush=True)
            missing = [name for name, answer in answers.items() if not isinstance(answer, str)]
            if duration_s > 0 and set(ioc.instruments.in_use()) - set(missing):
                print("", *report(ioc.config, await ioc.instruments.survey(duration_s)), sep="\n")
            return missing
        finally:
            await ioc.instruments.close()

    logging.disable()  # each failure is printed
    return asyncio.run(identify_and_measure())
