"""phaseref fit"""

import json
from pathlib import Path
from typing import Annotated

import typer

from ioc.analysis import units
from ioc.cli import log_options as log

_UNITS = (*units.PICOSECONDS, *units.TURNS)


def fit(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Logs, - for standard input, or an archiver's URL."),
    ],
    inputs: Annotated[
        list[str],
        log.text(
            "--input",
            "A sensor; repeat it for more. NAME is its name in the model.",
            metavar="[NAME=]COLUMN",
        ),
    ],
    test: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Score the model on this other log.")
    ] = None,
    as_json: log.AsJson = False,
    plot: log.Plot = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="MODEL", help="Write an accepted model here.", callback=log.in_a_folder
        ),
    ] = None,
    time: log.Time = None,
    value: log.Value = None,
    severity: log.Severity = None,
    sheet: log.Sheet = None,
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
    gap_s: Annotated[
        log.Number,
        log.amount("--gap-s", "After a longer gap the zero is new; by default 1 h.", log.SAMPLES),
    ] = None,
    start: log.Start = None,
    end: log.End = None,
    timeout_s: log.TimeoutS = 60.0,
) -> None:
    """Fit feed-forward on logs of the far end's error and of sensors. A refusal is no failure."""
    if out and out.exists() and out.resolve() in (Path(f).resolve() for f in files + (test or [])):
        raise typer.BadParameter(f"{out} is one of the logs", param_hint="--out")
    with log.reading():
        from ioc.analysis.fitting import fit_files

        report = fit_files(files, _by_name(inputs), test or [], log.options_among(locals()), gap_s)
    if out and not report.fit.accepted:
        report.notes.append(f"{out} was not written, since the fit is refused.")
    typer.echo(json.dumps(report.as_json(), indent=2) if as_json else report.summary())
    if out and report.fit.accepted and report.fit.model:
        with log.writing(out):
            out.write_text(json.dumps(report.fit.model.to_json(), indent=2) + "\n")
    if plot:
        from ioc.analysis.plot import draw_fit

        with log.writing(plot):
            draw_fit(report, plot)


def _by_name(inputs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for typed in inputs:
        name, _, column = typed.partition("=")
        if not (name.isidentifier() and column):
            name = column = typed
        if columns.setdefault(name, column) != column:
            raise typer.BadParameter(f"two inputs are called {name}", param_hint="--input")
    return columns
