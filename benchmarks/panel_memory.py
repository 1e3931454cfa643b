"""Does `phaseref panel` grow with each change of page? Runs it offscreen against the demo.

python -m benchmarks.panel_memory [--changes N]
"""

import argparse
import tempfile
from pathlib import Path

from ioc.app.assembly import Ioc
from ioc.export.bundle import pydm_files
from ioc.export.catalogue import Catalogue
from ioc.export.folder import write_folder
from tests.export.console import Console
from tests.support.ioc import RunningIoc

TOUR = (
    *(step for link in ("KEKB", "XFEL", "AWAKE") for step in (link, "Expert", "Trips", "Overview")),
    *("FAIR", "B07", "Expert", "B13", "Trips", "Overview", "IOC", "Overview"),
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--changes", type=int, default=200, help="after a first tour")
    tours = parser.parse_args().changes // len(TOUR)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_folder(folder / "pages", pydm_files(Catalogue(Ioc.load(None))))
        with (
            RunningIoc(folder, prefix="PHR:") as ioc,
            Console(ioc.env | {"QT_QPA_PLATFORM": "offscreen"}, folder / "console.log") as console,
        ):
            console.open(folder / "pages" / "overview.ui")
            print("Changes  Resident MB  Widgets")
            for tour in range(tours + 1):
                for step in TOUR:
                    console.follow(step)
                    assert console.unconnected() == []
                held = console.holdings()
                print(f"{tour * len(TOUR):7}  {held['resident_mb']:11.1f}  {held['widgets']:7}")
            assert "Traceback" not in console.log, console.log


if __name__ == "__main__":
    main()
