"""Reads a log of any format, and brings its values to picoseconds and kelvins."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ioc.analysis import units
from ioc.analysis.archiver import is_json, read_archiver
from ioc.analysis.camonitor import is_camonitor, read_camonitor
from ioc.analysis.log import Log, LogError, Options, Series
from ioc.analysis.table import read_table
from ioc.control.stability import Array
from ioc.text import TextError, read_text

MOST_BYTES = 2**29
_OUR_DELAYS = ("Error", "Correction", "OutOfLoop", "Setpoint", "TrueDelay", "Disturbance")


def read_log(path: Path, options: Options) -> Log:
    if options.temperature_file is None:
        return _read_file(path, options, temperature=False)
    log = _read_file(path, replace(options, temperature=None), temperature=False)
    other = replace(options, value=options.temperature, temperature=None, severity=None)
    second = _read_file(options.temperature_file, other, temperature=True)
    return replace(log, temperature=second.signal)


def _read_file(path: Path, options: Options, *, temperature: bool) -> Log:
    try:
        try:
            text = read_text(path, MOST_BYTES)
        except TextError as error:
            raise LogError(str(error)) from error
        if not text or text.isspace():
            raise LogError("is empty")
        if is_json(text):
            return read_archiver(text, options, temperature=temperature)
        if is_camonitor([line[:500] for line in text[:20_000].split("\n")[:100]]):
            return read_camonitor(text, options, temperature=temperature)
        return read_table(text, options, temperature=temperature)
    except LogError as error:
        error.path = path
        raise


def signal_unit(signal: Series, options: Options, notes: list[str]) -> str:
    unit = options.unit or signal.unit or units.split_unit(signal.name)[1]
    last = signal.name.rpartition(":")[2]
    if unit is None:
        unit = "deg" if "phase" in last.lower() else "ps"
        if last not in (*_OUR_DELAYS, "Phase"):
            notes.append(f"{signal.name} has no unit: taken as {unit}. --unit sets another.")
    if unit not in units.PICOSECONDS and unit not in units.TURNS:
        raise LogError(f"{signal.name} is in {unit}, which is no delay or phase; give --unit")
    return unit


def in_picoseconds(values: Array, unit: str, frequency_hz: float | None) -> tuple[Array, Array]:
    """The delays, and the turns that were added at each sample to unwrap a phase."""
    wraps = np.zeros(values.size)
    if unit in units.PICOSECONDS:
        return values * units.PICOSECONDS[unit], wraps
    if frequency_hz is None:
        raise LogError(
            f"a phase in {unit} needs its frequency, such as --frequency-hz 1.3e9; "
            "if it is a delay, give --unit ps"
        )
    turns = values * units.TURNS[unit]
    valid = np.flatnonzero(np.isfinite(turns))
    wraps[valid[1:]] = -np.rint(np.diff(turns[valid]))
    return (turns + wraps.cumsum()) * 1e12 / frequency_hz, wraps


def kelvins_per_unit(temperature: Series) -> float:
    unit = temperature.unit or "degc"
    if unit not in units.KELVINS and unit != "deg":
        raise LogError(f"{temperature.name} is in {unit}, which is no unit of temperature")
    return units.KELVINS.get(unit, 1.0)
