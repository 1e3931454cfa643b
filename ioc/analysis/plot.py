"""One page with a log's record and its statistics, or with what a fit leaves of it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ioc.analysis.deviations import Deviation, Extreme
from ioc.analysis.fitting import FitReport
from ioc.analysis.report import Report
from ioc.control import stability
from ioc.control.drift.runs import means, unbroken

_DATA, _FIT, _GAP = "#1f5f9f", "#d9730d", "#dddddd"
_COLUMNS = 2000  # about the page's width in pixels
_MOST_DOTS = 5000


def draw(report: Report, path: Path) -> None:
    """The format follows the file's suffix."""
    figures = report.figures
    lower = [["allan", "time", "spectrum"], ["histogram", "temperature", "temperature"]]
    if figures.temperature is None:
        lower = [["allan", "time"], ["spectrum", "histogram"]]
    page = Figure(figsize=(12, 3.3 * (1 + len(lower))), layout="constrained")
    layout: list[Any] = [["record"] * len(lower[0]), *lower]
    panels = page.subplot_mosaic(layout)
    title = f"{figures.name}: {figures.rms_ps:.3g} ps rms, {figures.peak_to_peak_ps:.3g} ps p-p"
    page.suptitle(title, parse_math=False, fontweight="bold")
    _record(panels["record"], report)
    _histogram(panels["histogram"], report)
    _by_tau(panels["allan"], {"overlapping": figures.adev, "modified": figures.mdev})
    panels["allan"].set(xlabel="Averaging time τ (s)", ylabel="Allan deviation")
    _by_tau(panels["time"], {"TDEV": figures.tdev, "MTIE": figures.mtie})
    panels["time"].set(xlabel="Averaging time τ (s)", ylabel="Time error (ps)")
    if spectrum := [(point.frequency_hz, point.value) for point in figures.psd if point.value > 0]:
        panels["spectrum"].loglog(*zip(*spectrum, strict=True), color=_DATA)
    else:
        _excuse(panels["spectrum"])
    panels["spectrum"].set(xlabel="Frequency (Hz)", ylabel="Spectral density (ps²/Hz)")
    if "temperature" in panels:
        _temperature(panels["temperature"], report)
    for axes in panels.values():
        axes.grid(alpha=0.3)
        axes.tick_params("x", which="minor", labelbottom=False)
    page.savefig(path, dpi=120)


def draw_fit(report: FitReport, path: Path) -> None:
    """The error and what the model leaves of it, on the fitted record and on the test's."""
    result = report.fit
    records = {"Fitted": report.runs} | ({"Test": report.test_runs} if report.test_runs else {})
    page = Figure(figsize=(12, 0.5 + 3.3 * len(records)), layout="constrained")
    verdict = f"Accepted, with a held-out gain of {result.gain:.3g}"
    title = verdict if result.accepted else f"Refused: {result.refusal}"
    page.suptitle(title, parse_math=False, fontweight="bold", wrap=True)
    for row, (label, runs) in enumerate(records.items(), 1):
        axes = page.add_subplot(len(records), 1, row)
        pieces = unbroken(runs, result.model.inputs if result.model else (), report.gap_s)
        duration_s, start_s = sum(run.duration_s for run in pieces), 0.0
        unit, unit_s = _time_unit(duration_s)
        for run in pieces:
            curves = {"error": run.error_ps}
            if result.model:
                curves["left by the model"] = run.error_ps - result.model.replay_ps(run)
            width_s = duration_s / _COLUMNS
            time = (start_s + means(run.time_s, run.time_s - run.time_s[0], width_s)) / unit_s
            for (name, error_ps), colour in zip(curves.items(), (_DATA, _FIT), strict=False):
                shown_ps = means(run.time_s, error_ps - error_ps.mean(), width_s)
                axes.plot(time, shown_ps, color=colour, lw=0.8, label=None if start_s else name)
            if start_s:
                axes.axvline(start_s / unit_s, color="grey", lw=0.5, ls=":")
            start_s += run.duration_s
        joined = ", without the gap before each new zero" if len(pieces) > 1 else ""
        axes.set(title=label, xlabel=f"Time ({unit}){joined}", ylabel="From the mean (ps)")
        axes.margins(x=0)
        axes.grid(alpha=0.3)
        if pieces:
            axes.legend(loc="upper right")
    page.savefig(path, dpi=120)


def _time_unit(duration_s: float) -> tuple[str, int]:
    scales = (("d", 86400), ("h", 3600), ("min", 60))
    return next((scale for scale in scales if duration_s > 3 * scale[1]), ("s", 1))


def _record(axes: Axes, report: Report) -> None:
    """Each column of pixels shows its lowest and highest sample, so that no spike is lost."""
    values, duration_s = report.grid.values, report.figures.duration_s
    unit, unit_s = _time_unit(duration_s)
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


def _by_tau(axes: Axes, curves: Mapping[str, Sequence[Deviation | Extreme]]) -> None:
    for (label, points), colour in zip(curves.items(), (_DATA, _FIT), strict=True):
        if positive := [(point.tau_s, point.value) for point in points if point.value > 0]:
            axes.loglog(*zip(*positive, strict=True), "o-", color=colour, ms=3, label=label)
        if bars := [(p.tau_s, p.low, p.high) for p in points if isinstance(p, Deviation) and p.low]:
            taus_s, lows, highs = zip(*bars, strict=True)
            axes.vlines(taus_s, lows, highs, color=colour, lw=1)
    if axes.lines:
        axes.legend()
    else:
        _excuse(axes)


def _excuse(axes: Axes) -> None:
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
