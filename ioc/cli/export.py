"""phaseref export"""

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


def export(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    config: ConfigOrDemo = None,
    links: LinkNames = None,
    panels_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Where consoles find the .bob files, for the alarms' links; else DIR/phoebus.",
        ),
    ] = None,
) -> None:
    """Write panels, an alarm tree, an archive request, a database and a PV reference."""
    from ioc.export.bundle import PHOEBUS_FOLDER, all_files
    from ioc.export.folder import NotOurs, write_folder

    if panels_url is not None and not (panels_url.strip() and panels_url.isprintable()):
        fail("--panels-url: write it like https://opi.example.org/phaseref or /opt/opi/phaseref")
    catalogue = load_catalogue(load_ioc(config, links))
    files = all_files(catalogue, (panels_url or (out / PHOEBUS_FOLDER).absolute().as_uri()).strip())
    try:
        write_folder(out, files)
    except NotOurs as error:
        fail(error)
    except (FileExistsError, NotADirectoryError) as error:
        fail(f"--out: a file is in the way of the folder {error.filename}")
    except OSError as error:
        fail(f"--out: cannot write to {out}: {error.strerror}", RUN_TIME_FAILURE)
    pvs = list(catalogue)
    print(
        f"Wrote to {out}:",
        f"  phoebus/, pydm/  {sum(name.endswith('.bob') for name in files)} pages; open overview",
        f"  alarms.xml       {sum(bool(pv.guidance) for pv in pvs)} alarms",
        f"  archive.json     {sum(bool(pv.sampling) for pv in pvs)} archived PVs",
        f"  records.db       {len(pvs)} records, described in pvs.md",
        sep="\n",
    )
