"""Keeps a link's last minute of cycles, and freezes it with what follows a trip."""

import math
import struct
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from drivers.clock import Clock
from ioc.app.history.events import Kind
from ioc.app.history.post_mortem import RAW, PostMortem, file_name
from ioc.app.sections import Section
from ioc.links.signals import Quality, Signal, Work

BEFORE_S, AFTER_S = 60.0, 10.0
FEWEST_BEFORE = 10  # cycles, however slow they are
MOST_CELLS = 1_700_000  # of a post-mortem, so that its file is under 32 MB
TEXT_CELLS = 3  # a text takes as much room as so many numbers
# Besides the readings, in any scope. The first come first in the file.
RECORDED = (
    *("state", "reason", "mode", "error_ps", "correction_ps", "setpoint_ps", "phase_deg"),
    *("out_of_loop_ps", "readback", "offset_ps", "headroom_percent", "p_term_ps", "i_term_ps"),
    *("output_ps", "temp_degc", "humidity_percent", "value", "return_level_dbm", "beam_free_s"),
    *("inhibit", "true_delay_ps"),
)
NUMBER_TYPES = ("ai", "ao", "longin", "longout", "bi", "bo")

Row = tuple[float, bytes, tuple[str, ...]]
"""The link's time; the Unix time and the numbers, packed; and the texts."""


@dataclass
class Capture:
    kind: Kind
    name: str
    at_s: float
    rows: list[Row]
    notes: list[tuple[float, str]] = field(default_factory=list)
    work: Work | None = None


class Cycles:
    def __init__(
        self, section: Section, clock: Clock, on_frozen: Callable[[Capture, PostMortem], None]
    ) -> None:
        self._link, self._now, self._on_frozen = section.name, clock.now, on_frozen
        self._numbers, self._texts = _columns(section)
        self._sampled = tuple(self._numbers.values())
        self._pack = struct.Struct(f"{1 + len(self._numbers)}d").pack
        self._most_rows = MOST_CELLS // (5 + len(self._numbers) + TEXT_CELLS * len(self._texts))
        self._rows: deque[Row] = deque(maxlen=int(self._most_rows / (1 + AFTER_S / BEFORE_S)))
        self.captures: dict[Kind, Capture] = {}
        self._words: tuple[str, ...] | None = None  # they seldom change, so rows share them
        for signal in self._texts.values():
            signal.listen(self._forget_words)

    def add(self) -> None:
        """This runs in every cycle of every link, so it is written for speed."""
        now_s, rows, good, nan = self._now(), self._rows, Quality.GOOD, math.nan
        if (words := self._words) is None:
            texts = self._texts.values()
            words = self._words = tuple([str(s.value) if s.quality is good else "" for s in texts])
        values = [each.value if each.quality is good else nan for each in self._sampled]
        rows.append(row := (now_s, self._pack(time.time(), *values), words))
        while rows[0][0] < now_s - BEFORE_S and len(rows) > FEWEST_BEFORE:
            rows.popleft()
        if self.captures:
            for capture in self.captures.values():
                capture.rows.append(row)
            self.end_captures(now_s - AFTER_S)

    def freeze(self, kind: Kind, note: str, time_s: float) -> Capture:
        """It joins the capture of its kind that is under way, if there is one."""
        now_s = self._now()
        if kind not in self.captures:
            self.captures[kind] = Capture(kind, file_name(self._link, time_s), now_s, [*self._rows])
        self.captures[kind].notes.append((now_s, note))
        return self.captures[kind]

    def tick(self) -> None:
        """For a link whose cycles are far apart, or wait for an instrument."""
        if any(each.at_s <= self._now() - AFTER_S for each in self.captures.values()):
            self.add()

    def end_captures(self, begun_by_s: float = math.inf) -> None:
        for capture in [*self.captures.values()]:
            if capture.at_s <= begun_by_s or len(capture.rows) >= self._most_rows:
                del self.captures[capture.kind]
                self._on_frozen(capture, self._post_mortem(capture))

    def _post_mortem(self, capture: Capture) -> PostMortem:
        times_s, packed, words = zip(*capture.rows, strict=True)
        unix_s, *columns = np.frombuffer(b"".join(packed)).reshape(len(packed), -1).T
        notes: dict[int, str] = {}
        for at_s, note in capture.notes:
            notes.setdefault(min(bisect_left(times_s, at_s), len(times_s) - 1), note)
        numbers = dict(zip(self._numbers, columns, strict=True))
        texts = dict(zip(self._texts, zip(*words, strict=True), strict=True))
        return PostMortem(np.array(times_s) - capture.at_s, unix_s, notes, numbers, texts)

    def _forget_words(self) -> None:
        self._words = None


def _columns(section: Section) -> tuple[dict[str, Signal[Any]], dict[str, Signal[Any]]]:
    """The numbers and the texts. Only a signal's record says which it is before it has a value."""
    signals, readings = section.signals.by_name, set(section.signals.readings)
    numbers: dict[str, Signal[Any]] = {}
    texts: dict[str, Signal[Any]] = {}
    for key in sorted(signals, key=_rank):
        record, signal = section.definitions.get(key), signals[key]
        wanted = key.rpartition(".")[2] in RECORDED or signal in readings
        if key.startswith(RAW):
            numbers[key] = signal
        elif wanted and record and record.type != "waveform":
            is_number = record.type in NUMBER_TYPES and not signal.choices
            (numbers if is_number else texts)[key] = signal
    return numbers, texts


def _rank(key: str) -> tuple[int, str]:
    """The link's own first, then what its sensors answered, and then each scope's."""
    if key in RECORDED:
        return RECORDED.index(key), ""
    scope = key.partition(".")[0] if "." in key else ""
    return len(RECORDED) + (not key.startswith(RAW)), scope
