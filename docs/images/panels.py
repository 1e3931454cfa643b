"""Renews the pictures of the panels, from the demo in PyDM: python -m docs.images.panels"""

import tempfile
from pathlib import Path

from PIL import Image

from ioc.app.assembly import Ioc
from ioc.export.bundle import pydm_files
from ioc.export.catalogue import Catalogue
from ioc.export.folder import write_folder
from tests.export.console import Console
from tests.support.ioc import RunningIoc

HERE = Path(__file__).parent
PAGES = {"overview": "overview", "operator": "operator-KEKB", "trips": "trips-KEKB"}


def fill_trends(ioc):
    """Five minutes, with a drift of the fibre and a loss of signal."""
    ioc.wait_for("IOC:LockedLinks", 4)
    for step in range(1, 16):
        ioc.run_cycles("KEKB", 200)
        ioc.put("KEKB:Sim:Disturbance", 0.15 * min(step, 20 - step))
        if step == 11:
            ioc.put("KEKB:Sim:Fault", "NoSignal")
            ioc.run_cycles("XFEL", 70)
            ioc.put("KEKB:Sim:Fault", "None")


def main():
    with tempfile.TemporaryDirectory() as name, RunningIoc(Path(name), prefix="PHR:") as ioc:
        folder = Path(name, "pages")
        write_folder(folder, pydm_files(Catalogue(Ioc.load(None))))
        fill_trends(ioc)
        with Console(ioc.env | {"QT_QPA_PLATFORM": "offscreen"}, folder / "log") as console:
            for picture, page in PAGES.items():
                path = HERE / f"panel-{picture}.png"
                console.open(folder / f"{page}.ui")
                assert console.unconnected() == console.empty_plots() == []
                console.photograph(path)
                Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


if __name__ == "__main__":
    main()
