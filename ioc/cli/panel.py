"""phaseref panel"""

import os
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ioc.cli.arguments import (
    RUN_TIME_FAILURE,
    LinkNames,
    fail,
    load_catalogue,
)
from ioc.cli.site import Configs, Groups, load_site

NAME_SERVERS = "EPICS_CA_NAME_SERVERS"


def panel(
    configs: Configs = None,
    links: LinkNames = None,
    groups: Groups = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="Disable every control.")] = False,
) -> None:
    """Open the panels of a running IOC in PyDM."""
    from ioc.app.network import loopback_defaults
    from ioc.app.presence import name_servers
    from ioc.export import viewer
    from ioc.export.bundle import pydm_files
    from ioc.export.folder import write_folder
    from ioc.export.panels.navigation import OVERVIEW

    iocs = load_site(configs, links, groups)
    files = pydm_files(*map(load_catalogue, iocs))
    if missing := viewer.what_is_missing(os.environ):
        fail(missing, RUN_TIME_FAILURE)
    defaults = [loopback_defaults(each.config, os.environ) for each in iocs]
    os.environ.update(defaults[0] if all(defaults) else {})
    if local := name_servers(iocs):
        os.environ[NAME_SERVERS] = " ".join([*os.environ.get(NAME_SERVERS, "").split(), *local])
    with tempfile.TemporaryDirectory(prefix="phaseref-panels-") as folder:
        write_folder(Path(folder), files)
        viewer.show(Path(folder, f"{OVERVIEW}.ui"), read_only=read_only)
