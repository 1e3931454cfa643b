"""The files of an export, by their paths within its folder."""

import json

from ioc.epics import render_database
from ioc.export.alarms import alarm_tree
from ioc.export.appliance import archive_request
from ioc.export.archiving import samplings
from ioc.export.catalogue import Catalogue
from ioc.export.panels import bob, pages, ui
from ioc.export.reference import pv_reference

PHOEBUS_FOLDER = "phoebus"
PYDM_FOLDER = "pydm"


def panel_files(catalogue: Catalogue) -> dict[str, str]:
    files = {}
    for name, page in pages.all_pages(catalogue).items():
        files[f"{PHOEBUS_FOLDER}/{name}.bob"] = bob.render(page)
        files[f"{PYDM_FOLDER}/{name}.ui"] = ui.render(page)
    return files


def all_files(catalogue: Catalogue, panels_url: str) -> dict[str, str]:
    entries = ",\n".join(f" {json.dumps(each)}" for each in archive_request(samplings(catalogue)))
    return panel_files(catalogue) | {
        "alarms.xml": alarm_tree(catalogue, panels_url),
        "archive.json": f"[\n{entries}\n]\n",
        "records.db": render_database(pv.record.definition for pv in catalogue),
        "pvs.md": pv_reference(catalogue),
    }
