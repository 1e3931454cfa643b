"""A fitted model, its JSON form, and how well it does on a record."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ioc.control.drift.lags import LagBank, lagged
from ioc.control.drift.runs import Run, unbroken
from ioc.control.stability import Array

FORMAT = 1
_RANGE_MARGIN = 0.25  # of the fitted range: the next day is seldom exactly within the last
_Bounded = Annotated[float, Field(gt=-1e100, lt=1e100)]  # so that no sum of terms is NaN


class Saved(BaseModel):
    """Has a JSON form with a format version."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, **self.model_dump(mode="json")}

    @classmethod
    def from_json(cls, saved: object) -> Self:
        """Raises ValueError, which names the key that is wrong."""
        if not isinstance(saved, Mapping) or "format" not in saved:
            raise ValueError('has no "format", so phaseref did not write it')
        if saved["format"] != FORMAT:
            raise ValueError(f"has format {saved['format']!r}, but this release reads {FORMAT}")
        try:
            return cls.model_validate({key: saved[key] for key in saved if key != "format"})
        except ValidationError as error:
            first = error.errors()[0]
            raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


@dataclass(frozen=True)
class Term:
    """Adds weight × (the lagged input − centre), in ps."""

    lag_s: Annotated[float, Field(ge=0)]
    weight: _Bounded
    centre: _Bounded


@dataclass(frozen=True)
class Response:
    """What one input adds. `low` and `high` bound the readings that it was fitted on, if known."""

    terms: Annotated[tuple[Term, ...], Field(min_length=1)]
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low is above high")

    @property
    def coefficient(self) -> float:
        """In ps for each unit of the input, once a change has settled."""
        return sum(term.weight for term in self.terms)

    @property
    def lag_s(self) -> float:
        """When its answer to a step is 63 % complete, as a single lag's is after one lag."""
        lags_s, sizes = np.abs([(term.lag_s, term.weight) for term in self.terms]).T
        time_s = np.linspace(lags_s.min(), lags_s.max(), 20_000)
        to_come = np.exp(-(time_s[:, None] + 1e-6) / (lags_s + 1e-9)) @ sizes
        return float(np.interp(-sizes.sum() / math.e, -to_come, time_s))

    def covers(self, value: float) -> bool:
        """Whether a reading is within the fitted range, widened by a quarter at either end."""
        if self.low is None or self.high is None:
            return True
        margin = _RANGE_MARGIN * (self.high - self.low)
        return self.low - margin <= value <= self.high + margin


@dataclass(frozen=True)
class Score:
    """The error's rms about its mean, without a model and with it."""

    before_ps: float
    after_ps: float

    @property
    def gain(self) -> float:
        if self.before_ps == self.after_ps:  # both may be 0
            return 1.0
        return self.before_ps / max(self.after_ps, 1e-6 * self.before_ps)


class Model(Saved):
    """The sum of its inputs' responses, held within ±`limit_ps`."""

    inputs: Annotated[dict[str, Response], Field(min_length=1)]
    limit_ps: Annotated[float, Field(ge=0)]

    def predict_ps(self, banks: Mapping[str, LagBank]) -> float:
        """Each of its inputs must have a bank that has had a reading."""
        total_ps = sum(
            term.weight * (banks[name].at(term.lag_s) - term.centre)
            for name, response in self.inputs.items()
            for term in response.terms
        )
        return min(max(total_ps, -self.limit_ps), self.limit_ps)

    def replay_ps(self, run: Run) -> Array:
        """Its predictions over a run in which no reading is missing."""
        total_ps = np.zeros(run.time_s.size)
        for name, response in self.inputs.items():
            for term in response.terms:
                seen = lagged(run.time_s, run.inputs[name][:, None], term.lag_s)[:, 0]
                total_ps += term.weight * (seen - term.centre)
        return total_ps.clip(-self.limit_ps, self.limit_ps)

    def score(self, runs: Iterable[Run], gap_s: float | None = None) -> Score | None:
        """About each unbroken run's own mean. None if no two rows have every reading."""
        pieces = unbroken(runs, self.inputs, gap_s)
        if not (rows := sum(run.time_s.size for run in pieces)):
            return None
        before = sum(run.error_ps.var() * run.time_s.size for run in pieces)
        after = sum((run.error_ps - self.replay_ps(run)).var() * run.time_s.size for run in pieces)
        return Score(math.sqrt(before / rows), math.sqrt(after / rows))
