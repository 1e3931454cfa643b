"""Columns of times that are numbers: seconds, milliseconds since 1970, MJD and the like."""

import numpy as np

from ioc.analysis import units
from ioc.analysis.formats.zones import from_wall_clock
from ioc.analysis.log import NO_READING, Lines, LogError, Options
from ioc.control.stability import Array

# The years 2000 to 2099 in each count, and its value on 1 January 1970.
_UNIX_S = (9.46e8, 4.11e9)
_SHEET_DAYS, _SHEET_1970 = (36526, 73051), 25569
_MJD, _MJD_1970 = (51544, 88069), 40587
_MJD_1990 = 47892
_JD_AHEAD = 2_400_000.5


def is_mjd(first: float, second: float) -> bool:
    """For a column without a name. As seconds, these would be odd."""
    return _MJD_1990 < first < _MJD[1] and 0 < second - first < 0.05


def epoch_unit(time: float) -> str | None:
    """The unit in which this is a time of this century, since 1970."""
    fitting = (u for u in units.SECONDS if _UNIX_S[0] < time * units.SECONDS[u] < _UNIX_S[1])
    return next((unit for unit in fitting if units.SECONDS[unit] <= 1), None)


def in_seconds(
    times: Array, name: str, unit: str | None, lines: Lines, options: Options, notes: list[str]
) -> Array:
    if not -NO_READING < times.min() <= times.max() < NO_READING:
        raise LogError(f"{name}: the time is missing", lines[(np.abs(times) < NO_READING).argmin()])
    julian = bool({"mjd", "jd"} & set(units.plain(name).split("_")))
    unit = options.time_unit or unit or ("d" if julian else None)
    if unit is None and _SHEET_DAYS[0] < times[0] < _SHEET_DAYS[1] and (times % 1).any():
        cause = f"{name} may be in seconds, or in days as MJD and spreadsheets count them"
        raise LogError(f"{cause}; give --time-unit s or --time-unit d", lines[0])
    if unit is None and (unit := epoch_unit(times[0]) or ("s" if times[0] < 1e11 else None)):
        notes.append(f"{name} has no unit: taken as {unit}. --time-unit sets another.")
    if unit is None or unit not in units.SECONDS:
        raise LogError(f"{name} is not in seconds; give its unit with --time-unit", lines[0])
    if units.SECONDS[unit] <= 1:
        return times if unit == "s" else times * units.SECONDS[unit]
    dated = unit == "d" and times[0] > _SHEET_DAYS[0]
    in_sheet = dated and not julian and times[0] < _MJD[0]
    zero = _SHEET_1970 if in_sheet else _MJD_1970 + _JD_AHEAD * (times[0] > _JD_AHEAD)
    time_s = (times - zero * dated) * units.SECONDS[unit]
    time_s = _unrounded(time_s, _last_digit(times) * units.SECONDS[unit], notes)
    return from_wall_clock(time_s, options.zone, lines, notes) if in_sheet else time_s


def _last_digit(times: Array) -> float:
    some = times[:1000]
    return next((10.0**-n for n in range(9) if (some.round(n) == some).all()), 0.0)


def _unrounded(time_s: Array, digit_s: float, notes: list[str]) -> Array:
    """Five decimals of a day make even seconds look like steps of 0.864 s, with gaps."""
    steps_s = np.diff(time_s)
    if not digit_s or steps_s.size < 3 or steps_s.min() < 0:
        return time_s
    usual_s = np.median(steps_s)
    near_s = steps_s[steps_s < usual_s + 1.5 * digit_s]
    period_s = float(near_s.mean())
    whole = usual_s and np.mean(np.abs(near_s - usual_s) < digit_s / 2) > 0.95
    if whole or not digit_s / 20 < period_s < 20 * digit_s:
        return time_s
    even_s = _on_round_period(time_s, period_s, digit_s)
    if even_s is None:
        even_s = np.linspace(time_s[0], time_s[-1], time_s.size)
        if np.abs(even_s - time_s).max() > 1.1 * digit_s:
            return time_s
    notes.append(f"Times are rounded to {digit_s:g} s, and were put back on an even period.")
    return even_s


def _on_round_period(time_s: Array, about_s: float, digit_s: float) -> Array | None:
    """A period fits if the times leave a part of it empty, as rounding alone would."""
    for digits in (1, 2, 3):
        period_s = float(f"{about_s:.{digits}g}")
        phases_s = np.sort((time_s - time_s[0]) % period_s)
        empty_s = np.diff(phases_s, append=phases_s[0] + period_s)
        if period_s > digit_s and empty_s.max() > 0.7 * (period_s - digit_s):
            middle_s = time_s[0] + phases_s[empty_s.argmax()] + (empty_s.max() + period_s) / 2
            slots = np.rint((time_s - middle_s) / period_s)
            if np.diff(slots).min() > 0 and np.median(np.diff(slots)) == 1:
                even_s: Array = middle_s + slots * period_s
                return even_s
    return None
