"""A post-mortem: what happened in it, and one page of its cycles."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ioc.analysis.formats.appliance import is_url
from ioc.analysis.log import LogError, Options, Place, blaming
from ioc.analysis.report import Report, analyse_file
from ioc.analysis.summary import summary
from ioc.app.history import PostMortem, post_mortem
from ioc.app.history.reader import LARGEST_FILE_BYTES
from ioc.text import TextError, decode, printable, read_text

MOST_LINES = 40


@dataclass(frozen=True)
class Trip:
    cycles: PostMortem
    statistics: Report | None
    """Of the error. A link that held throughout has none."""

    def as_json(self) -> dict[str, Any]:
        own = {"cause": self.cycles.title, "changes": [*map(asdict, self.cycles.changes)]}
        figures = self.statistics.as_json() if self.statistics else {"format": "csv", "samples": 0}
        return figures | {"post_mortem": own}

    def summary(self) -> str:
        changes = self.cycles.changes
        lines = [self.cycles.title]
        lines += [f"{c.time_s:+9.2f} s  {c.state:11} {c.reason}" for c in changes[:MOST_LINES]]
        if len(changes) > MOST_LINES:
            lines.append(f"and {len(changes) - MOST_LINES} more changes")
        figures = summary(self.statistics.figures) if self.statistics else "No error was measured."
        return "\n".join([*(printable(line).rstrip() for line in lines), "", figures])


def read_trip(place: Place, options: Options) -> Trip | None:
    """None if it is any other log. Raises LogError."""
    if not _is_post_mortem(place):
        return None
    with blaming(place):
        try:
            cycles = post_mortem.parse(read_text(Path(place), LARGEST_FILE_BYTES), lambda: None)
        except TextError as error:
            raise LogError(str(error)) from None
        except ValueError as error:
            line, _, cause = str(error).partition(": ")
            raise LogError(cause, int(line)) from None
    column = f"{cycles.scope}error_ps"
    if options.value is None:
        garbled = column in cycles.texts  # the reader of tables will say where
        if not garbled and np.isfinite(cycles.numbers.get(column, ())).sum() < 3:
            return Trip(cycles, None)
        options = replace(options, value=column)
    return Trip(cycles, analyse_file(place, replace(options, time=options.time or "time_s")))


def _is_post_mortem(place: Place) -> bool:
    """A pipe can be read only once, so it is taken for a plain table."""
    try:
        if place == "-" or is_url(place) or not Path(place).is_file():
            return False
        with Path(place).open("rb") as file:
            return post_mortem.is_post_mortem(decode(file.read(128)))
    except (OSError, ValueError, TextError):
        return False
