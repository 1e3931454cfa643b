"""From the phases of rising tones to one delay."""

from collections.abc import Sequence
from typing import NamedTuple

from ioc.control.phase import ps_per_deg, wrap_deg

EARLIEST_DEG = -10.0  # at the lowest tone: noise can put a very short branch before the reflector


class Ladder(NamedTuple):
    round_trip_ps: float
    margin_deg: float  # how far the worst rung was from choosing another cycle; 180 at best


def refine_ps(round_trip_ps: float, tone_hz: float, phase_deg: float) -> float:
    """The round trip nearest to a rough one that gives this phase."""
    scale_ps = ps_per_deg(tone_hz)
    return round_trip_ps + wrap_deg(phase_deg - round_trip_ps / scale_ps) * scale_ps


def climb(tones_hz: Sequence[float], phases_deg: Sequence[float]) -> Ladder:
    """The lowest tone is unambiguous, and each tone tells the next which cycle it is in."""
    round_trip_ps = ((phases_deg[0] - EARLIEST_DEG) % 360 + EARLIEST_DEG) * ps_per_deg(tones_hz[0])
    worst_deg = 0.0
    for tone_hz, phase_deg in zip(tones_hz[1:], phases_deg[1:], strict=True):
        rough_ps, round_trip_ps = round_trip_ps, refine_ps(round_trip_ps, tone_hz, phase_deg)
        worst_deg = max(worst_deg, abs(round_trip_ps - rough_ps) / ps_per_deg(tone_hz))
    return Ladder(round_trip_ps, 180 - worst_deg)
