"""One meter is switched between the fibres, and a DDS at each end takes the delay off."""

from ioc.export.panels import cards, style
from ioc.export.panels.diagrams.sketch import Sketch
from ioc.export.panels.widgets import Box, Jump

BUS_X, FIRST_Y = 356, 42
_WIDTH = 92
# The key, the title and the left edge of each value along a branch.
_ALONG = (
    ("level_db", "Return level", 372),
    ("fibre_ps", "Fibre drift", 480),
    ("correction_ps", "DDS correction", 588),
)
_AT_END = (("state", "State", _WIDTH), ("error_ps", "Error", _WIDTH), ("reason", "Reason", 272))
_END_X = 702


def draw(s: Sketch) -> None:
    clocks = s.block(270, 58, "Clocks")
    meter = s.block(84, 130, "Meter: round time", "round_s")
    switch = s.block(clocks.x, meter.y, "Switch", "switch.readback")
    reflector = s.block(clocks.x, 210, "Reflector", "reflector_level_db")
    s.chain(meter, switch)
    s.wire(switch.bottom, reflector.top)
    s.wire(clocks.right, (BUS_X, clocks.y))
    s.wire(switch.right, (BUS_X, switch.y))
    s.reading(meter.x, 208, "Worst branch", "worst_branch")
    s.reading(meter.x, 264, "Branches locked", "locked_branches")
    s.reading(clocks.x, 264, "Branches enabled", "enabled_branches")

    branches = s.group.branches
    last_y = FIRST_Y + style.ROW_PITCH * (len(branches) - 1)
    s.wire((BUS_X, FIRST_Y), (BUS_X, max(last_y, switch.y)), arrow=False)
    name_width = max([76, *(style.text_width(branch.name) + 16 for branch in branches)])
    columns = [(key, title, x, _WIDTH) for key, title, x in _ALONG]
    x = _END_X + name_width + 4
    for key, title, width in _AT_END:
        columns.append((key, title, x, width))
        x += width + 4
    s.note(_END_X + name_width // 2, FIRST_Y - 22, "End point")
    for key, title, x, width in columns:
        if any(key in branch.pvs for branch in branches):
            s.note(x + width // 2, FIRST_Y - 22, title)
    for at, branch in enumerate(branches):
        y = FIRST_Y + at * style.ROW_PITCH
        top = y - style.ROW // 2
        s.wire((BUS_X, y), (_END_X, y))
        page = s.branch_pages[branch.name]
        s.sheet.add(Jump(Box(_END_X, top, name_width), branch.name, page, branch.name))
        for key, _, x, width in columns:
            if pv := branch.pvs.get(key):
                s.sheet.add(cards.value(Box(x, top, width), pv))
