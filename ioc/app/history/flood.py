"""Thins out whatever repeats too fast, and keeps its beginning and its latest."""

import itertools
import secrets
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

MOST_SORTS = 5000


class Place(NamedTuple):
    token: int
    """What is given the same token as an earlier one takes its place."""
    merged: int


class Throttle:
    """Of each sort, `burst` get a place of their own, and then one every `refill_s`."""

    def __init__(
        self, burst: int, refill_s: float, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._burst, self._refill_s, self._now = burst, refill_s, now
        self._tokens = itertools.count(2**61 + secrets.randbits(60))  # unlike any other run's
        self._sorts: dict[Hashable, tuple[float, float, Place]] = {}

    def place(self, sort: Hashable) -> Place:
        now_s = self._now()
        credit, then_s, place = self._sorts.pop(sort, (self._burst, now_s, Place(0, 0)))
        credit = min(self._burst, credit + (now_s - then_s) / self._refill_s)
        if credit >= 1:
            credit, place = credit - 1, Place(next(self._tokens), 0)
        else:
            place = Place(place.token, place.merged + 1)
        self._sorts[sort] = credit, now_s, place
        if len(self._sorts) > MOST_SORTS:
            del self._sorts[next(iter(self._sorts))]
        return place
