"""Measures what each role's device takes and gives, moving nothing."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.assembly import METERS, Fitting
from drivers.visa.driver import ACTUATOR_ROLES
from drivers.visa.figures import Figures, figures_of
from drivers.visa.reservations import Reservations

PACE_S = 0.05  # between the starts of two readings, so that a whole rack does not load the host
FEWEST_READINGS = 12
READ_BACKS = 3
BAD_SIGNAL = (Failure.NO_SIGNAL, Failure.OUT_OF_RANGE)  # such a reading still takes its time


@dataclass
class Finding:
    """Of one role."""

    instruments: frozenset[str]
    senses: bool
    steady: bool  # a sensor whose reading should stand still, as a countdown's does not
    read_s: float | None = None  # the longest reading or read-back. None if there was none.
    move_s: float = 0.0  # as stated
    figures: Figures = field(default_factory=Figures)
    trouble: str = ""


async def survey(
    racks: Mapping[str, Mapping[str, Fitting]], reservations: Reservations, duration_s: float
) -> dict[str, dict[str, Finding]]:
    """By link and role. The sensors of one instrument take turns, and share the time."""
    fittings = [fitting for rack in racks.values() for fitting in rack.values()]
    sharers = Counter(_name(each) for each in fittings if each.via)
    tasks = {
        link: {
            name: asyncio.create_task(
                _examine(each, reservations, duration_s / max(1, sharers[_name(each)]))
            )
            for name, each in rack.items()
        }
        for link, rack in racks.items()
    }
    return {link: {name: await task for name, task in rack.items()} for link, rack in tasks.items()}


def _name(fitting: Fitting) -> str:
    return fitting.claims[0].instrument.name


def _reader(fitting: Fitting) -> Callable[[], Awaitable[Any]]:
    device: Any = fitting.device
    if fitting.role in METERS:

        async def read_phase_deg() -> float:
            return float((await device.read_phase()).phase_deg)

        return read_phase_deg
    names = {Role.SWITCH: "route", Role.BEAM_GATE: "beam_free_s"}
    name = "position" if fitting.role in ACTUATOR_ROLES else names.get(fitting.role, "read")
    read: Callable[[], Awaitable[Any]] = getattr(device, name)
    return read


async def _examine(fitting: Fitting, reservations: Reservations, duration_s: float) -> Finding:
    names = frozenset(claim.instrument.name for claim in fitting.claims)
    senses = fitting.via is not None
    steady = senses and fitting.role is not Role.BEAM_GATE
    finding = Finding(names, senses, steady)
    finding.move_s = getattr(getattr(fitting.device, "spec", None), "move_s", 0.0)
    if not all(claim.instrument.health.now.connected for claim in fitting.claims):
        finding.trouble = "its instrument was not identified"
        return finding
    if fitting.via:
        fitting.via.hands_off = True
    async with reservations.hold(names):
        count, end_s = (FEWEST_READINGS, duration_s) if steady else (READ_BACKS, 0.0)
        values, times_s = await _take_readings(_reader(fitting), finding, count, end_s)
    if steady and not finding.trouble:
        if fitting.role in METERS:
            values = [values[0] + math.remainder(value - values[0], 360) for value in values]
        finding.figures = figures_of(values, times_s)
    if fitting.via and finding.read_s is not None:
        finding.read_s += fitting.via.move_s - fitting.via.settle_s  # the throws that were left out
    return finding


async def _take_readings(
    read: Callable[[], Awaitable[Any]], finding: Finding, count: int, duration_s: float
) -> tuple[list[Any], list[float]]:
    """The first is not counted: it includes setting the instrument up."""
    values: list[Any] = []
    times_s: list[float] = []
    end_s = math.inf
    while len(times_s) <= count or time.monotonic() < end_s:
        start_s = time.monotonic()
        try:
            values.append(await read())
        except DeviceError as error:
            finding.trouble = str(error)
            if error.failure not in BAD_SIGNAL:
                break
        now_s = time.monotonic()
        if times_s:
            finding.read_s = max(finding.read_s or 0.0, now_s - start_s)
        end_s = min(end_s, now_s + duration_s)
        times_s.append(now_s)
        if duration_s:
            await asyncio.sleep(start_s + PACE_S - now_s)
    return values[1:], times_s[1:]
