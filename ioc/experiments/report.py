"""An experiment's outcome as a table, JSON, CSV and a plot."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ioc.experiments.experiment import Experiment, Outcome, Setup


def summary(experiment: Experiment, setup: Setup, outcome: Outcome) -> dict[str, Any]:
    return {
        "kind": setup.kind,
        "method": setup.method.value,
        "seed": setup.seed,
        "simulated": True,
        "ignored_keys": setup.ignored_keys,
        **{key: value if math.isfinite(value) else None for key, value in outcome.figures.items()},
        "paper": {figure.key: figure.paper for figure in experiment.figures if figure.paper},
    }


def print_table(experiment: Experiment, setup: Setup, outcome: Outcome) -> None:
    table = Table("", "Paper, measured", "Ours, simulated", box=box.SIMPLE_HEAD, show_edge=False)
    for figure in experiment.figures:
        if (value := outcome.figures.get(figure.key)) is not None:
            shown = f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
            table.add_row(Text(figure.label), Text(figure.paper or "-"), shown)
    console = Console()
    console.print(Text(_title(experiment, setup), "bold"))
    console.print(table)
    console.print("Ours are of a model that was fitted to the paper, and no claim about hardware.")
    if setup.ignored_keys:
        console.print(f"The experiment sets its own {', '.join(setup.ignored_keys)}.")


def write_csv(outcome: Outcome, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(outcome.series)
        rows = zip(*outcome.series.values(), strict=True)
        writer.writerows([f"{value:.10g}" for value in row] for row in rows)


def draw(experiment: Experiment, setup: Setup, outcome: Outcome, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["far", "far"], ["left", "right"]])
    hours = np.divide(outcome.series["time_s"], 3600)
    axes["far"].plot(hours, outcome.series["true_error_ps"], linewidth=0.7)
    axes["far"].set(xlabel="time (h)", ylabel="true error (ps)", title="The far end")
    experiment.draw(outcome, axes["left"], axes["right"])
    for each in axes.values():
        each.grid(alpha=0.3)
    figure.suptitle(f"{_title(experiment, setup)}, simulated")
    figure.savefig(path, dpi=90)


def _title(experiment: Experiment, setup: Setup) -> str:
    design = " on your design" if setup.keys or setup.sim else ""
    return f"{experiment.title}{design}, {setup.method} method, seed {setup.seed}"
