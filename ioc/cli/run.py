"""phaseref run"""

import logging
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ioc.cli.arguments import (
    RUN_TIME_FAILURE,
    ConfigOrDemo,
    LinkNames,
    above_zero,
    fail,
    load_catalogue,
    load_ioc,
    load_servers,
)

if TYPE_CHECKING:
    from ioc.app.assembly import Ioc
    from ioc.app.servers import Servers
    from ioc.web import WebServer


def run(
    config: ConfigOrDemo = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="PHASEREF_STATE_DIR",
            help="Where settings and calibrations are saved; else under ~/.local/state/phaseref.",
        ),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(metavar="X", callback=above_zero, help="Run simulated links X times as fast."),
    ] = 1.0,
    links: LinkNames = None,
    acf: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Access rules, in place of access_file.")
    ] = None,
    pva: Annotated[
        bool | None,
        typer.Option("--pva/--no-pva", help="Also serve pvAccess; else as the key pva says."),
    ] = None,
    web: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST:]PORT",
            envvar="PHASEREF_WEB",
            help="Serve the read-only web page and /metrics; else as the key web says.",
        ),
    ] = None,
    no_web: Annotated[bool, typer.Option("--no-web", help="Serve no web page.")] = False,
    read_only: Annotated[bool, typer.Option("--read-only", help="Refuse every put.")] = False,
    put_log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append puts here, not to the log.")
    ] = None,
    log_format: Annotated[Literal["text", "json"], typer.Option(help="Of both logs.")] = "text",
) -> None:
    """Run the links and serve their PVs."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the IOC has something to undo
    import asyncio

    from drivers.visa import InUseError
    from ioc.app import logs
    from ioc.app.serving import serve
    from ioc.app.state.document import NewerFormat
    from ioc.app.state.folder import FolderInUse, StateFolder, default_folder
    from ioc.epics import ServerError

    ioc = load_ioc(config, links)
    if speed != 1 and (real := [name for name, unit in ioc.units.items() if not unit.simulation]):
        fail(f"--speed is for simulated links only, and {real[0]} is on instruments")
    if state_dir and os.path.lexists(state_dir) and not os.path.isdir(state_dir):  # noqa: PTH112
        fail(f"--state-dir: {state_dir} is not a folder")
    folder = StateFolder(state_dir or default_folder(ioc.config.prefix, ioc.config.ioc_name))
    servers = load_servers(ioc, acf, pva, read_only)
    page = None if no_web else _open_page(web, ioc, servers, folder.path)
    try:
        logs.start_logs(logs.LogFormat(log_format), put_log)
    except OSError as error:
        fail(f"--put-log: cannot write {put_log}: {error.strerror}")

    def ready() -> None:
        what = f"{len(ioc.database.records)} PVs of {', '.join(ioc.units)}, state in {folder.path}"
        if page:
            page.start()
            logging.getLogger("phaseref.web").info("The web page is at %s", page.url)
        servers.announce(what, hint=log_format == "text")

    try:
        if not asyncio.run(serve(ioc, servers, folder, speed, ready)):
            raise typer.Exit(RUN_TIME_FAILURE)
    except (FolderInUse, InUseError, ServerError) as error:
        fail(error, RUN_TIME_FAILURE)
    except NewerFormat as error:
        fail(error)


def _open_page(
    option: str | None, ioc: "Ioc", servers: "Servers", state_dir: Path
) -> "WebServer | None":
    """Take the web page's port if a page is wanted, or exit."""
    from ioc.config.address import parse_address
    from ioc.epics import ServerError

    try:
        address = ioc.config.web if option is None else parse_address(option)
    except ValueError as error:
        fail(f"--web: {error}")
    if address is None:
        return None
    from ioc.app.history import History
    from ioc.web import WebServer

    try:
        return WebServer(address, load_catalogue(ioc), servers.access, History(state_dir))
    except ServerError as error:
        fail(error, RUN_TIME_FAILURE)
