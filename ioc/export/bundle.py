"""The files of an export, by their paths within its folder."""

import json
from collections.abc import Sequence

from ioc.epics import render_database
from ioc.export.alarms import alarm_tree
from ioc.export.appliance import archive_request
from ioc.export.archiving import samplings
from ioc.export.catalogue import Catalogue
from ioc.export.panels import bob, scripts, ui
from ioc.export.panels.pages import all_pages
from ioc.export.reference import pv_reference

PHOEBUS_FOLDER = "phoebus"


def pydm_files(*catalogues: Catalogue) -> dict[str, str]:
    files = {f"{name}.ui": ui.render(page) for name, page in all_pages(*catalogues).items()}
    return files | {scripts.PYDM: scripts.source(scripts.PYDM)}


def panel_files(*catalogues: Catalogue) -> dict[str, str]:
    pages = all_pages(*catalogues).items()
    files = {f"{PHOEBUS_FOLDER}/{name}.bob": bob.render(page) for name, page in pages}
    return files | {f"pydm/{name}": text for name, text in pydm_files(*catalogues).items()}


def all_files(
    catalogues: Sequence[Catalogue], panels_url: str, alarm_config: str
) -> dict[str, str]:
    """Several IOCs share one overview, one alarm tree and one of each other file."""
    first, *others = catalogues
    entries = ",\n".join(f" {json.dumps(each)}" for each in archive_request(samplings(*catalogues)))
    return panel_files(*catalogues) | {
        "alarms.xml": alarm_tree(catalogues, panels_url, alarm_config),
        "archive.json": f"[\n{entries}\n]\n",
        "records.db": render_database(pv.record.definition for each in catalogues for pv in each),
        "pvs.md": pv_reference(first, (group for each in others for group in each.groups)),
    }
