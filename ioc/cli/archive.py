"""phaseref archive"""

from collections import Counter
from typing import Annotated

import typer

from ioc.cli.arguments import (
    RUN_TIME_FAILURE,
    LinkNames,
    above_zero,
    fail,
    load_catalogue,
)
from ioc.cli.site import Configs, Groups, load_site

LONGEST_TIMEOUT_S = 86_400


def archive(
    url: Annotated[
        str, typer.Option("--url", metavar="URL", help="The appliance, such as http://host:17665.")
    ],
    configs: Configs = None,
    links: LinkNames = None,
    groups: Groups = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Ask the appliance, and say what would be done.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", callback=above_zero, help="For each request.")
    ] = 60.0,
    ca: Annotated[
        bool,
        typer.Option("--ca", help="Ask for Channel Access, if the appliance defaults to pvAccess."),
    ] = False,
) -> None:
    """Register the PVs with an Archiver Appliance. It is safe to repeat."""
    from ioc.export.appliance import Appliance, ApplianceError
    from ioc.export.archiving import Outcome, plan, register, samplings

    try:
        appliance = Appliance(url, min(timeout, LONGEST_TIMEOUT_S), "ca://" if ca else "")
    except ValueError as error:
        fail(f"--url: {error}")
    wanted = samplings(*map(load_catalogue, load_site(configs, links, groups)))
    if not wanted:
        fail("No record has an info(archive) tag, so there is nothing to register")
    try:
        results = (plan if dry_run else register)(appliance, wanted)
    except ApplianceError as error:
        advice = (
            "" if dry_run else "\nSome PVs may not be registered. It is safe to run this again."
        )
        fail(f"{error}{advice}", RUN_TIME_FAILURE)

    failures = []
    for name, (outcome, detail) in results.items():
        if outcome is Outcome.FAILED:
            failures.append(f"{name}: failed: {detail}")
        elif detail:
            print(f"{name}: {outcome}: {detail}")
    counts = Counter(result.outcome for result in results.values())
    tally = ", ".join(f"{counts[outcome]} {outcome}" for outcome in Outcome if counts[outcome])
    print(f"{len(results)} PVs: {tally}", flush=True)
    if failures:
        fail("\n".join(failures), RUN_TIME_FAILURE)
