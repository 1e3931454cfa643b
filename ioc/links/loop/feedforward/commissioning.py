"""How a model comes into use: record, fit, and accept or discard; or accept one from a file."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import astuple
from enum import StrEnum
from functools import partial
from typing import Any

from ioc.control.drift import Fit, Model, Recording, Score, fit
from ioc.links.loop.feedforward.inputs import FIBRE, TEMPERATURE, Input, Scheme
from ioc.links.memory import Memory
from ioc.links.signals import Quality, Refused, Signal, Signals, Work, new_work

NO_SCHEME = "this link's method has no feed-forward"
Worker = Callable[[Callable[[], Fit], Callable[[Fit], None]], None]
"""Runs its first argument anywhere, and gives the result to its second in the link's own thread."""


class Stage(StrEnum):
    IDLE = "Idle"
    RECORDING = "Recording"
    FITTED = "Fitted"


class Commissioning:
    def __init__(
        self,
        signals: Signals,
        memory: Memory,
        scheme: Scheme,
        inputs: Mapping[str, Input],
        use: Callable[[Model], None],
        *,
        has_monitor: bool,
    ) -> None:
        self._memory, self._scheme, self._inputs = memory, scheme, inputs
        self._use, self._has_monitor = use, has_monitor
        self.worker: Worker = lambda job, done: done(job())
        """At once, which suits virtual time. An IOC hands in one that leaves its loops running."""
        self.recording: Recording | None = None
        """Too large for `save`. Whoever keeps it gives it back through `resume`."""
        self.recording_id: str | None = None
        self._fit: Fit | None = None  # while there is one, nothing is recorded
        self._fitting: Work | None = None
        self._offer: Model | None = None
        self._in_use: Model | None = None

        self._stage = signals.value("stage", Stage.IDLE)
        self.message = signals.value("message", "")
        self._samples = signals.value("samples", 0)
        self._recorded = signals.value("recorded_h", 0.0)
        self._scores: list[Signal[float]] = [
            signals.value(name) for name in ("gain", "before_ps", "after_ps")
        ]
        self._coefficient: Signal[float] = signals.value("coefficient_ps_per_degc")
        signals.command("record", self.record)
        signals.command("fit", self.fit)
        signals.command("accept", self.accept)
        signals.command("discard", self.discard)

    def record(self) -> None:
        if self._scheme is Scheme.NONE:
            raise Refused(NO_SCHEME)
        if not self._has_monitor:
            raise Refused("recording needs an out-of-loop monitor")
        if self.recording is None:  # after a fit, more is added to what there is
            self.recording, self.recording_id = Recording(list(self._inputs)), uuid.uuid4().hex
        self._fit = None
        self._changed()

    def observe(self, now_s: float, unseen_ps: float) -> None:
        if self.recording is None or self._fit is not None:
            return
        inputs = {
            name: each.signal.value for name, each in self._inputs.items() if each.signal.good
        }
        if inputs.keys() - {FIBRE}:
            self.recording.add(now_s, inputs, unseen_ps)
            self._show_recording()

    def new_zero(self) -> None:
        if self.recording is not None:
            self.recording.new_zero()

    def fit(self) -> Work | None:
        if self.recording is None:
            raise Refused("there is no recording to fit")
        if (work := self._fitting) is None:
            self._fitting = work = new_work()
            direct = self._inputs.keys() & {TEMPERATURE if self._scheme is Scheme.PLAIN else FIBRE}
            job = partial(fit, self.recording.runs(), direct=direct)
            self.worker(partial(_or_refusal, job), partial(self._fitted, work))
        return work.result() if work.done() else work

    def offer(self, model: Model) -> None:
        """Raises `Refused` if this far end cannot run it."""
        if cause := self.misfit(model):
            raise Refused(cause)
        self._offer = model
        self._show()

    def accept(self) -> None:
        if self._fit and not self._fit.accepted:
            raise Refused(f"this fit is refused: {self._fit.refusal}")
        if (model := self._candidate) is None:
            raise Refused("there is no fit to accept")
        if cause := self.misfit(model):
            raise Refused(f"this fit {cause}")
        self._use(model)
        if self._fit:
            self._offer = None
        self._end()

    def discard(self) -> None:
        if self.recording is None and self._candidate:
            self._offer = None
        self._end()
        self._show_scores(None)

    def misfit(self, model: Model) -> str | None:
        """Why this far end cannot run a model, if it cannot."""
        if self._scheme is Scheme.NONE:
            return f"cannot be used, since {NO_SCHEME}"
        if missing := [name for name in model.inputs if name not in self._inputs]:
            return f"needs the input {missing[0]}, but there is only {', '.join(self._inputs)}"
        lags_s = (term.lag_s for response in model.inputs.values() for term in response.terms)
        if self._scheme is Scheme.PLAIN and any(lags_s):
            return "has lags, which the published method has not"
        return None

    def note_in_use(self, model: Model | None) -> None:
        self._in_use = model
        self._show()

    def save(self) -> dict[str, Any] | None:
        if self.recording is None:
            return None
        fitted = self._fit and {
            "refusal": self._fit.refusal,
            "model": self._fit.model and self._fit.model.to_json(),
            "held_out_ps": self._fit.held_out and astuple(self._fit.held_out),
            "unused": dict(self._fit.unused),
        }
        return {"recording": self.recording_id, "fit": fitted}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.recording, self.recording_id = Recording(list(self._inputs)), str(saved["recording"])
        if fitted := saved["fit"]:
            model = fitted["model"] and Model.from_json(fitted["model"])
            held_out = Score(*map(float, fitted["held_out_ps"]))
            self._fit = Fit(fitted["refusal"], model, held_out, unused=dict(fitted["unused"]))
            self._show_scores(held_out)
        self._show()

    def resume(self, rows: object) -> None:
        """After `restore`, take back the recording's JSON. Raises ValueError."""
        self.recording = Recording.from_json(rows, list(self._inputs))
        self._show_recording()

    @property
    def _candidate(self) -> Model | None:
        if self.recording is not None:
            return self._fit.model if self._fit else None
        return self._offer if self._offer != self._in_use else None

    def _fitted(self, work: Work, result: Fit) -> None:
        if work is not self._fitting:
            return
        self._fitting = None
        if result.held_out is None:  # there was nothing to try, so the recording goes on
            self.message.set(f"No fit: {result.refusal}")
            work.set_exception(Refused(result.refusal))
            return
        self._fit = result
        self._show_scores(result.held_out)
        self._changed()
        work.set_result(None)

    def _end(self) -> None:
        if self._fitting is not None:
            self._fitting.set_exception(Refused("the recording was dropped during the fit"))
        self.recording = self.recording_id = self._fit = self._fitting = None
        self._changed()

    def _changed(self) -> None:
        self._show()
        self._memory.changed()

    def _show(self) -> None:
        stage, message = Stage.IDLE, ""
        if result := self._fit:
            verdict = "The fit can be accepted" if result.accepted else f"Refused: {result.refusal}"
            unused = (f"{name} {cause}" for name, cause in result.unused.items())
            stage, message = Stage.FITTED, "; ".join([verdict, *unused])
        elif self.recording is not None:
            stage = Stage.RECORDING
        elif self._candidate:
            stage, message = Stage.FITTED, "The model from feedforward_model can be accepted"
            self._show_scores(None)
        if not result and self._in_use and (cause := self.misfit(self._in_use)):
            message = f"The output is held: its model {cause}. Put that back, or FF:Stop"
        self._stage.update(stage)
        self.message.update(message)
        self._show_recording()
        model = self._candidate if result else self._candidate or self._in_use
        for each in self._inputs.values():
            each.show(model.inputs if model else None)
        if model is None:
            self._coefficient.invalidate(Quality.UNDEFINED)
        else:
            main = model.inputs.get(TEMPERATURE)
            self._coefficient.update(main.coefficient if main else 0.0)

    def _show_recording(self) -> None:
        self._samples.update(self.recording.samples if self.recording else 0)
        self._recorded.update(self.recording.duration_s / 3600 if self.recording else 0.0)

    def _show_scores(self, score: Score | None) -> None:
        if score is None:
            for signal in self._scores:
                signal.invalidate(Quality.UNDEFINED)
        else:
            for signal, value in zip(self._scores, (score.gain, *astuple(score)), strict=True):
                signal.set(value)


def _or_refusal(job: Callable[[], Fit]) -> Fit:
    try:
        return job()
    except Exception as error:  # or the put would never end
        return Fit(f"the fit failed: {error!r}")
