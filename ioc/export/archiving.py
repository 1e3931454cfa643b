"""Brings an Archiver Appliance into line with the records' tags. It never deletes or resumes."""

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

from ioc.export.appliance import Appliance, Row, excerpt
from ioc.export.catalogue import Catalogue, Sampling

UNKNOWN = "Not being archived"
ARCHIVED = "Being archived"
PAUSED = "Paused"
STARTING = ("Initial sampling", "Appliance assigned")
ACCEPTED = ("Archive request submitted", "Already submitted")


class Outcome(StrEnum):
    SUBMITTED = "submitted"
    CHANGED = "changed"
    TO_SUBMIT = "to submit"
    TO_CHANGE = "to change"
    ARCHIVED = "already archived"
    STARTING = "still starting"
    DISCONNECTED = "archived but disconnected"
    PAUSED = "paused"
    FAILED = "failed"


class Result(NamedTuple):
    outcome: Outcome
    detail: str = ""


def samplings(*catalogues: Catalogue) -> dict[str, Sampling]:
    return {pv.name: pv.sampling for each in catalogues for pv in each if pv.sampling}


def plan(appliance: Appliance, wanted: Mapping[str, Sampling]) -> dict[str, Result]:
    """What is to be done for each PV. It only asks."""
    rows = appliance.statuses(list(wanted))
    return {name: _judge(rows[name], sampling) for name, sampling in wanted.items()}


def register(appliance: Appliance, wanted: Mapping[str, Sampling]) -> dict[str, Result]:
    results = plan(appliance, wanted)
    new = {name: wanted[name] for name in wanted if results[name].outcome is Outcome.TO_SUBMIT}
    replies = appliance.submit(new)
    for name, row in appliance.statuses(list(new)).items():
        if (reply := replies[name]["status"]) not in ACCEPTED:
            results[name] = Result(Outcome.FAILED, f"the appliance says: {excerpt(reply)}")
        elif row["status"] not in (ARCHIVED, *STARTING):
            results[name] = Result(Outcome.FAILED, f"accepted, but now: {excerpt(row['status'])}")
        else:
            results[name] = Result(Outcome.SUBMITTED)
    for name, (outcome, change) in results.items():
        if outcome is Outcome.TO_CHANGE:
            refusal = appliance.change(name, wanted[name])
            failed = Result(Outcome.FAILED, f"not changed {change}: {refusal}")
            results[name] = failed if refusal else Result(Outcome.CHANGED, change)
    return results


def _judge(row: Row, wanted: Sampling) -> Result:
    status = row["status"]
    if status == UNKNOWN:
        return Result(Outcome.TO_SUBMIT, str(wanted))
    if status in STARTING:
        return Result(Outcome.STARTING)
    if status == PAUSED:
        return Result(Outcome.PAUSED, "left as it is; resume it in the appliance")
    if status != ARCHIVED:
        return Result(Outcome.FAILED, f"its status is: {excerpt(status)}")
    try:
        method = {"true": "MONITOR", "false": "SCAN"}[str(row["isMonitored"]).lower()]
        now = Sampling(method, float(row["samplingPeriod"]))
    except (KeyError, TypeError, ValueError):
        return Result(Outcome.FAILED, f"its status does not give its sampling: {excerpt(row)}")
    # The appliance keeps periods in single precision.
    if now.method != wanted.method or not math.isclose(now.period_s, wanted.period_s, rel_tol=1e-6):
        return Result(Outcome.TO_CHANGE, f"from {now} to {wanted}")
    if str(row.get("connectionState")).lower() == "false":
        return Result(Outcome.DISCONNECTED)
    return Result(Outcome.ARCHIVED)
