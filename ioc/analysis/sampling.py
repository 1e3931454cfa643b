"""Puts logged samples on the even grid that Allan deviations and spectra need."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ioc.analysis.log import NO_READING, LogError, Series
from ioc.control.stability import Array, some_of

MOST_SLOTS = 20_000_000
_SAME_TIME_S = 1e-9
_BRIDGED_STEPS = 3.5


@dataclass(frozen=True)
class Grid:
    values: Array  # NaN in a gap
    period_s: float
    gaps_s: Array  # the length of each stretch without a row


def in_order(series: Series, notes: list[str]) -> tuple[Array, Array]:
    """Times and values, oldest first. Two records of the same period are refused."""
    time_s = series.time_s
    values = series.values
    if (overloaded := (values >= NO_READING) | (values <= -NO_READING)).any():
        values = np.where(overloaded, np.nan, values)
    if not (time_s[1:] < time_s[:-1]).any():
        return time_s, values
    steps = np.diff(time_s)
    if not (steps > 0).any():
        return time_s[::-1], values[::-1]
    order = np.argsort(time_s, kind="stable")
    time_s, values = time_s[order], values[order]
    crowded = np.diff(time_s) < 0.75 * np.median(np.abs(steps))
    rivals = np.count_nonzero(crowded & (np.abs(np.diff(values)) > 0))
    already = np.count_nonzero((steps >= 0) & (steps < 0.75 * np.median(np.abs(steps))))
    backwards = np.count_nonzero(steps < 0)
    if rivals > 1.5 * already + 5 * backwards and backwards < steps.size / 10:
        row = int(steps.argmin()) + 1
        raise LogError(
            f"time goes back by {-steps.min():g} s, over a period that is already logged; "
            "if these are two runs, split the file",
            None if series.lines is None else series.lines[row],
        )
    notes.append(f"{series.name} was not in order of time, and was sorted.")
    return time_s, values


def at_times(series: Series, time_s: Array, hold_s: float | None) -> Array:
    """A slow input at the signal's times. It is interpolated, but never across a gap of its own."""
    own_s, values = in_order(series, [])
    if (valid := np.isfinite(values)).all() and np.array_equal(own_s, time_s):
        return values
    own_s, values = own_s[valid], values[valid]
    if not (steps_s := np.diff(own_s)).any():
        return np.full(time_s.size, np.nan)
    usual_s = np.percentile(some_of(steps_s[steps_s > 0]), 90, method="lower")
    found: Array = np.interp(time_s, own_s, values, left=np.nan, right=np.nan)
    for row in np.flatnonzero(steps_s > max(_BRIDGED_STEPS * usual_s, hold_s or 0)):
        first = np.searchsorted(time_s, own_s[row], "right")
        found[first : np.searchsorted(time_s, own_s[row + 1])] = np.nan
    return found


def fuller_period_s(grid: Grid) -> float:
    """A round period that would leave few gaps."""
    wanted_s = 1.5 * (np.percentile(grid.gaps_s, 95) + grid.period_s)
    decade_s = 10 ** np.floor(np.log10(wanted_s))
    periods_s = [digit * decade_s for digit in (1, 2, 5, 10)]
    if 60 < wanted_s <= 86400:
        periods_s = [120, 300, 600, 1200, 1800, 3600, 7200, 21600, 86400]
    return float(next(period_s for period_s in periods_s if period_s >= wanted_s))


