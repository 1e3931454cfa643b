"""phaseref export"""

import re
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

TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,242}")  # Kafka's rule, with room for "Command"


def export(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    configs: Configs = None,
    links: LinkNames = None,
    groups: Groups = None,
    panels_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Where consoles find the .bob files, for the alarms' links; else DIR/phoebus.",
        ),
    ] = None,
    alarm_config: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="The alarm server's configuration, which an import replaces whole."
        ),
    ] = "phaseref",
) -> None:
    """Write panels, an alarm tree, an archive request, a database and a PV reference."""
    from ioc.export.bundle import PHOEBUS_FOLDER, all_files
    from ioc.export.folder import NotOurs, write_folder

    if panels_url is not None and not (panels_url.strip() and panels_url.isprintable()):
        fail("--panels-url: write it like https://opi.example.org/phaseref or /opt/opi/phaseref")
    if not TOPIC.fullmatch(alarm_config):
        fail("--alarm-config: it names Kafka topics, so use only letters, digits and . _ -")
    catalogues = [*map(load_catalogue, load_site(configs, links, groups))]
    panels_url = (panels_url or (out / PHOEBUS_FOLDER).absolute().as_uri()).strip()
    files = all_files(catalogues, panels_url, alarm_config)
    try:
        write_folder(out, files)
    except NotOurs as error:
        fail(error)
    except (FileExistsError, NotADirectoryError) as error:
        fail(f"--out: a file is in the way of the folder {error.filename}")
    except OSError as error:
        fail(f"--out: cannot write to {out}: {error.strerror}", RUN_TIME_FAILURE)
    pvs = [pv for catalogue in catalogues for pv in catalogue]
    alarms = files["alarms.xml"].count("<pv ")
    print(
        f"Wrote to {out}:",
        f"  phoebus/, pydm/  {sum(name.endswith('.bob') for name in files)} pages; open overview",
        f"  alarms.xml       {alarms} alarms, for -config {alarm_config}",
        f"  archive.json     {sum(bool(pv.sampling) for pv in pvs)} archived PVs",
        f"  records.db       {len(pvs)} records, described in pvs.md",
        sep="\n",
    )
