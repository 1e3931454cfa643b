"""Shows what a calibration found, and what has been learnt since."""

from collections.abc import Mapping, Sequence

from ioc.links.delayline.lines import Lines
from ioc.links.delayline.settings import OPERATE
from ioc.links.signals import Signal, Signals

TABLE_POINTS = 1024
RESIDUALS = ("null_ps", "match_ps")


class CalibrationDisplay:
    def __init__(self, signals: Signals) -> None:
        self._slope: Signal[float] = signals.value("cal_slope")
        self._residuals: dict[str, Signal[float]] = {
            name: signals.value(f"cal_{name}") for name in RESIDUALS
        }
        self._lines = [_LineDisplay(signals.scope(name)) for name in ("forward", "return")]

    def show(self, lines: Lines, residuals: Mapping[str, float]) -> None:
        self._slope.update(lines.slopes[OPERATE])
        for name, signal in self._residuals.items():
            signal.update(residuals[name])
        for shown, line in zip(self._lines, lines.pair, strict=True):
            codes = sorted(line.table)[:TABLE_POINTS]
            errors_ps = [line.table[code] - code * line.pitch_ps for code in codes]
            shown.fine_gain.update(line.measured.gain)
            shown.curve_settings.update(line.measured.settings_ps)
            shown.curve_delays.update(line.measured.delays_ps)
            shown.codes.update(len(line.table))
            shown.table_settings.update([code * line.pitch_ps for code in codes])
            shown.table_errors.update([error_ps - errors_ps[0] for error_ps in errors_ps])


class _LineDisplay:
    def __init__(self, signals: Signals) -> None:
        self.fine_gain: Signal[float] = signals.value("fine_gain")
        self.curve_settings: Signal[Sequence[float]] = signals.value("curve_settings_ps")
        self.curve_delays: Signal[Sequence[float]] = signals.value("curve_delays_ps")
        self.codes = signals.value("codes_learnt", 0)
        self.table_settings: Signal[Sequence[float]] = signals.value("table_settings_ps")
        self.table_errors: Signal[Sequence[float]] = signals.value("table_errors_ps")
