"""One page with a log's record, histogram, Allan deviation, spectrum and temperature fit."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ioc.analysis.report import Report
from ioc.control import stability

_DATA, _FIT, _GAP = "#1f5f9f", "#d9730d", "#dddddd"
_COLUMNS = 2000  # about the page's width in pixels
_MOST_DOTS = 5000


def draw(report: Report, path: Path) -> None:
    """The format follows the file's suffix."""
    figures = report.figures
    lower = [["allan", "spectrum"], ["histogram", "temperature"]]
    if figures.temperature is None:
        lower = [["allan", "spectrum", "histogram"]]
    page = Figure(figsize=(12, 3.3 * (1 + len(lower))), layout="constrained")
    layout: list[Any] = [["record"] * len(lower[0]), *lower]
    panels = page.subplot_mosaic(layout)
    title = f"{figures.name}: {figures.rms_ps:.3g} ps rms, {figures.peak_to_peak_ps:.3g} ps p-p"
    page.suptitle(title, parse_math=False, fontweight="bold")
    _record(panels["record"], report)
    _histogram(panels["histogram"], report)
    _log_log(panels["allan"], [(point.tau_s, point.value) for point in figures.adev], "o-")
    panels["allan"].set(xlabel="Averaging time τ (s)", ylabel="Overlapping Allan deviation")
    _log_log(panels["spectrum"], [(point.frequency_hz, point.value) for point in figures.psd], "-")
    panels["spectrum"].set(xlabel="Frequency (Hz)", ylabel="Spectral density (ps²/Hz)")
    if "temperature" in panels:
        _temperature(panels["temperature"], report)
    for axes in panels.values():
        axes.grid(alpha=0.3)
    page.savefig(path, dpi=120)


def _record(axes: Axes, report: Report) -> None:
    """Each column of pixels shows its lowest and highest sample, so that no spike is lost."""
    values, duration_s = report.grid.values, report.figures.duration_s
    scales = (("d", 86400), ("h", 3600), ("min", 60))
    unit, unit_s = next((scale for scale in scales if duration_s > 3 * scale[1]), ("s", 1))
    starts = np.arange(0, values.size, max(1, values.size // _COLUMNS))
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    time = starts * report.grid.period_s / unit_s
    axes.plot(time.repeat(2), np.column_stack([low, high]).ravel(), ".-", c=_DATA, lw=0.6, ms=1)
    edges = np.flatnonzero(np.diff(np.isnan(low), prepend=False, append=False)).reshape(-1, 2)
    if edges.size:
        spans = [(time[first], (end - first) * time[1]) for first, end in edges]
        across = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=across, color=_GAP, label="gap or invalid")
        axes.legend(loc="upper right")
    axes.set(xlabel=f"Time ({unit})", ylabel="Delay (ps)")
    axes.margins(x=0)


def _log_log(axes: Axes, points: list[tuple[float, float]], style: str) -> None:
    if positive := [point for point in points if point[1] > 0]:
        axes.loglog(*zip(*positive, strict=True), style, color=_DATA, ms=4)
    else:
        axes.text(0.5, 0.5, "too few or constant samples", ha="center", transform=axes.transAxes)


def _histogram(axes: Axes, report: Report) -> None:
    counts, edges = stability.histogram(report.delay_ps)
    axes.stairs(counts, edges, fill=True, color=_DATA, alpha=0.7)
    if fit := stability.fit_gaussian(report.delay_ps):
        height, centre, sigma = fit
        delays = np.linspace(edges[0], edges[-1], 300)
        label = f"FWHM {report.figures.fwhm_ps:.3g} ps"
        axes.plot(
            delays, height * np.exp(-0.5 * ((delays - centre) / sigma) ** 2), _FIT, label=label
        )
        axes.legend(loc="upper right")
    axes.set(xlabel="Delay (ps)", ylabel="Samples", ylim=(0, 1.25 * counts.max()))


def _temperature(axes: Axes, report: Report) -> None:
    fit, pairs = report.figures.temperature, report.against_temperature
    if fit is None or pairs is None:
        return
    change_k, delay_ps = pairs[0] - pairs[0].mean(), pairs[1]
    some = slice(None, None, max(1, change_k.size // _MOST_DOTS))
    axes.plot(change_k[some], delay_ps[some], ".", color=_DATA, ms=2, alpha=0.5, rasterized=True)
    ends = np.array([change_k.min(), change_k.max()])
    label = f"{fit.coefficient_ps_per_k:.3g} ps/K, r² = {fit.r_squared:.3f}"
    axes.plot(ends, delay_ps.mean() + fit.coefficient_ps_per_k * ends, _FIT, label=label)
    axes.set_xlabel(f"{fit.name}, from its mean (K)", parse_math=False)
    axes.set_ylabel("Delay (ps)")
    axes.legend(loc="upper left" if fit.coefficient_ps_per_k > 0 else "upper right")