def on_grid(
    time_s: Array, values: Array, period_s: float | None, hold_s: float | None, notes: list[str]
) -> Grid:
    """Samples that share a slot are averaged. None is made up, unless `hold_s` says so."""
    chosen = period_s is not None
    valid = np.isfinite(values)
    period_s = period_s or _usual_period_s(time_s, valid)
    if (time_s[-1] - time_s[0]) / period_s > (most := max(MOST_SLOTS, 2 * time_s.size)):
        row = np.diff(time_s).argmax()
        raise LogError(
            f"spans more than {most} periods of {period_s:g} s, with a gap of "
            f"{time_s[row + 1] - time_s[row]:g} s after {time_s[row] - time_s[0]:g} s; "
            "choose a part with --from-s and --to-s, or a longer --period-s"
        )
    if chosen and np.median(some_of(np.diff(time_s))) < 0.75 * period_s:
        slots = np.floor((time_s - time_s[0]) / period_s + 1e-4).astype(np.int64)
    else:
        slots = _slots(time_s, period_s)
    if slots[-1] + 1 == slots.size and (slots[1:] > slots[:-1]).all():
        return Grid(values, period_s, np.empty(0))
    grid = np.bincount(slots, np.where(valid, values, 0)).astype(np.float64, copy=False)
    with np.errstate(invalid="ignore"):
        grid /= np.bincount(slots, valid)
    if not chosen and (shared := int(valid.sum() - np.isfinite(grid).sum())):
        notes.append(
            f"{shared} samples fall in the same {period_s:g} s as another, and were averaged "
            "with it for the Allan deviation and the spectrum."
        )
    empty = np.diff(slots) - 1
    if hold_s:
        held = np.where(valid[:-1], np.clip(empty, 0, int(min(hold_s / period_s, grid.size))), 0)
        rows = np.repeat(np.arange(held.size), held)
        offsets = np.arange(rows.size) - np.repeat(np.cumsum(held) - held, held) + 1
        grid[slots[rows] + offsets] = values[rows]
        empty = empty - held
    return Grid(grid, period_s, empty[empty > 0] * period_s)


def _usual_period_s(time_s: Array, valid: NDArray[np.bool_]) -> float:
    steps = np.diff(time_s)
    apart = steps > _SAME_TIME_S
    regular = apart & valid[1:] & valid[:-1]  # a disconnection is logged whenever it happens
    steps = steps[regular if regular.any() else apart]
    if not steps.size:
        raise LogError("every sample has the same time; is the time column the right one?")
    some = some_of(steps)
    short, usual = np.percentile(some, [5, 50], method="lower")
    multiples = some / np.median(some[some < 1.3 * short])
    if np.mean(np.abs(multiples - np.rint(multiples)) < 0.15) > 0.9:  # only changes were logged
        usual = min(usual, np.median(some[some < 1.3 * short]))
    near = steps[(steps > 0.25 * usual) & (steps < 1.75 * usual)]
    period_s = float(near.mean())
    # A logger's period is nearly always a round number, which jitter hides.
    doubt_s = max(2e-4 * period_s, min(3 * some_of(near).std() / near.size**0.5, 0.02 * period_s))
    rounded = (float(f"{period_s:.{digits}g}") for digits in (1, 2, 3))
    return next((p for p in rounded if abs(p - period_s) <= doubt_s), period_s)


def _slots(time_s: Array, period_s: float) -> NDArray[np.int64]:
    """By the clock where that gives each sample a slot of its own; else by counting periods.

    The clock forgives jitter, and counting forgives a logger that runs a little slow.
    """
    periods = time_s - time_s[0]
    periods /= period_s
    beat = np.exp(2j * np.pi * (some_of(periods) % 1)).mean()
    scratch = periods - np.angle(beat) / (2 * np.pi)
    by_clock: NDArray[np.int64] = np.rint(scratch, out=scratch).astype(np.int64)
    by_clock -= by_clock[0]
    steps = np.subtract(by_clock[1:], by_clock[:-1], out=scratch[1:])
    if not (untidy := np.count_nonzero(steps != 1)):
        return by_clock
    np.rint(np.subtract(periods[1:], periods[:-1], out=steps), out=steps)
    keeps_time = abs(steps.sum() - periods[-1]) < 0.02 * periods[-1] + 1
    if keeps_time and np.count_nonzero(steps != 1) < untidy:
        return np.concatenate([[0], steps.cumsum()]).astype(np.int64)
    return by_clock
