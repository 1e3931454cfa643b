"""Fits feed-forward on logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ioc.analysis import units
from ioc.analysis.channels import choose_signal, matching, named
from ioc.analysis.formats import open_log
from ioc.analysis.log import Log, LogError, Options, Place, Series, blaming, listed, shown
from ioc.analysis.reading import in_period, in_picoseconds, signal_unit
from ioc.analysis.sampling import at_times, in_order
from ioc.analysis.summary import with_notes
from ioc.control.cleaning import find_outliers
from ioc.control.drift import Fit, Run, Score, fit

# As a link's thermometers read.
_TO_CELSIUS = {"degf": (5 / 9, -160 / 9), "k": (1.0, -273.15), "mk": (1e-3, -273.15)}


@dataclass(frozen=True)
class FitReport:
    fit: Fit
    runs: list[Run]
    test_runs: list[Run]
    test: Score | None
    gap_s: float | None
    notes: list[str]

    def as_json(self) -> dict[str, Any]:
        model, held_out = self.fit.model, self.fit.held_out
        figures = {
            "accepted": self.fit.accepted,
            "refusal": self.fit.refusal,
            "samples": sum(int(np.isfinite(run.error_ps).sum()) for run in self.runs),
            "held_out_gain": self.fit.gain,
            "held_out_before_ps": held_out and held_out.before_ps,
            "held_out_after_ps": held_out and held_out.after_ps,
            "block_gains": [block.gain for block in self.fit.blocks],
            "inputs": [
                {
                    "name": name,
                    "coefficient": each.coefficient,
                    "lag_s": each.lag_s,
                    "low": each.low,
                    "high": each.high,
                }
                for name, each in (model.inputs if model else {}).items()
            ],
            "unused": dict(self.fit.unused),
        }
        if self.test_runs:
            figures["test_gain"] = self.test.gain if self.test else 1.0
            figures["test_before_ps"] = self.test and self.test.before_ps
            figures["test_after_ps"] = self.test and self.test.after_ps
        return figures | {"notes": self.notes}

    def summary(self) -> str:
        result = self.fit
        lines = ["Accepted." if result.accepted else f"Refused: {result.refusal}.", ""]
        for label, score in (("Held-out gain", result.held_out), ("Test gain", self.test)):
            if score:
                rms = f"{score.before_ps:.4g} ps rms to {score.after_ps:.4g}"
                lines.append(f"{label:<16}{score.gain:.3g}, from {rms}")
        if result.blocks:
            lines.append(
                f"{'Held-out blocks':<16}{', '.join(f'{b.gain:.3g}' for b in result.blocks)}"
            )
        width = max(len(name) for name in ("Input", *self.runs[0].inputs))
        lines += [""] * bool(result.held_out)
        lines.append(f"{'Input':<{width}}  {'ps per unit':>11}  {'lag (s)':>7}  fitted range")
        for name, each in (result.model.inputs if result.model else {}).items():
            figures = f"{each.coefficient:>11.4g}  {each.lag_s:>7.0f}"
            lines.append(f"{name:<{width}}  {figures}  {each.low:.5g} to {each.high:.5g}")
        lines += [f"{name:<{width}}  not used: it {why}" for name, why in result.unused.items()]
        return with_notes(lines, self.notes)


def fit_files(
    places: Sequence[Place],
    inputs: Mapping[str, str],
    test_places: Sequence[Place],
    options: Options,
    gap_s: float | None = None,
) -> FitReport:
    """`inputs` gives the column or PV for each of the model's names. Raises LogError."""
    notes: list[str] = []
    runs = _read_runs(places, inputs, options, notes)
    whole = replace(options, from_s=None, to_s=None)
    test_runs = _read_runs(test_places, inputs, whole, notes) if test_places else []
    with blaming(places[0]):
        result = fit(runs, gap_s=gap_s)
        test = result.model.score(test_runs, gap_s) if result.model else None
    if result.model and test_runs:
        if test is None:
            cause = (
                f"has no time at which the error and {listed(list(result.model.inputs))} are known"
            )
            with blaming(test_places[0]):
                raise LogError(cause)
        for name, response in result.model.inputs.items():
            readings = np.concatenate([run.inputs[name] for run in test_runs])
            low, high = np.nanmin(readings), np.nanmax(readings)
            if not response.covers(low) or not response.covers(high):
                notes.append(
                    f"In the test, {name} leaves its fitted range: {low:.5g} to {high:.5g}."
                )
        if result.accepted and test.gain < 1:
            notes.append("The model makes the test worse. Do not use it.")
    return FitReport(result, runs, test_runs, test, gap_s, list(dict.fromkeys(notes)))


@dataclass(frozen=True)
class _File:
    place: Place
    error_ps: Series | LogError  # or why it has none
    inputs: dict[str, Series]
    names: list[str]


