"""Renews opi/ and docs/pvs.md in a checkout: `make generated`."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ioc.app.assembly import Ioc
from ioc.epics import Database, load_template
from ioc.export.bundle import panel_files
from ioc.export.catalogue import Catalogue, Group, describe
from ioc.export.folder import NotOurs, write_folder
from ioc.export.reference import pv_reference
from ioc.package_data import DEMO, TEMPLATES

OPI = TEMPLATES.parent / "opi"
REFERENCE = TEMPLATES.parent / "docs" / "pvs.md"
_PREFIXES = {"instrument": "PHR:IOC:<instrument>:", "emulator": "PHR:Emu:<instrument>:"}


def demo_reference(demo: Catalogue) -> str:
    return pv_reference(demo, _unused_templates(demo))


def _unused_templates(demo: Catalogue) -> Iterator[Group]:
    used = {Path(pv.record.definition.source.rpartition(":")[0]) for pv in demo}
    for path in sorted(set(TEMPLATES.glob("*.template")) - used):
        prefix = _PREFIXES.get(path.stem, "PHR:<link>:")
        records = Database(load_template(path, {"P": prefix})).records
        yield Group(path.stem, prefix, {each.name: describe(each, each.name) for each in records})


def main() -> None:
    os.environ.pop("IOC_NAME", None)  # the demo takes its name from it
    demo = Catalogue(Ioc.load(DEMO))
    try:
        write_folder(OPI, panel_files(demo))
    except NotOurs as error:
        sys.exit(str(error))
    REFERENCE.write_text(demo_reference(demo), encoding="utf-8")


if __name__ == "__main__":
    main()
