"""phaseref simulate"""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ioc.cli.arguments import PLOT_TYPES, RUN_TIME_FAILURE, fail, load_ioc

if TYPE_CHECKING:
    from ioc.experiments import Setup


def simulate(
    kind: Annotated[
        str | None,
        typer.Argument(metavar="KIND", help="wdm, interferometer, delayline or star; or a CONFIG."),
    ] = None,
    method: Annotated[
        Literal["published", "enhanced"] | None,
        typer.Option(case_sensitive=False, help="By default enhanced, or that of the link."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="By default 0, or that of the link.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Try a link of this configuration.")
    ] = None,
    link: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which link, if it has several.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the scored period.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw a plot: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Run a paper's experiment on the simulator, in virtual time."""
    from rich.console import Console
    from rich.progress import Progress

    from ioc.experiments import ExperimentError, load_experiment, report
    from ioc.links import Method

    setup = _setup(kind, config, link)
    setup = replace(
        setup, method=Method(method or setup.method), seed=setup.seed if seed is None else seed
    )
    if plot and plot.suffix.lower() not in PLOT_TYPES:
        fail(f"--plot: {plot} must end in one of {', '.join(PLOT_TYPES)}")
    for path in filter(None, (csv, plot)):
        if not path.absolute().parent.is_dir():
            fail(f"{path}: there is no folder {path.parent}")

    experiment = load_experiment(setup.kind)
    logging.disable(logging.WARNING)  # a link's comings and goings are not the result
    stderr = Console(stderr=True)
    with Progress(console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task(experiment.title, total=1.0)
        try:
            outcome = experiment.run(
                replace(setup, progress=lambda share: bar.update(task, completed=share))
            )
        except ExperimentError as error:
            fail(error, RUN_TIME_FAILURE)
    if as_json:
        print(json.dumps(report.summary(experiment, setup, outcome)))
    else:
        report.print_table(experiment, setup, outcome)
    try:
        if csv:
            report.write_csv(outcome, csv)
        if plot:
            report.draw(experiment, setup, outcome, plot)
    except OSError as error:
        fail(f"{error.filename or csv or plot}: cannot be written: {error.strerror}")


def _setup(kind: str | None, config: Path | None, link: str | None) -> "Setup":
    from ioc.experiments import Setup
    from ioc.links import KINDS, Method

    if kind and kind.lower() in KINDS:
        kind = kind.lower()
    elif kind and not config and (Path(kind).suffix in (".yaml", ".yml") or Path(kind).is_file()):
        config, kind = Path(kind), None
    elif kind or not config:
        fail(f"KIND must be one of {', '.join(KINDS)}, or a configuration file")
    if config is None:
        if link or not kind:
            fail("--link needs --config")
        return Setup(kind, Method.ENHANCED, 0)

    entries = load_ioc(config, link).config.links
    fitting = {name: each for name, each in entries.items() if kind in (None, each.settings.kind)}
    if not fitting:
        fail(f"{config}: {link or 'no link'} is {'not ' * bool(link)}of the kind {kind}")
    if len(fitting) > 1:
        fail(f"{config}: choose one of {', '.join(fitting)} with --link")
    (entry,) = fitting.values()
    keys = entry.settings.model_dump(exclude_unset=True, exclude={"kind"})
    sim = entry.plant.model_dump(exclude_unset=True)
    return Setup(entry.settings.kind, entry.settings.method, entry.seed, keys, sim)
