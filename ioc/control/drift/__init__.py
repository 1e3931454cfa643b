"""Predicts the far-end drift that a loop cannot see from lagged copies of slow inputs.

A `Recording` or a log gives `Run`s, `fit` makes a `Model` of them, and a link runs that on one
`LagBank` for each input. Nothing here imports scipy, so a link may fit between two cycles.
"""

from ioc.control.drift.fitting import CLEAR_GAIN, Fit, fit
from ioc.control.drift.lags import LAGS_S, LagBank
from ioc.control.drift.model import Model, Response, Score, Term
from ioc.control.drift.recording import Recording
from ioc.control.drift.runs import Run

__all__ = [
    "CLEAR_GAIN",
    "LAGS_S",
    "Fit",
    "LagBank",
    "Model",
    "Recording",
    "Response",
    "Run",
    "Score",
    "Term",
    "fit",
]
