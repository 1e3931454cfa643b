"""Temperature feed-forward, and its commissioning through PVs: record, fit, accept or discard."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from enum import StrEnum
from typing import Any

from drivers.clock import Clock
from ioc.control.feedforward import Fit, LagBank, Model, Recording, fit
from ioc.control.pi import limit_move
from ioc.links.devices.sensors import JUMP_DEGC, LARGEST_GAP_DEGC
from ioc.links.memory import Memory
from ioc.links.settings import LinkSettings
from ioc.links.signals import Quality, Refused, Signal, Signals

SLEW_S = 40.0  # the output takes at least this long over unconfirmed_ps


class Stage(StrEnum):
    IDLE = "Idle"
    RECORDING = "Recording"
    FITTED = "Fitted"


class FeedForward:
    """`output_ps` is the predicted far-end error, which the loop takes off its set point.

    While the thermometer fails, the output stays where it was. No room's temperature jumps, so a
    reading that has jumped and stays is taken for the same temperature on another scale.
    """

    def __init__(
        self,
        settings: LinkSettings,
        signals: Signals,
        clock: Clock,
        memory: Memory,
        thermometer: Signal[float],
        lags_s: Sequence[float],
        *,
        has_monitor: bool,
        extra_input: Callable[[], float] | None,
    ) -> None:
        self._clock, self._memory, self._thermometer = clock, memory, thermometer
        self._has_monitor, self._extra_input = has_monitor, extra_input
        self._lags = LagBank(lags_s)
        self._read_s = self._started_s = 0.0
        self._limit_ps = settings.feedforward_limit_ps
        self._rate = settings.unconfirmed_ps / SLEW_S
        self._longest_s = 2 * settings.sensor_period_s
        self._degc_per_s = settings.max_drift_degc_per_s
        self._temp_degc: float | None = None
        self._jumped = False  # the thermometer has read the impossible since that temperature
        self._recording: Recording | None = None
        self._fit: Fit | None = None
        self._model: Model | None = None
        self._offset_ps: float | None = None  # None: the next prediction carries on from the output
        self.output_ps = 0.0

        self._stage = signals.value("stage", Stage.IDLE)
        self._active = signals.value("active", False)
        self._output = signals.value("output_ps", 0.0)
        self._limited = signals.value("limited", False)
        self._samples = signals.value("samples", 0)
        self._recorded = signals.value("recorded_h", 0.0)
        self._gain: Signal[float] = signals.value("gain")
        self._before: Signal[float] = signals.value("before_ps")
        self._after: Signal[float] = signals.value("after_ps")
        self._coefficient: Signal[float] = signals.value("coefficient_ps_per_degc")
        signals.command("record", self.record)
        signals.command("fit", self.fit)
        signals.command("accept", self.accept)
        signals.command("discard", self.discard)
        signals.command("stop", lambda: self.use(None))
        thermometer.listen(self._follow)

    def record(self) -> None:
        if not self._lags.lags_s:
            raise Refused("this link's method has no feed-forward")
        if not self._has_monitor:
            raise Refused("recording needs an out-of-loop monitor")
        if self._recording is None:  # after a fit, more is added to what there is
            self._recording = Recording(len(self._lags.lags_s) + bool(self._extra_input) + 1)
            self._started_s = self._clock.now()
        self._stage.set(Stage.RECORDING)

    def observe(self, unseen_ps: float) -> None:
        """The monitor has found the far end this much later than the loop believes it to be."""
        if self._stage.value is Stage.RECORDING and self._recording and self._thermometer.good:
            self._recording.add([*self._inputs(), unseen_ps])
            self._samples.set(self._recording.samples)
            self._recorded.set((self._clock.now() - self._started_s) / 3600)

    def fit(self) -> None:
        if self._recording is None:
            raise Refused("there is no recording to fit")
        try:
            self._fit = fit(self._recording.rows)
        except ValueError as error:
            raise Refused(str(error)) from None
        self._gain.set(self._fit.gain)
        self._before.set(self._fit.before_ps)
        self._after.set(self._fit.after_ps)
        self._show_coefficient(self._fit.model)
        self._stage.set(Stage.FITTED)

    def accept(self) -> None:
        if self._fit is None or self._stage.value is not Stage.FITTED:
            raise Refused("there is no fit to accept")
        if self._fit.gain <= 1:
            raise Refused("this fit does not improve the held-out data; record for longer")
        self.use(self._fit.model)
        self._end_commissioning()

    def discard(self) -> None:
        self._end_commissioning()
        self._show_coefficient(self._model)
        for signal in (self._gain, self._before, self._after):
            signal.invalidate(Quality.UNDEFINED)

    def use(self, model: Model | None) -> None:
        """Change the model without a step: the output carries on from where it is."""
        self._model, self._offset_ps = model, None
        self._active.set(model is not None)
        self._show_coefficient(model)
        self._limited.update(False)
        self._follow_model(0.0)
        self._memory.changed()

    def save(self) -> dict[str, Any]:
        return {
            "lags_s": list(self._lags.lags_s),
            "lagged_degc": self._lags.outputs,
            "model": self._model and asdict(self._model),
            "offset_ps": self._offset_ps,
            "output_ps": self.output_ps,
            "temp_degc": self._temp_degc,
            "jumped": self._jumped,
            "when": self._memory.stamp(self._read_s),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self.output_ps = float(saved["output_ps"])
        self._output.set(self.output_ps)
        if (model := saved["model"]) and tuple(saved["lags_s"]) == self._lags.lags_s:
            self.use(Model(tuple(model["weights"]), tuple(model["centres"]), model["limit_ps"]))
            self._lags.outputs = [float(output) for output in saved["lagged_degc"]]
            self._offset_ps = saved["offset_ps"]
            if saved.get("temp_degc") is not None:
                self._temp_degc, self._jumped = float(saved["temp_degc"]), bool(saved["jumped"])
                self._read_s = self._memory.recall(saved["when"])

    def _end_commissioning(self) -> None:
        self._recording = self._fit = None
        self._samples.set(0)
        self._recorded.set(0.0)
        self._stage.set(Stage.IDLE)

    def _show_coefficient(self, model: Model | None) -> None:
        if model is None:
            self._coefficient.invalidate(Quality.UNDEFINED)
        else:
            self._coefficient.set(sum(model.weights[: len(self._lags.lags_s)]))

    def _inputs(self) -> list[float]:
        return self._lags.outputs + ([self._extra_input()] if self._extra_input else [])

    def _follow(self) -> None:
        thermometer, elapsed_s = self._thermometer, 0.0
        if thermometer.good:
            now_s, temp_degc = self._clock.now(), thermometer.value
            elapsed_s, self._read_s = now_s - self._read_s, now_s
            before_degc = (
                [] if self._temp_degc is None else [self._temp_degc, *self._lags.outputs[:1]]
            )
            change_degc = min((abs(temp_degc - degc) for degc in before_degc), default=0.0)
            drift_degc = (
                0.0 if self._jumped else min(self._degc_per_s * elapsed_s, LARGEST_GAP_DEGC)
            )
            if change_degc > JUMP_DEGC + drift_degc:
                self._lags.outputs, self._offset_ps = [], None
                if self._stage.value is Stage.RECORDING:
                    self._end_commissioning()  # its two parts would not fit one model
            self._temp_degc, self._jumped = temp_degc, False
            self._lags.update(temp_degc, elapsed_s)
        elif thermometer.quality is Quality.OUT_OF_RANGE and not self._jumped:
            self._jumped = True
            self._memory.changed()
        self._follow_model(min(elapsed_s, self._longest_s))

    def _follow_model(self, elapsed_s: float) -> None:
        if self._model is not None:
            if not self._thermometer.good:
                self._output.invalidate(self._thermometer.quality)
                return
            predicted_ps = self._model.predict_ps(self._inputs())
            if self._offset_ps is None:
                self._offset_ps = self.output_ps - predicted_ps
                self._memory.changed()
            wanted_ps = predicted_ps + self._offset_ps
            limit_ps = max(self._limit_ps, abs(self.output_ps))  # a lower limit moves nothing
            self._limited.update(abs(wanted_ps) > limit_ps)
            self.output_ps = limit_move(
                self.output_ps,
                wanted_ps - self.output_ps,
                self._rate * elapsed_s,
                -limit_ps,
                limit_ps,
            )
        self._output.update(self.output_ps)
