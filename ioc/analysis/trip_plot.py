"""One page with a post-mortem's readings and moves, over the states that the link was in."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ioc.analysis.trip import Trip
from ioc.text import printable

_SHADES = {"Holding": "#f6c6c0", "Fault": "#e0a0d8", "Acquiring": "#fbe7b2", "Locked": "#ffffff"}
_OTHER_STATE = "#dddddd"


def draw_trip(trip: Trip, path: Path) -> None:
    """The format follows the file's suffix."""
    cycles, changes = trip.cycles, trip.cycles.changes
    analysed = [trip.statistics.figures.name] if trip.statistics else []
    columns = cycles.telling(*analysed) or {"error_ps": np.full(cycles.times_s.size, np.nan)}
    page = Figure(figsize=(12, 1.5 + 1.25 * len(columns)), layout="constrained")
    page.suptitle(printable(cycles.title), parse_math=False, fontweight="bold", wrap=True)
    edges_s = [*(change.time_s for change in changes), cycles.times_s[-1]]
    spans = [(start_s, end_s - start_s) for start_s, end_s in pairwise(edges_s)]
    shades = [_SHADES.get(change.state, _OTHER_STATE) for change in changes]
    panels = page.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, columns.items(), strict=True):
        if spans:
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), color=shades)
        axes.axvline(0, color="black", lw=0.8, ls="--")
        axes.plot(cycles.times_s, values, ".-", color="#1f5f9f", lw=0.7, ms=2)
        axes.set_title(printable(name), loc="left", fontsize=10, pad=2, parse_math=False)
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
        axes.margins(x=0)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("Time from the trip (s)")
    states = {change.state: shade for change, shade in zip(changes, shades, strict=True)}
    keys = [Patch(facecolor=shade, edgecolor="grey") for shade in states.values()]
    legend = page.legend(keys, [*map(printable, states)], loc="outside lower center", ncols=8)
    for text in legend.get_texts():
        text.set_parse_math(False)
    page.savefig(path, dpi=120)
