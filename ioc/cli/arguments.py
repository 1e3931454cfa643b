"""The arguments that commands share, and how a command fails."""

import math
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from ioc.app.assembly import Ioc
    from ioc.app.servers import Servers
    from ioc.export.catalogue import Catalogue

RUN_TIME_FAILURE = 1
BAD_INPUT = 2
PLOT_TYPES = (".png", ".svg", ".pdf")

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML configuration.")]
ConfigOrDemo = Annotated[
    Path | None, typer.Argument(metavar="[CONFIG]", help="A YAML configuration; else the demo.")
]
LinkNames = Annotated[
    str | None, typer.Option("--links", metavar="A,B", help="Only these of its links.")
]


def fail(message: object, exit_code: int = BAD_INPUT) -> NoReturn:
    print(message, file=sys.stderr)
    raise typer.Exit(exit_code)


def above_zero(number: float | None) -> float | None:
    if number is not None and not 0 < number < math.inf:
        raise typer.BadParameter("must be a number above 0")
    return number


def link_names(links: str | None) -> list[str]:
    names = [name.strip() for name in (links or "").split(",") if name.strip()]
    if links is not None and not names:
        fail("--links: names no link; write it like --links KEKB,XFEL")
    return names


def load_ioc(
    config: Path | None, links: str | None = None, environ: Mapping[str, str] = os.environ
) -> "Ioc":
    """Build an IOC without starting it, or exit with what is wrong."""
    from ioc.app.assembly import Ioc
    from ioc.config import ConfigError
    from ioc.epics import TemplateError

    try:
        return Ioc.load(config, link_names(links), environ)
    except (ConfigError, TemplateError) as error:
        fail(error)


def load_servers(
    ioc: "Ioc", acf: Path | None = None, pva: bool | None = None, read_only: bool = False
) -> "Servers":
    """Read the access rules and build the servers without starting them, or exit."""
    from ioc.app.servers import Servers
    from ioc.epics import AccessError, ServerError

    try:
        return Servers(ioc, acf=acf, pva=pva, read_only=read_only)
    except (AccessError, ServerError) as error:
        fail(error)


def check_servers(ioc: "Ioc", pva: bool | None = None) -> None:
    """Print the warnings that `run` would log at its start, or exit with what would stop it."""
    from ioc.epics import ServerError

    try:
        for warning in load_servers(ioc, pva=pva).warnings():
            print(f"Warning: {warning}", file=sys.stderr)
    except ServerError as error:
        fail(error)


def load_catalogue(ioc: "Ioc") -> "Catalogue":
    """Read the records' tags, or exit with the one that is malformed."""
    from ioc.epics import TemplateError
    from ioc.export.catalogue import Catalogue

    try:
        return Catalogue(ioc)
    except TemplateError as error:
        fail(error)
