"""phaseref events"""

import json
import math
import os
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ioc.cli.arguments import BAD_INPUT, RUN_TIME_FAILURE, ConfigOrDemo, fail
from ioc.text import printable

if TYPE_CHECKING:
    from ioc.app.history import Event, History, Kind
    from ioc.app.history.period import LinkPeriod


def events(
    config: ConfigOrDemo = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="PHASEREF_STATE_DIR",
            help="The IOC's state folder, if it was run with one.",
        ),
    ] = None,
    link: Annotated[str | None, typer.Option(metavar="NAME", help="Only this link.")] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Such as 8h, 7d, 03:00, yesterday or 2025-03-14T15:00."),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="WHEN", help="Else now.")] = None,
    kind: Annotated[
        str | None, typer.Option(metavar="A,B", help="List only these kinds, such as trip,put.")
    ] = None,
    summary: Annotated[bool, typer.Option("--summary", help="Only sum up the period.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="A list of events, or with --summary of links.")
    ] = False,
) -> None:
    """List what has happened, and sum it up. The IOC need not be running."""
    from ioc.app.history import HistoryError, store
    from ioc.app.history.period import sum_up

    since_s, until_s = _period(since, until)
    kinds = _kinds(kind)
    try:
        history = _history(config, state_dir, link)
        found = (
            [] if summary else history.events(link, since_s=since_s, until_s=until_s, kinds=kinds)
        )
        periods = sum_up(history, link, since_s, until_s) if summary or not as_json else []
    except store.Damaged as error:
        fail(printable(f"{error}; the IOC saves what it can of it at its next start"))
    except HistoryError as error:
        is_newer = isinstance(error, store.NewerFormat)
        fail(printable(str(error)), BAD_INPUT if is_newer else RUN_TIME_FAILURE)
    if as_json:
        entries = [*map(asdict, periods)] if summary else [event.json() for event in found]
        typer.echo(json.dumps(entries, indent=2))
        return
    lines = [*_listing(found, history), *(line for each in periods for line in _summary(each))]
    text = "\n".join(map(printable, lines)).strip("\n")
    lacking = "events of that period" if (history.folder / store.FILE).exists() else "history"
    typer.echo(text or f"{printable(str(history.folder))} holds no {lacking}.")


def _period(since: str | None, until: str | None) -> tuple[float, float]:
    from ioc.analysis.formats.zones import TIME_OF_DAY, moment_s
    from ioc.analysis.log import LogError

    try:
        since_s = 0.0 if since is None else moment_s(since, "--since")
        until_s = math.inf if until is None else moment_s(until, "--until")
    except LogError as error:
        fail(error)
    if until_s >= since_s:
        return since_s, until_s
    start, end = (datetime.fromtimestamp(each).time() for each in (since_s, until_s))
    if not (until and TIME_OF_DAY.fullmatch(until.strip()) and start < end):
        fail("--until is before --since")
    return since_s, math.inf  # as for 03:00 to 04:00 at 03:30, when the last 04:00 is too old


def _kinds(typed: str | None) -> list["Kind"]:
    from ioc.app.history.reader import LISTED

    words = LISTED if typed is None else [word.strip().lower() for word in typed.split(",")]
    if unknown := [word for word in words if word not in LISTED]:
        fail(f"--kind: there is no kind {unknown[0]!r}; choose from {', '.join(LISTED)}")
    return [kind for kind in LISTED if kind in words]


def _history(path: Path | None, folder: Path | None, link: str | None) -> "History":
    """A folder needs no configuration, and may hold links that are in none any more."""
    from ioc.app.history import History

    known: set[str] = set()
    if path and os.path.isdir(path):  # noqa: PTH112
        fail(f"{path} is a folder, not a configuration; write --state-dir before it")
    if path or not folder:
        from ioc.app.state.folder import default_folder
        from ioc.config import ConfigError, load_config
        from ioc.package_data import DEMO

        try:
            config = load_config(path or DEMO)
        except ConfigError as error:
            fail(error)
        folder, known = folder or default_folder(config.prefix, config.ioc_name), {*config.links}
    history = History(folder)
    if not history.exists():
        fail(f"{folder} is not a state folder; give the IOC's configuration, or its --state-dir")
    if link is not None and (known := known | history.links()) and link not in known:
        fail(printable(f"--link: there is no link {link!r}, only {', '.join(sorted(known))}"))
    return history


def _listing(found: list["Event"], history: "History") -> Iterator[str]:
    places = [":".join(filter(None, (each.link, each.source))) or "IOC" for each in found]
    width = max(map(len, places), default=0)
    for event, place in zip(found, places, strict=True):
        when, data = event.json()["time"].replace("T", " "), event.data
        texts = [event.summary]
        if "user" in data:
            texts.append(f"by {data['user'] or '?'} on {data.get('host')}")
        if event.merged:
            texts.append(f"and {event.merged} like it before")
        if event.post_mortem:
            texts.append(f"see {history.path(event.post_mortem)}")
        text = "; ".join(filter(None, texts))
        yield f"{when}  {place:{width}}  {event.kind:11} {event.state:11} {text}".rstrip()


def _summary(period: "LinkPeriod") -> Iterator[str]:
    yield ""
    yield period.link + " (simulated)" * period.simulated
    if period.served_s:
        served_s = period.served_s
        length = f"{served_s / 3600:.1f} h" if served_s >= 3600 else f"{served_s:.0f} s"
        yield (
            f"  Of {length} served, locked {period.locked_percent:.2f} % "
            f"and in spec {period.in_spec_percent:.2f} %"
        )
    yield f"  Trips: {period.trips}"
    for cause, count in period.trips_by_cause.items():
        yield f"  {count:5}  {cause}"
    yield f"  Calibrations: {period.calibrations} good, {period.failed_calibrations} failed"
    if drifts := {name: each for name, each in period.drifts.items() if each.count > 1}:
        width, titles = max(map(len, drifts)), ("first", "last", "change", "lowest", "highest")
        yield f"    {'':{width}}" + "".join(f" {title:>13}" for title in titles)
        for name, drift in drifts.items():
            yield f"    {name:{width}}" + "".join(f" {getattr(drift, t):13.7g}" for t in titles)
