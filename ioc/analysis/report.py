"""The figures of one log."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ioc.analysis.log import Log, LogError, Options, Series
from ioc.analysis.reading import in_picoseconds, kelvins_per_unit, read_log, signal_unit
from ioc.analysis.sampling import Grid, in_order, on_grid
from ioc.control import stability
from ioc.control.stability import Array

_FEWEST_SAMPLES = 3
_BANDS_A_DECADE = 20


@dataclass(frozen=True)
class Deviation:
    tau_s: float
    value: float
    terms: int
    interpolated: bool = False


@dataclass(frozen=True)
class Density:
    frequency_hz: float
    value: float  # ps²/Hz


@dataclass(frozen=True)
class TemperatureFit:
    name: str
    coefficient_ps_per_k: float
    r_squared: float
    span_k: float
    residual_rms_ps: float


@dataclass(frozen=True)
class Figures:
    """The fields are the keys of `--json`."""

    format: str
    name: str
    unit: str
    samples: int
    invalid_samples: int
    duration_s: float
    period_s: float
    gaps: int
    gap_s: float
    wraps: int
    mean_ps: float
    rms_ps: float
    peak_to_peak_ps: float
    fwhm_ps: float | None
    drift_ps_per_h: float | None
    adev: list[Deviation]
    psd: list[Density]
    temperature: TemperatureFit | None
    notes: list[str]


@dataclass(frozen=True)
class Report:
    figures: Figures
    grid: Grid
    delay_ps: Array  # what rms and FWHM were taken of
    against_temperature: tuple[Array, Array] | None  # kelvins from any zero, and ps

    def as_json(self) -> dict[str, Any]:
        return asdict(self.figures)


def analyse_file(path: Path, options: Options) -> Report:
    """Raises LogError, which names the file."""
    try:
        return _analyse(read_log(path, options), options)
    except LogError as error:
        error.path = error.path or path
        raise


def _analyse(log: Log, options: Options) -> Report:
    notes = list(log.notes)
    unit = signal_unit(log.signal, options, notes)
    time_s, values = _chosen_part(*in_order(log.signal, notes), options)
    valid = np.isfinite(values)
    if (samples := int(valid.sum())) < _FEWEST_SAMPLES:
        found = f"{log.signal.name} has {samples} valid samples of {values.size}"
        raise LogError(f"{found}; at least {_FEWEST_SAMPLES} are needed")
    delay_ps, wraps = in_picoseconds(values, unit, options.frequency_hz)
    grid = on_grid(time_s, delay_ps, options.period_s, options.hold_s, notes)
    # Where only changes were logged, a value counts for as long as it stood.
    weighted_ps = grid.values if options.hold_s else delay_ps
    if grid.gaps_s.size > samples / 20 and not options.hold_s and log.format != "csv":
        notes.append("Gaps are many. If only changes were logged, --hold-s fills them.")
    if unit.endswith(("deg", "rad")) and (grid.gaps_s.size or samples < values.size):
        notes.append("The phase is taken to move by less than half a turn in each gap.")
    pairs, fit = _temperature_fit(log.temperature, time_s, delay_ps, notes)
    drift = stability.fit_line((time_s - time_s[0]) / 3600, delay_ps)
    fwhm_ps = stability.gaussian_fwhm(weighted_ps)
    figures = Figures(
        format=log.format,
        name=log.signal.name,
        unit=unit,
        samples=samples,
        invalid_samples=values.size - samples,
        duration_s=float(time_s[-1] - time_s[0]),
        period_s=grid.period_s,
        gaps=grid.gaps_s.size,
        gap_s=float(grid.gaps_s.sum()),
        wraps=int(np.count_nonzero(wraps)),
        mean_ps=float(np.nanmean(weighted_ps)),
        rms_ps=stability.rms(weighted_ps),
        peak_to_peak_ps=stability.peak_to_peak(delay_ps),
        fwhm_ps=fwhm_ps if math.isfinite(fwhm_ps) else None,
        drift_ps_per_h=drift.slope if drift else None,
        adev=_deviations(grid),
        psd=_densities(grid),
        temperature=fit,
        notes=notes,
    )
    return Report(figures, grid, weighted_ps, pairs)


def _chosen_part(time_s: Array, values: Array, options: Options) -> tuple[Array, Array]:
    elapsed_s = time_s - time_s[:1]
    last_s = math.inf if options.to_s is None else options.to_s
    chosen = (elapsed_s >= (options.from_s or 0)) & (elapsed_s <= last_s)
    if time_s.size and not chosen.any():
        raise LogError(f"has no sample between --from-s and --to-s; it lasts {elapsed_s[-1]:g} s")
    return time_s[chosen], values[chosen]


def _deviations(grid: Grid) -> list[Deviation]:
    """A power of ten that is no whole number of periods is interpolated between its neighbours."""
    period_s = grid.period_s
    found = {}
    for tau_s in stability.tau_ladder(period_s, (grid.values.size - 1) // 2 * period_s):
        lag = tau_s / period_s
        between = math.log10(tau_s) % 1 == 0 and abs(lag - round(lag)) > 1e-6
        lags = [math.floor(lag), math.ceil(lag)] if between else [round(lag)]
        points = stability.allan_deviation(grid.values, period_s, [n * period_s for n in lags])
        if len(points) == 2:
            # Deviation × tau changes far more slowly with tau than the deviation does.
            taus_s, products = zip(*((p.tau_s, p.value * p.tau_s) for p in points), strict=True)
            value = float(np.interp(tau_s, taus_s, products)) / tau_s
            found[tau_s] = Deviation(tau_s, value, points[1].terms, interpolated=True)
        elif points:
            found[points[0].tau_s] = Deviation(*points[0])
    return [found[tau_s] for tau_s in sorted(found)]


def _densities(grid: Grid) -> list[Density]:
    """Averaged in bands of equal ratio, which keeps the power and makes the list short."""
    frequencies_hz, density = stability.spectral_density(grid.values, grid.period_s)
    bands = np.floor(_BANDS_A_DECADE * np.log10(np.arange(1, density.size + 1)))
    return [
        Density(float(frequencies_hz[bands == band].mean()), float(density[bands == band].mean()))
        for band in np.unique(bands)
    ]


def _temperature_fit(
    temperature: Series | None, time_s: Array, delay_ps: Array, notes: list[str]
) -> tuple[tuple[Array, Array] | None, TemperatureFit | None]:
    if temperature is None:
        return None, None
    own_time_s, warmth = in_order(temperature, [])
    if not np.array_equal(own_time_s, time_s):
        warmth = (
            np.interp(time_s, own_time_s, warmth, left=np.nan, right=np.nan)
            if warmth.size
            else np.full(time_s.size, np.nan)
        )
    both = np.isfinite(warmth) & np.isfinite(delay_ps)
    warmth_k, delay_ps = warmth[both] * kelvins_per_unit(temperature), delay_ps[both]
    line = stability.fit_line(warmth_k, delay_ps)
    if line is None:
        why = "never changes" if both.sum() > 2 else "has no readings at the signal's times"
        notes.append(f"There is no temperature coefficient: {temperature.name} {why}.")
        return None, None
    fit = TemperatureFit(
        temperature.name,
        line.slope,
        line.r_squared,
        stability.peak_to_peak(warmth_k),
        stability.rms(delay_ps - line.slope * warmth_k),
    )
    return (warmth_k, delay_ps), fit
