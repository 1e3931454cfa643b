"""Reads a log's signal and temperature, and brings their values to picoseconds and kelvins."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ioc.analysis import units
from ioc.analysis.channels import choose_signal, choose_temperature
from ioc.analysis.formats import open_log
from ioc.analysis.log import LogError, Options, Place, Series
from ioc.analysis.sampling import in_order
from ioc.control.stability import Array, some_of

_OUR_DELAYS = ("Error", "Correction", "OutOfLoop", "Setpoint", "TrueDelay", "Disturbance")
_FROM_EPICS = ("archiver", "camonitor", "phoebus")
_LEAST_PS = 1e-4  # values that stay under this are in seconds


@dataclass(frozen=True)
class Reading:
    format: str
    signal: Series
    temperature: Series | None
    notes: list[str]


def read_log(place: Place, options: Options) -> Reading:
    apart = options.temperature_file
    pvs = [pv for pv in (options.value, None if apart else options.temperature) if pv]
    with open_log(place, options, pvs) as log:
        chosen = [choose_signal(log, options.value)]
        if (
            not apart
            and (warm := choose_temperature(log, options.temperature, *chosen)) is not None
        ):
            chosen.append(warm)
        signal, *others = log.read(chosen)
        signal = in_period(signal, log.format, options, log.notes)
    if apart:
        own = replace(options, value=options.temperature, severity=None, period_s=None)
        with open_log(apart, own, [own.value] if own.value else []) as second:
            others = second.read([choose_temperature(second, options.temperature, None) or 0])
        log.notes.extend(f"{apart}: {note}" for note in second.notes if note not in log.notes)
    return Reading(log.format, signal, others[0] if others else None, log.notes)


def in_period(signal: Series, format: str, options: Options, notes: list[str]) -> Series:
    """In order of time, and only the part that is asked for."""
    time_s, values = in_order(signal, notes)
    # A monitor and an archive both begin with a PV's last update, however long ago that was.
    if format in _FROM_EPICS and time_s.size > 3:
        lead_s, usual_s = time_s[1] - time_s[0], np.percentile(np.diff(time_s[1:10_000]), 90)
        if lead_s > max(10 * usual_s, options.hold_s or 0):
            notes.append(f"The first sample is {lead_s:g} s older than the rest, and is left out.")
            time_s, values = time_s[1:], values[1:]
    whole = Series(signal.name, signal.unit, time_s, values)
    if not time_s.size or not (options.from_s or options.to_s):
        return whole
    elapsed_s = time_s - time_s[0]
    first = int(np.searchsorted(elapsed_s, options.from_s or 0))
    if first >= (end := int(np.searchsorted(elapsed_s, options.to_s or np.inf, "right"))):
        raise LogError(f"has no sample between --from-s and --to-s; it lasts {elapsed_s[-1]:g} s")
    return whole[first:end]


def signal_unit(signal: Series, options: Options, notes: list[str]) -> str:
    """Of a delay, a phase or a frequency."""
    unit = options.unit or signal.unit or units.split_unit(signal.name)[1]
    last = units.bare(signal.name).rpartition(":")[2]
    is_frequency = options.data == "frequency" or (
        options.data is None
        and (unit in units.FREQUENCIES if unit else bool(re.search("(?i)freq", last)))
    )
    if unit is None:
        some = some_of(signal.values[np.isfinite(signal.values)])
        if is_frequency:
            unit = "hz" if _is_carrier(some) else "fraction"
        elif _is_tiny(some) and last not in _OUR_DELAYS:
            unit = "s"
        else:
            unit = "deg" if "phase" in last.lower() else "ps"
        if last not in _OUR_DELAYS and (last, unit) != ("Phase", "deg"):
            notes.insert(0, f"{signal.name} has no unit: taken as {unit}. --unit sets another.")
    if unit not in (units.FREQUENCIES if is_frequency else (*units.PICOSECONDS, *units.TURNS)):
        kind = "frequency" if is_frequency else "delay or phase"
        raise LogError(f"{signal.name} is in {unit}, which is no {kind}; give --unit")
    return unit


def in_picoseconds(values: Array, unit: str, frequency_hz: float | None) -> tuple[Array, int]:
    """The delays, and how many wraps of a phase were undone."""
    if unit in units.PICOSECONDS:
        return (values if unit == "ps" else values * units.PICOSECONDS[unit]), 0
    if frequency_hz is None:
        raise LogError(
            f"a phase in {unit} needs its frequency, such as --frequency-hz 1.3e9; "
            "if it is a delay, give --unit ps"
        )
    turns, wraps = values * units.TURNS[unit], np.zeros(values.size)
    valid = np.flatnonzero(np.isfinite(turns))
    wraps[valid[1:]] = -np.rint(np.diff(turns[valid]))
    turns += wraps.cumsum()
    return turns * 1e12 / frequency_hz, int(np.count_nonzero(wraps))


def as_fraction(values: Array, unit: str, frequency_hz: float | None, notes: list[str]) -> Array:
    """Of the nominal frequency. Values in Hz may be whole, or offsets from it."""
    if unit in units.FRACTIONS:
        return values * units.FRACTIONS[unit]
    present = values[np.isfinite(values)]
    middle_hz = float(np.median(some_of(present)))
    if frequency_hz is None:
        if not _is_carrier(some_of(present)):
            raise LogError("an offset in Hz needs its carrier, such as --frequency-hz 1.3e9")
        notes.append(f"The nominal frequency is taken as {middle_hz:.12g} Hz; see --frequency-hz.")
        frequency_hz = middle_hz
    return (values - frequency_hz * (middle_hz > frequency_hz / 2)) / frequency_hz


def _is_tiny(values: Array) -> bool:
    """A glitch must not change the unit."""
    sizes = np.abs(values[values != 0])
    return bool(sizes.size and np.mean(sizes < _LEAST_PS) > 0.95)


def _is_carrier(values: Array) -> bool:
    low, high = np.percentile(values, [10, 90]) if values.size else (0, 0)
    return bool(low > 1e3 and high - low < 1e-3 * low)


def kelvins_per_unit(temperature: Series) -> float:
    unit = temperature.unit or "degc"
    if unit not in units.KELVINS and unit != "deg":
        raise LogError(f"{temperature.name} is in {unit}, which is no unit of temperature")
    return units.KELVINS.get(unit, 1.0)
