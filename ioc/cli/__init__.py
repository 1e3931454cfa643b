"""The `phaseref` command. Each module here is one command, and imports what it needs when run."""

from importlib.metadata import version as installed_version
from typing import Annotated

import typer

from ioc.cli import (
    analyse,
    archive,
    check,
    emulate,
    events,
    export,
    fit,
    health,
    list_pvs,
    panel,
    run,
    simulate,
    status,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(check.check)
app.command("list")(list_pvs.list_pvs)
app.command()(status.status)
app.command()(health.health)
app.command()(events.events)
app.command()(emulate.emulate)
app.command()(simulate.simulate)
app.command()(analyse.analyse)
app.command()(fit.fit)
app.command()(export.export)
app.command()(panel.panel)
app.command()(archive.archive)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"phaseref {installed_version('phaseref')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """An EPICS IOC for the links that carry an accelerator's RF phase reference."""


def main() -> None:
    app(prog_name="phaseref")
