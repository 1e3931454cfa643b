"""Puts logged samples on the even grid that Allan deviations and spectra need."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ioc.analysis.log import NO_READING, LogError, Series
from ioc.control.stability import Array

MOST_SLOTS = 20_000_000
_SAME_TIME_S = 1e-9


@dataclass(frozen=True)
class Grid:
    values: Array  # NaN in a gap
    period_s: float
    gaps_s: Array  # the length of each stretch without a row


def in_order(series: Series, notes: list[str]) -> tuple[Array, Array]:
    """Times and values, oldest first. Two records of the same period are refused."""
    time_s = series.time_s
    values = np.where(np.abs(series.values) < NO_READING, series.values, np.nan)
    steps = np.diff(time_s)
    if not (steps < 0).any():
        return time_s, values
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
            series.lines[row] if series.lines else None,
        )
    notes.append(f"{series.name} was not in order of time, and was sorted.")
    return time_s, values


def on_grid(
    time_s: Array, values: Array, period_s: float | None, hold_s: float | None, notes: list[str]
) -> Grid:
    """Samples that share a slot are averaged. None is made up, unless `hold_s` says so."""
    chosen = period_s is not None
    valid = np.isfinite(values)
    period_s = period_s or _usual_period_s(time_s, valid)
    if (time_s[-1] - time_s[0]) / period_s > MOST_SLOTS:
        row = np.diff(time_s).argmax()
        raise LogError(
            f"spans more than {MOST_SLOTS} periods of {period_s:g} s, with a gap of "
            f"{time_s[row + 1] - time_s[row]:g} s after {time_s[row] - time_s[0]:g} s; "
            "choose a part with --from-s and --to-s, or a longer --period-s"
        )
    if chosen and np.median(np.diff(time_s)) < 0.75 * period_s:
        slots = np.floor((time_s - time_s[0]) / period_s + 1e-4).astype(np.int64)
    else:
        slots = _slots(time_s, period_s)
    counts = np.bincount(slots[valid], minlength=slots[-1] + 1)
    sums = np.bincount(slots[valid], values[valid], minlength=slots[-1] + 1)
    grid = np.divide(sums, counts, out=np.full(counts.size, np.nan), where=counts > 0)
    if not chosen and (shared := int(valid.sum()) - np.count_nonzero(counts)):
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
    short, usual = np.percentile(steps, [5, 50], method="lower")
    multiples = steps / np.median(steps[steps < 1.3 * short])
    if np.mean(np.abs(multiples - np.rint(multiples)) < 0.15) > 0.9:  # only changes were logged
        usual = min(usual, np.median(steps[steps < 1.3 * short]))
    near = steps[(steps > 0.25 * usual) & (steps < 1.75 * usual)]
    period_s = float(near.mean())
    # A logger's period is nearly always a round number, which jitter hides.
    doubt_s = max(2e-4 * period_s, min(3 * near.std() / near.size**0.5, 0.02 * period_s))
    rounded = (float(f"{period_s:.{digits}g}") for digits in (1, 2, 3))
    return next((p for p in rounded if abs(p - period_s) <= doubt_s), period_s)


def _slots(time_s: Array, period_s: float) -> NDArray[np.int64]:
    """By the clock where that gives each sample a slot of its own; else by counting periods.

    The clock forgives jitter, and counting forgives a logger that runs a little slow.
    """
    periods = (time_s - time_s[0]) / period_s
    beat = np.exp(2j * np.pi * periods).mean()
    by_clock = np.rint(periods - np.angle(beat) / (2 * np.pi)).astype(np.int64)
    by_clock -= by_clock[0]
    counted = np.concatenate([[0], np.rint(np.diff(periods)).astype(np.int64).cumsum()])
    keeps_time = abs(counted[-1] - periods[-1]) < 0.02 * periods[-1] + 1
    tidier = np.count_nonzero(np.diff(counted) != 1) < np.count_nonzero(np.diff(by_clock) != 1)
    return counted if keeps_time and tidier else by_clock