def _read_runs(
    places: Sequence[Place], inputs: Mapping[str, str], options: Options, notes: list[str]
) -> list[Run]:
    """One for each file that has the error. An input that it lacks comes from those that do not."""
    files = [_read_file(place, inputs, options, notes) for place in places]
    lacking = [file for file in files if isinstance(file.error_ps, LogError)]
    for file in lacking:
        if isinstance(file.error_ps, LogError) and (not file.inputs or len(lacking) == len(files)):
            raise file.error_ps
        notes.append(f"{file.place} gives only inputs.")
    runs: list[Run] = []
    first_name = None
    for file in files:
        if not isinstance(error := file.error_ps, Series):
            continue
        with blaming(file.place):
            first_name = first_name or error.name
            if not options.value and _stem(error.name) != _stem(first_name):
                raise LogError(f"has {error.name}, but another has {first_name}; give --value")
            if (repeats := _repeats(error, runs)).any():
                notes.append(f"{file.place}: {repeats.sum()} samples repeat another file's.")
                if not (error := error[~repeats]).time_s.size:
                    continue
            found = {}
            for name, column in inputs.items():
                sources = [file] if name in file.inputs else lacking
                if not (parts := [each.inputs[name] for each in sources if name in each.inputs]):
                    known = listed([n for each in (file, *lacking) for n in each.names])
                    cause = f"there is no column or PV {shown(column)}"
                    raise LogError(f"{cause}; choose with --input from {known}")
                parts.sort(key=lambda part: part.time_s[:1].tolist())
                found[name] = at_times(Series.joined(parts), error.time_s, options.hold_s)
        runs.append(Run(error.time_s, error.values, found))
    return runs


def _repeats(error: Series, runs: Sequence[Run]) -> NDArray[np.bool_]:
    """Where exports overlap, a held-out block would be scored by a model that had seen it.

    Runs that each count their time from zero share their times too, but not their values.
    """
    repeats = np.zeros(error.time_s.size, dtype=bool)
    for run in runs:
        _, own, other = np.intersect1d(error.time_s, run.time_s, return_indices=True)
        if own.size and np.array_equal(error.values[own], run.error_ps[other], equal_nan=True):
            repeats[own] = True
    return repeats


def _stem(name: str) -> str:
    return units.split_unit(name)[0]


def _read_file(
    place: Place, inputs: Mapping[str, str], options: Options, notes: list[str]
) -> _File:
    with open_log(place, options, [pv for pv in (options.value, *inputs.values()) if pv]) as log:
        log = _also_named(log, PurePath(place).name.partition(".")[0])
        chosen = {
            name: named(log, column, "--input")
            for name, column in inputs.items()
            if matching(log.channels, column)
        }
        error_ps: Series | LogError
        try:
            signal = [choose_signal(log, options.value, chosen.values())]
        except LogError as error:
            signal, error_ps, error.path = [], error, place
        if set(signal) & set(chosen.values()):
            raise LogError(f"{log.channels[signal[0]].name} cannot be both the value and an input")
        read = log.read([*signal, *chosen.values()]) if signal or chosen else []
        if signal:
            error_ps = _judged(_in_picoseconds(read.pop(0), log, options), options, log.notes)
        read = [_judged(series, options, log.notes) for series in read]
    notes += log.notes
    found = {name: _as_a_link_reads(series) for name, series in zip(chosen, read, strict=True)}
    return _File(place, error_ps, found, [each.name for each in log.channels if each.measured])


def _also_named(log: Log, stem: str) -> Log:
    """The archiver's CSV does not name its PV, so the file's name stands for that."""
    channels = [
        replace(each, aliases=(*each.aliases, stem)) if each.name == "value" else each
        for each in log.channels
    ]
    return replace(log, channels=channels)


def _in_picoseconds(signal: Series, log: Log, options: Options) -> Series:
    signal = in_period(signal, log.format, options, log.notes)
    unit = signal_unit(signal, replace(options, data="phase"), log.notes)
    return replace(signal, values=in_picoseconds(signal.values, unit, options.frequency_hz)[0])


def _judged(series: Series, options: Options, notes: list[str]) -> Series:
    """A sensor's glitch misleads a fit as much as the monitor's does."""
    time_s, values = in_order(series, [])
    if np.isfinite(values).sum() > 2:
        found = find_outliers(time_s, values)
        if options.remove_outliers and found.rows.size:
            values = values.copy()
            values[found.rows] = np.nan
            notes.append(f"Outliers left out of {series.name}: {found.rows.size}.")
        elif found.dominate:
            notes.append(f"{series.name} has large outliers. --remove-outliers leaves them out.")
    return Series(series.name, series.unit, time_s, values)


def _as_a_link_reads(series: Series) -> Series:
    if series.unit not in _TO_CELSIUS:
        return series
    scale, offset = _TO_CELSIUS[series.unit]
    return replace(series, unit="degc", values=series.values * scale + offset)
