"""How the model in use is doing, by the out-of-loop monitor."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ioc.control.drift import CLEAR_GAIN, Score
from ioc.links.signals import Quality, Signal, Signals

MEAN_S = 120.0  # as in a fit: a monitor's noise is no part of the drift
MEMORY_S = 6 * 3600.0
FIRST_SCORE_S = 1800.0
SLIGHT_HARM = 0.95  # counts only after MEMORY_S: in a quiet hour, a good model may do as badly


@dataclass
class _Spread:
    """A fading sum of squares about a fading mean."""

    weight: float = 0.0  # of the mean
    mean_ps: float = 0.0
    squares: float = 0.0

    def add(self, value_ps: float) -> None:
        keep, off_ps = math.exp(-MEAN_S / MEMORY_S), value_ps - self.mean_ps
        self.weight = keep * self.weight + 1
        self.mean_ps += off_ps / self.weight
        self.squares = keep * self.squares + off_ps * (value_ps - self.mean_ps)


class Scoring:
    """The signals of db/feedforward_score.template. Harm of under `least_ps` rms is no alarm."""

    def __init__(self, signals: Signals, least_ps: float) -> None:
        self._least_ps = least_ps
        self._gain: Signal[float] = signals.value("live_gain")
        self._harm = signals.value("harm", False)
        self.restart()

    def restart(self) -> None:
        self._before, self._after, self._means = _Spread(), _Spread(), 0
        self.new_zero()
        self._harm.update(False)
        self._gain.invalidate(Quality.UNDEFINED)

    def new_zero(self) -> None:
        self._before.weight = self._after.weight = 0.0
        self._start_mean()

    def interrupt(self) -> None:
        """Nothing is being scored. An alarm stays, since nothing speaks against it."""
        if self._gain.good:
            self._gain.invalidate(Quality.NOT_MEASURED)

    def add(self, now_s: float, unseen_ps: float, output_ps: float) -> None:
        if not self._samples:
            self._started_s = now_s
        self._samples += 1
        self._unseen_ps += (unseen_ps - self._unseen_ps) / self._samples
        self._output_ps += (output_ps - self._output_ps) / self._samples
        if now_s - self._started_s >= MEAN_S:
            self._before.add(self._unseen_ps)
            self._after.add(self._unseen_ps - self._output_ps)
            self._means += 1
            self._start_mean()
        if not (self._samples and self._gain.good):
            self._judge()

    def save(self) -> dict[str, Any]:
        return {
            "before": asdict(self._before),
            "after": asdict(self._after),
            "means": self._means,
            "harm": self._harm.value,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._before, self._after = (
            _Spread(**{key: float(value) for key, value in saved[side].items()})
            for side in ("before", "after")
        )
        self._means = int(saved["means"])
        self._harm.update(bool(saved["harm"]))
        self.new_zero()

    def _start_mean(self) -> None:
        self._samples, self._started_s, self._unseen_ps, self._output_ps = 0, 0.0, 0.0, 0.0

    def _judge(self) -> None:
        if (scored_s := self._means * MEAN_S) < FIRST_SCORE_S:
            return
        weight = math.expm1(-scored_s / MEMORY_S) / math.expm1(-MEAN_S / MEMORY_S)
        before, after = (max(0.0, each.squares) / weight for each in (self._before, self._after))
        gain = Score(math.sqrt(before), math.sqrt(after)).gain
        self._gain.set(gain)
        harmful = SLIGHT_HARM if scored_s >= MEMORY_S else 1 / CLEAR_GAIN
        if gain < harmful and after - before > self._least_ps**2:
            self._harm.update(True)
        elif gain >= 1:
            self._harm.update(False)
