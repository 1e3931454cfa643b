"""phaseref analyse"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from ioc.analysis import units
from ioc.cli.arguments import PLOT_TYPES, RUN_TIME_FAILURE, fail

_COLUMNS, _MEANING, _SAMPLES = "Columns or PVs", "What the numbers mean", "Samples"


def _name(flag: str, what: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=what, rich_help_panel=_COLUMNS)


def _choice(flag: str, what: str, *choices: str) -> Any:
    def check(typed: str | None) -> str | None:
        if typed is not None and units.canonical(typed) not in choices:
            raise typer.BadParameter(f"choose from {', '.join(choices)}")
        return typed and units.canonical(typed)

    text = f"{what}: {', '.join(choices)}."
    return typer.Option(flag, metavar="WORD", help=text, callback=check, rich_help_panel=_MEANING)


def _amount(flag: str, what: str, panel: str, least: float = 1e-9) -> Any:
    def check(typed: float | None) -> float | None:
        if typed is not None and not least <= typed < math.inf:
            raise typer.BadParameter(f"must be a finite number, at least {least:g}")
        return typed

    return typer.Option(flag, metavar="NUMBER", help=what, callback=check, rich_help_panel=panel)


def analyse(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, camonitor's output or the archiver's JSON.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw into this PNG, SVG or PDF file.")] = None,
    time: Annotated[str | None, _name("--time", "The time; by default time_s.")] = None,
    value: Annotated[str | None, _name("--value", "Delay or phase; by default error_ps.")] = None,
    temperature: Annotated[str | None, _name("--temperature", "The temperature.")] = None,
    severity: Annotated[str | None, _name("--severity", "A column of EPICS severities.")] = None,
    temperature_file: Annotated[
        Path | None,
        typer.Option(help="A second log that holds the temperature.", rich_help_panel=_COLUMNS),
    ] = None,
    unit: Annotated[
        str | None, _choice("--unit", "The value's unit", *units.PICOSECONDS, *units.TURNS)
    ] = None,
    time_unit: Annotated[
        str | None, _choice("--time-unit", "The time's unit", *units.SECONDS)
    ] = None,
    frequency_hz: Annotated[
        float | None, _amount("--frequency-hz", "Turns a phase into a delay.", _MEANING)
    ] = None,
    decimal: Annotated[str | None, _choice("--decimal", "The mark", "point", "comma")] = None,
    date_order: Annotated[
        str | None, _choice("--date-order", "Day or month first", "dmy", "mdy")
    ] = None,
    period_s: Annotated[
        float | None, _amount("--period-s", "Time between samples; by default found.", _SAMPLES)
    ] = None,
    hold_s: Annotated[
        float | None,
        _amount("--hold-s", "Only changes were logged: a value stands up to this long.", _SAMPLES),
    ] = None,
    from_s: Annotated[
        float | None, _amount("--from-s", "Begin this long after the first sample.", _SAMPLES, 0)
    ] = None,
    to_s: Annotated[
        float | None, _amount("--to-s", "End this long after the first sample.", _SAMPLES)
    ] = None,
) -> None:
    """Give a log's rms, FWHM, Allan deviation, spectrum and temperature coefficient."""
    from ioc.analysis.log import LogError, Options
    from ioc.analysis.report import analyse_file
    from ioc.analysis.summary import summary

    if plot and plot.suffix.lower() not in PLOT_TYPES:
        raise typer.BadParameter(f"must end in {', '.join(PLOT_TYPES)}", param_hint="--plot")
    if plot and not plot.parent.is_dir():
        raise typer.BadParameter(f"there is no folder {plot.parent}", param_hint="--plot")
    options = Options(
        time=time,
        value=value,
        temperature=temperature,
        severity=severity,
        temperature_file=temperature_file,
        unit=unit,
        time_unit=time_unit,
        frequency_hz=frequency_hz,
        decimal=decimal,
        date_order=date_order,
        period_s=period_s,
        hold_s=hold_s,
        from_s=from_s,
        to_s=to_s,
    )
    try:
        report = analyse_file(file, options)
    except LogError as error:
        fail(error)
    typer.echo(json.dumps(report.as_json(), indent=2) if as_json else summary(report.figures))
    if plot:
        from ioc.analysis.plot import draw

        try:
            draw(report, plot)
        except OSError as error:
            fail(f"{plot}: cannot be written: {error.strerror}", RUN_TIME_FAILURE)
