"""Reads the state that was saved when a model had one thermometer and fixed lags."""

from collections.abc import Mapping
from typing import Any

from ioc.control.drift import Model, Response, Term
from ioc.links.loop.feedforward.inputs import FIBRE, TEMPERATURE


def upgraded(saved: Mapping[str, Any]) -> Mapping[str, Any]:
    if "lags_s" not in saved:
        return saved
    state = {key: saved[key] for key in ("model", "offset_ps", "output_ps")}
    state["inputs"] = {}
    if old := saved["model"]:
        lags_s, pairs = saved["lags_s"], list(zip(old["weights"], old["centres"], strict=True))
        terms = (Term(lag_s, *pairs[n]) for n, lag_s in enumerate(lags_s))
        inputs = {TEMPERATURE: Response(tuple(terms))}
        if len(pairs) > len(lags_s):
            inputs[FIBRE] = Response((Term(0.0, *pairs[-1]),))
        state["model"] = Model(inputs=inputs, limit_ps=old["limit_ps"]).to_json()
        state["inputs"][TEMPERATURE] = {
            "lagged": dict(zip(lags_s, saved["lagged_degc"], strict=False)),  # none, if never read
            "last": saved.get("temp_degc"),
            "jumped": saved.get("jumped"),
            "when": saved.get("when"),
        }
    return state
