"""phaseref panel"""

import os
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ioc.cli.arguments import (
    RUN_TIME_FAILURE,
    ConfigOrDemo,
    LinkNames,
    fail,
    load_catalogue,
    load_ioc,
)


def panel(
    config: ConfigOrDemo = None,
    links: LinkNames = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="Disable every control.")] = False,
) -> None:
    """Open the panels of a running IOC in PyDM."""
    from ioc.app.network import loopback_defaults
    from ioc.export import viewer
    from ioc.export.bundle import pydm_files
    from ioc.export.folder import write_folder
    from ioc.export.panels.navigation import OVERVIEW

    ioc = load_ioc(config, links)
    files = pydm_files(load_catalogue(ioc))
    if missing := viewer.what_is_missing(os.environ):
        fail(missing, RUN_TIME_FAILURE)
    os.environ.update(loopback_defaults(ioc.config, os.environ))
    with tempfile.TemporaryDirectory(prefix="phaseref-panels-") as folder:
        write_folder(Path(folder), files)
        viewer.show(Path(folder, f"{OVERVIEW}.ui"), read_only=read_only)
