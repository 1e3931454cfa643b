"""The model in use, and the bounds on what it may do to the far end."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from drivers.clock import Clock
from ioc.control.drift import Model
from ioc.control.pi import limit_move
from ioc.links.loop.feedforward.commissioning import Commissioning
from ioc.links.loop.feedforward.inputs import FIBRE, Input, Scheme, Source
from ioc.links.loop.feedforward.legacy import upgraded
from ioc.links.loop.feedforward.scoring import Scoring
from ioc.links.memory import Memory
from ioc.links.settings import LinkSettings
from ioc.links.signals import Quality, Signals

SLEW_S = 40.0  # the output takes at least this long over unconfirmed_ps


class FeedForward:
    """`output_ps` is the predicted far-end error, which the loop takes off its set point.

    While any input of the model fails, the output stays where it was: the others' terms may be
    right only beside its own.
    """

    def __init__(
        self,
        settings: LinkSettings,
        signals: Signals,
        clock: Clock,
        memory: Memory,
        scheme: Scheme,
        sources: Sequence[Source],
        *,
        has_monitor: bool,
        fibre_ps: Callable[[], float] | None,
    ) -> None:
        """`fibre_ps` is read into the source FIBRE whenever a sensor has been read."""
        self._clock, self._memory, self._scheme, self._fibre_ps = clock, memory, scheme, fibre_ps
        self._inputs = {
            each.name: Input(each, signals.scope(f"input.{each.name}"), clock, memory)
            for each in sources
        }
        self._limit_ps = settings.feedforward_limit_ps
        self._rate = settings.unconfirmed_ps / SLEW_S
        self._longest_s = 2 * settings.sensor_period_s
        self._followed_s = -math.inf
        self._model: Model | None = None
        self._offset_ps: float | None = None  # None: the next prediction carries on from the output
        self.output_ps = 0.0

        self._active = signals.value("active", False)
        self._output = signals.value("output_ps", 0.0)
        self._limited = signals.value("limited", False)
        self._scoring = Scoring(signals, min(settings.lock_ps, settings.tolerance_ps) / 10)
        self.commissioning = Commissioning(
            signals, memory, scheme, self._inputs, self.use, has_monitor=has_monitor
        )
        signals.command("stop", lambda: self.use(None))
        for name, each in self._inputs.items():
            if name != FIBRE:
                each.signal.listen(partial(self._follow, each))

    def observe(self, unseen_ps: float | None) -> None:
        """The monitor has found the far end this much later than the loop believes it to be.

        None if it cannot say just now.
        """
        if unseen_ps is None:
            self._scoring.interrupt()
            return
        now_s = self._clock.now()
        self.commissioning.observe(now_s, unseen_ps)
        if self._model is not None:
            self._scoring.add(now_s, unseen_ps, self.output_ps)

    def new_zero(self) -> None:
        """What `observe` is told from now on may have another zero."""
        self.commissioning.new_zero()
        self._scoring.new_zero()

    def use(self, model: Model | None) -> None:
        """Change the model without a step: the output carries on from where it is."""
        self._model, self._offset_ps = model, None
        self._active.set(model is not None)
        self.commissioning.note_in_use(model)
        self._scoring.restart()
        self._limited.update(False)
        for each in self._inputs.values():
            each.check_range(None)
        self._follow_model()
        self._memory.changed()

    def save(self) -> dict[str, Any]:
        inputs = self._inputs if self._model or self.commissioning.recording else {}
        return {
            "model": self._model and self._model.to_json(),
            "offset_ps": self._offset_ps,
            "output_ps": self.output_ps,
            "inputs": {name: each.save() for name, each in inputs.items()},
            "score": self._model and self._scoring.save(),
            "commissioning": self.commissioning.save(),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A model whose sensor has gone is kept, so that mending a typing mistake revives it."""
        saved = upgraded(saved)
        self.output_ps = float(saved["output_ps"])
        self._output.set(self.output_ps)
        for name in self._inputs.keys() & saved["inputs"].keys():
            self._inputs[name].restore(saved["inputs"][name])
        if saved["model"] and self._scheme is not Scheme.NONE:
            model = Model.from_json(saved["model"])
            if self._scheme is Scheme.FULL or not self.commissioning.misfit(model):
                self.use(model)
                known = model.inputs.keys() - {FIBRE} <= saved["inputs"].keys()
                if known and saved["offset_ps"] is not None:
                    self._offset_ps = float(saved["offset_ps"])
                if saved.get("score"):
                    self._scoring.restore(saved["score"])
        if saved.get("commissioning") and self._scheme is not Scheme.NONE:
            self.commissioning.restore(saved["commissioning"])

    def _follow(self, sensor: Input) -> None:
        if sensor.follow():
            self.commissioning.new_zero()
            if self._model and sensor.name in self._model.inputs:
                self._offset_ps = None
        if self._fibre_ps:
            self._inputs[FIBRE].signal.set(self._fibre_ps())
            self._inputs[FIBRE].follow()
        self._follow_model()

    def _follow_model(self) -> None:
        if (model := self._model) is None:
            self._output.update(self.output_ps)
            return
        now_s, quality, banks = self._clock.now(), Quality.GOOD, {}
        elapsed_s, self._followed_s = min(now_s - self._followed_s, self._longest_s), now_s
        for name, response in model.inputs.items():
            if (each := self._inputs.get(name)) is None:
                quality = Quality.DISCONNECTED
                continue
            each.check_range(response)
            banks[name] = each.bank
            quality = quality if each.signal.good else each.signal.quality
        if quality is not Quality.GOOD:
            self._output.invalidate(quality)
            return
        predicted_ps = model.predict_ps(banks)
        if self._offset_ps is None:
            self._offset_ps = self.output_ps - predicted_ps
            self._memory.changed()
        wanted_ps = predicted_ps + self._offset_ps
        limit_ps = max(self._limit_ps, abs(self.output_ps))  # a lower limit moves nothing
        self._limited.update(abs(wanted_ps) > limit_ps)
        self.output_ps = limit_move(
            self.output_ps, wanted_ps - self.output_ps, self._rate * elapsed_s, -limit_ps, limit_ps
        )
        self._output.update(self.output_ps)
