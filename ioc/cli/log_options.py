"""The options with which `analyse` and `fit` read logs, and how they fail and write."""

import math
import os
import resource
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ioc.analysis import units
from ioc.cli.arguments import BAD_INPUT, PLOT_TYPES, RUN_TIME_FAILURE, fail

if TYPE_CHECKING:
    from ioc.analysis.log import Options

COLUMNS, MEANING, SAMPLES = "Columns or PVs", "What the numbers mean", "Samples"
_LEAST_BYTES = 6e8
_ARCHIVER = "From an archiver's URL"


def text(flag: str, what: str, panel: str = COLUMNS, metavar: str = "NAME") -> Any:
    return typer.Option(flag, metavar=metavar, help=what, rich_help_panel=panel)


def choice(flag: str, what: str, *choices: str, panel: str = MEANING) -> Any:
    def check(typed: str | None) -> str | None:
        if typed is not None and units.canonical(typed) not in choices:
            raise typer.BadParameter(f"choose from {', '.join(choices)}")
        return typed and units.canonical(typed)

    words = f"{what}: {', '.join(choices)}."
    return typer.Option(flag, metavar="WORD", help=words, callback=check, rich_help_panel=panel)


def amount(flag: str, what: str, panel: str, least: float = 1e-9, most: float = math.inf) -> Any:
    def check(typed: float | None) -> float | None:
        if typed is not None and not least <= typed < most:
            below = f" and below {most:g}" if most < math.inf else ""
            raise typer.BadParameter(f"must be a finite number, at least {least:g}{below}")
        return typed

    return typer.Option(flag, metavar="NUMBER", help=what, callback=check, rich_help_panel=panel)


def in_a_folder(path: Path | None) -> Path | None:
    if path and not path.parent.is_dir():
        raise typer.BadParameter(f"there is no folder {path.parent}")
    return path


def _picture(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in PLOT_TYPES:
        raise typer.BadParameter(f"must end in {', '.join(PLOT_TYPES)}")
    return in_a_folder(path)


Word = str | None
Number = float | None
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Plot = Annotated[
    Path | None, typer.Option(help="Draw into this PNG, SVG or PDF file.", callback=_picture)
]
Time = Annotated[Word, text("--time", "The time; by default time_s.")]
Value = Annotated[Word, text("--value", "Delay or phase; by default error_ps.")]
Severity = Annotated[Word, text("--severity", "A column of EPICS severities.")]
Sheet = Annotated[Word, text("--sheet", "A workbook's sheet; by default the longest.")]
TimeUnit = Annotated[Word, choice("--time-unit", "The time's unit", *units.SECONDS)]
FrequencyHz = Annotated[Number, amount("--frequency-hz", "The carrier's frequency.", MEANING)]
Decimal = Annotated[Word, choice("--decimal", "The mark", "point", "comma")]
DateOrder = Annotated[Word, choice("--date-order", "Day or month first", "dmy", "mdy")]
Zone = Annotated[
    Word, text("--zone", "Of times without one, such as UTC or Europe/Zurich; else local.", MEANING)
]
Stamps = Annotated[
    Word, choice("--stamps", "camonitor's -t r, i or I", "relative", "incremental", "channel")
]
PeriodS = Annotated[
    Number, amount("--period-s", "Time between samples; by default found.", SAMPLES)
]
HoldS = Annotated[
    Number, amount("--hold-s", "Only changes were logged: a value stands up to this long.", SAMPLES)
]
FromS = Annotated[Number, amount("--from-s", "Begin this long after the first sample.", SAMPLES, 0)]
ToS = Annotated[Number, amount("--to-s", "End this long after the first sample.", SAMPLES)]
RemoveOutliers = Annotated[
    bool, typer.Option("--remove-outliers", help="Leave spikes out.", rich_help_panel=SAMPLES)
]
Start = Annotated[
    Word, text("--start", "Such as 2025-03-14T15:00, or 7d for so long ago.", _ARCHIVER, "TIME")
]
End = Annotated[Word, text("--end", "The same; by default now.", _ARCHIVER, "TIME")]
TimeoutS = Annotated[
    float, amount("--timeout-s", "To wait for a day of one PV.", _ARCHIVER, 0.001, 1e6)
]


def options_among(arguments: Mapping[str, Any]) -> "Options":
    """A command names its parameters as the fields of Options."""
    from ioc.analysis.formats.zones import named_zone
    from ioc.analysis.log import Options

    named_zone(arguments["zone"])
    return Options(**{f.name: arguments[f.name] for f in fields(Options) if f.name in arguments})


@contextmanager
def reading() -> Iterator[None]:
    """Import the analysis inside this: its libraries abort or hang if they lack room to load."""
    # Left alone, Arrow's allocator reserves a gigabyte, and OpenBLAS a buffer for every core.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if 0 <= (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) < _LEAST_BYTES:
        cause = f"there is not enough memory: ulimit -v allows {limit / 1e9:.2g} GB"
        fail(f"{cause}, and at least {_LEAST_BYTES / 1e9:g} GB is needed", RUN_TIME_FAILURE)
    import scipy.optimize  # noqa: F401  # before a log has taken the room

    from ioc.analysis.log import LogError, Unreachable

    try:
        yield
    except LogError as error:
        fail(error, RUN_TIME_FAILURE if isinstance(error, Unreachable) else BAD_INPUT)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        fail(f"{path}: cannot be written: {error.strerror}", RUN_TIME_FAILURE)
    except MemoryError:
        fail(f"{path}: there is not enough memory to make it", RUN_TIME_FAILURE)
