"""The signal paths. A kind without a drawing here gets tiles of its "Signal path" records."""

from collections.abc import Mapping

from ioc.export.catalogue import LinkGroup
from ioc.export.panels.cards import is_curve
from ioc.export.panels.diagrams import delayline, interferometer, star, wdm
from ioc.export.panels.diagrams.sketch import TITLE, WIDTH, Sketch
from ioc.export.panels.widgets import Sheet

__all__ = ["TITLE", "signal_path"]

_DRAWINGS = {
    "wdm": wdm.draw,
    "interferometer": interferometer.draw,
    "delayline": delayline.draw,
    "star": star.draw,
}
_TILES_IN_A_ROW = 4


def signal_path(link: LinkGroup, branch_pages: Mapping[str, str]) -> Sheet | None:
    sketch = Sketch(link.group, branch_pages)
    _DRAWINGS.get(link.kind, _tiles)(sketch)
    return sketch.framed()


def _tiles(sketch: Sketch) -> None:
    pvs = [pv for pv in sketch.group.pvs.values() if pv.section == TITLE and not is_curve(pv)]
    pitch = WIDTH // _TILES_IN_A_ROW
    for at, pv in enumerate(pvs):
        row, column = divmod(at, _TILES_IN_A_ROW)
        x, y = pitch * column + pitch // 2, 58 + 62 * row
        sketch.block(x, y, pv.description, pv.key, width=pitch - 20)
