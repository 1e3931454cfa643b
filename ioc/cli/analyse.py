"""phaseref analyse"""

import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ioc.analysis import units
from ioc.cli import log_options as log

if TYPE_CHECKING:
    from ioc.analysis.trip import Trip

_STATISTICS = "Statistics"
_LADDERS = ("octave", "decade", "all")
_UNITS = (*units.PICOSECONDS, *units.TURNS, *units.FREQUENCIES)


def analyse(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A log, - for standard input, or an archiver's URL."),
    ],
    as_json: log.AsJson = False,
    plot: log.Plot = None,
    time: log.Time = None,
    value: log.Value = None,
    temperature: Annotated[log.Word, log.text("--temperature", "The temperature.")] = None,
    temperature_file: Annotated[
        log.Word,
        log.text("--temperature-file", "A second log with the temperature.", metavar="FILE"),
    ] = None,
    severity: log.Severity = None,
    sheet: log.Sheet = None,
    data: Annotated[log.Word, log.choice("--data", "What was logged", "phase", "frequency")] = None,
    unit: Annotated[log.Word, log.choice("--unit", "The value's unit", *_UNITS)] = None,
    time_unit: log.TimeUnit = None,
    frequency_hz: log.FrequencyHz = None,
    decimal: log.Decimal = None,
    date_order: log.DateOrder = None,
    zone: log.Zone = None,
    stamps: log.Stamps = None,
    period_s: log.PeriodS = None,
    hold_s: log.HoldS = None,
    from_s: log.FromS = None,
    to_s: log.ToS = None,
    remove_outliers: log.RemoveOutliers = False,
    remove_drift: Annotated[
        log.Word,
        log.choice("--remove-drift", "Subtract a fit", "linear", "quadratic", panel=log.SAMPLES),
    ] = None,
    typed_taus: Annotated[
        log.Word,
        log.text(
            "--taus", f"Seconds like 1,10,100, or {', '.join(_LADDERS)}.", _STATISTICS, "LIST"
        ),
    ] = None,
    confidence: Annotated[
        float, log.amount("--confidence", "The level of the intervals.", _STATISTICS, 0.01, 1)
    ] = 0.683,
    start: log.Start = None,
    end: log.End = None,
    timeout_s: log.TimeoutS = 60.0,
) -> None:
    """Give a log's rms, Allan and time deviations, MTIE, spectrum and temperature coefficient."""
    with log.reading():
        from ioc.analysis.report import analyse_file
        from ioc.analysis.summary import summary
        from ioc.analysis.trip import read_trip

        options = log.options_among(locals() | {"taus": _taus(typed_taus)})
        if trip := read_trip(file, options):
            _show_trip(trip, as_json, plot)
            return
        report = analyse_file(file, options)
    typer.echo(json.dumps(report.as_json(), indent=2) if as_json else summary(report.figures))
    if plot:
        from ioc.analysis.plot import draw

        with log.writing(plot):
            draw(report, plot)


def _show_trip(trip: "Trip", as_json: bool, plot: Path | None) -> None:
    typer.echo(json.dumps(trip.as_json(), indent=2) if as_json else trip.summary())
    if plot:
        from ioc.analysis.trip_plot import draw_trip

        with log.writing(plot):
            draw_trip(trip, plot)


def _taus(typed: str | None) -> str | list[float] | None:
    if typed is None or typed.lower() in _LADDERS:
        return typed and typed.lower()
    try:
        taus_s = [float(word) for word in re.split(r"[,;\s]+", typed.strip(",; "))]
    except ValueError:
        taus_s = [0]
    if not all(0 < tau_s < math.inf for tau_s in taus_s):
        cause = f"write seconds like 1,10,100, or choose from {', '.join(_LADDERS)}"
        raise typer.BadParameter(cause, param_hint="--taus")
    return taus_s
