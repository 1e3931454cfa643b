"""Chooses inputs and lags, and judges the choice on parts of the record that it never saw."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ioc.control.drift.lags import LAGS_S, lagged
from ioc.control.drift.model import Model, Response, Score, Term
from ioc.control.drift.runs import Run, means, unbroken
from ioc.control.drift.solver import eliminate
from ioc.control.stability import Array

MIN_ROWS = 60
BLOCKS = 4
CLEAR_GAIN = math.sqrt(2)  # half of the variance; unrelated slow records often reach 1.2
WORTH_AN_INPUT = 1.1  # what each further input must gain
EXTRAPOLATION = 10  # a prediction may reach this many times the recorded range

_LAGS_IN_A_RUN = 3.5  # a longer lag cannot be told from a steady drift
_LEAST_COVERAGE = 0.8  # of the input that has most readings
_MOST_ROWS = 100_000
_MEAN_S, _FEWEST_MEANS = 120.0, 240  # drift is slow, and a monitor's noise is no part of it
_SLOW_S, _SLOW_SHARE = 3600.0, 0.8


@dataclass(frozen=True)
class Fit:
    """A refused fit keeps its best `model`, if it had any, to show what was tried."""

    refusal: str | None
    model: Model | None = None
    held_out: Score | None = None
    blocks: tuple[Score, ...] = ()
    unused: Mapping[str, str] = field(default_factory=dict)
    """The inputs that the model leaves out, each with the reason."""

    @property
    def accepted(self) -> bool:
        return self.refusal is None

    @property
    def gain(self) -> float:
        return self.held_out.gain if self.held_out else 1.0


def fit(runs: Sequence[Run], *, direct: Collection[str] = (), gap_s: float | None = None) -> Fit:
    """Every run has the same inputs.

    Those in `direct` are known to act, and at once, as a commanded delay does. They get no lag,
    and need not earn their place. `gap_s` overrides the gap after which the zero is new.
    """
    rows = sum(int(np.isfinite(run.error_ps).sum()) for run in runs)
    if rows < MIN_ROWS:
        return Fit(f"{rows} samples are too few; record at least {MIN_ROWS}")
    unused = _unfit_inputs(runs)
    if not (names := [name for name in runs[0].inputs if name not in unused]):
        causes = "; ".join(f"{name} {cause}" for name, cause in unused.items())
        return Fit(causes or "there is no input", unused=unused)
    runs = unbroken(runs, names, gap_s)
    if (rows := sum(run.time_s.size for run in runs)) < MIN_ROWS:
        return Fit(f"only {rows} samples have every input; record at least {MIN_ROWS}")
    if not any(np.ptp(run.error_ps) for run in runs):
        return Fit("the error did not change during the recording", unused=unused)

    design = _Design(runs, names, direct)
    by_count = design.held_out()
    dropped = np.argmax([_pooled(each).gain * WORTH_AN_INPUT**n for n, each in enumerate(by_count)])
    model = design.model(int(dropped))
    unused |= {n: "adds too little" for n in names if model is None or n not in model.inputs}
    blocks = by_count[dropped]
    refusal = _refusal(blocks) if model else "no input follows the error"
    return Fit(refusal, model, _pooled(blocks), blocks, unused)


def _unfit_inputs(runs: Sequence[Run]) -> dict[str, str]:
    readings = {
        name: [run.inputs[name][np.isfinite(run.inputs[name] + run.error_ps)] for run in runs]
        for name in runs[0].inputs
    }
    counts = {name: sum(map(len, parts)) for name, parts in readings.items()}
    unfit = {}
    for name, parts in readings.items():
        if counts[name] < MIN_ROWS:
            unfit[name] = f"has only {counts[name]} readings at the error's times"
        elif not any(part.size and np.ptp(part) > 1e-12 * np.abs(part).max() for part in parts):
            unfit[name] = "did not change during the recording"
    most = max((counts[name] for name in counts if name not in unfit), default=0)
    sparse = [name for name in counts if counts[name] < _LEAST_COVERAGE * most]
    return dict.fromkeys(sparse, "lacks too many readings") | unfit


def _refusal(blocks: Sequence[Score]) -> str | None:
    if (gain := _pooled(blocks).gain) < CLEAR_GAIN:
        return f"its gain on held-out data is {gain:.2f}, and {CLEAR_GAIN:.2f} is needed"
    if (helped := sum(block.gain > 1 for block in blocks)) <= BLOCKS / 2:
        return f"it improves only {helped} of {BLOCKS} held-out blocks"
    return None


def _pooled(blocks: Sequence[Score]) -> Score:
    before, after = np.sqrt(np.mean([(b.before_ps**2, b.after_ps**2) for b in blocks], axis=0))
    return Score(float(before), float(after))


class _Design:
    """A column for each lag of each input, and the error as the last."""

    def __init__(self, runs: Sequence[Run], names: list[str], direct: Collection[str]) -> None:
        duration_s = sum(run.duration_s for run in runs)
        self._readings = {name: np.concatenate([r.inputs[name] for r in runs]) for name in names}
        if sum(run.time_s.size for run in runs) > _MOST_ROWS:
            runs = [run.averaged(duration_s / _MOST_ROWS) for run in runs]
        longest_s = max(run.duration_s for run in runs)
        ladder_s = [lag_s for lag_s in LAGS_S if lag_s * _LAGS_IN_A_RUN <= longest_s]
        lags_s = {name: [0.0] if name in direct else ladder_s for name in names}
        self._terms = [(name, lag_s) for name in names for lag_s in lags_s[name]]
        self._owners = np.array([names.index(name) for name, _ in self._terms])
        self._kept = [number for number, name in enumerate(names) if name in direct]

        width_s = min(_MEAN_S, duration_s / _FEWEST_MEANS)
        tables, whitened = [], []
        for run in runs:
            columns = [lagged(run.time_s, run.inputs[n][:, None], lags_s[n]) for n in names]
            table = means(run.time_s, np.column_stack([*columns, run.error_ps]), width_s)
            # What no input explains is mostly slow, so slow agreement is the weakest evidence.
            time_s = means(run.time_s, run.time_s, width_s)
            slow = lagged(time_s, table, min(_SLOW_S, longest_s / 24))
            tables.append(table)
            whitened.append(table - _SLOW_SHARE * slow)
        self._table, self._whitened = np.vstack(tables), np.vstack(whitened)
        self._run = np.repeat(np.arange(len(runs)), [len(table) for table in tables])
        spreads = self._centred(self._table, self._run >= 0)[:, :-1].std(axis=0)
        self._scales = spreads[np.searchsorted(self._owners, self._owners)]  # those of lag 0
        self._scales[self._scales == 0] = np.inf

    def held_out(self) -> list[tuple[Score, ...]]:
        """Each block's score, by the number of inputs dropped. It has no say in which they are."""
        block = np.arange(self._run.size) * BLOCKS // self._run.size
        scores = []
        for number in np.unique(block):
            unseen = self._centred(self._table, block == number)
            error_ps = unseen[:, -1]
            left_ps = (error_ps - unseen[:, :-1] @ each for each in self._weights(block != number))
            scores.append([Score(float(error_ps.std()), float(each.std())) for each in left_ps])
        return list(zip(*scores, strict=True))

    def model(self, dropped: int) -> Model | None:
        weights, centres = self._weights(self._run >= 0)[dropped], self._table.mean(axis=0)
        terms: dict[str, list[Term]] = {}
        for column in np.flatnonzero(weights):
            name, lag_s = self._terms[column]
            term = Term(lag_s, float(weights[column]), float(centres[column]))
            terms.setdefault(name, []).append(term)
        inputs = {
            name: Response(tuple(terms[name]), float(readings.min()), float(readings.max()))
            for name, readings in self._readings.items()
            if name in terms
        }
        range_ps = float(np.ptp(self._centred(self._table, self._run >= 0)[:, -1]))
        return Model(inputs=inputs, limit_ps=EXTRAPOLATION * range_ps) if inputs else None

    def _weights(self, rows: NDArray[np.bool_]) -> list[Array]:
        seen = self._centred(self._whitened, rows)
        path = eliminate(seen[:, :-1] / self._scales, seen[:, -1], self._owners, self._kept)
        return [weights / self._scales for weights in path]

    def _centred(self, table: Array, rows: NDArray[np.bool_]) -> Array:
        """These rows, less their mean within each run."""
        parts = np.split(table[rows], np.flatnonzero(np.diff(self._run[rows])) + 1)
        return np.vstack([part - part.mean(axis=0) for part in parts])
