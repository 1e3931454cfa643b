"""The arguments of the commands that take several IOCs at once."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ioc.cli.arguments import fail, load_ioc

if TYPE_CHECKING:
    from ioc.app.assembly import Ioc

Configs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[CONFIG]...", help="A YAML configuration for each IOC; else the demo."),
]
Groups = Annotated[
    list[str] | None,
    typer.Option(
        "--ioc",
        metavar="NAME=A,B",
        help="An IOC that runs these links of the one CONFIG with this IOC_NAME. Repeat it.",
    ),
]


def load_site(
    configs: list[Path] | None, links: str | None, groups: list[str] | None
) -> list["Ioc"]:
    """Build the IOCs without starting them, or exit with what is wrong."""
    paths: list[Path | None] = [*configs] if configs else [None]
    if len(paths) > 1 and (groups or links is not None):
        fail(f"{'--ioc' if groups else '--links'}: it divides one configuration, not several")
    if groups and links is not None:
        fail("--links: leave it out, as each --ioc names its own")
    if groups:
        iocs = [(f"--ioc {group}", _load_group(paths[0], group)) for group in groups]
    else:
        iocs = [(str(path), load_ioc(path, links)) for path in paths]
    owners: dict[str, int] = {}
    for at, (title, ioc) in enumerate(iocs):
        for name in (name for each in ioc.definitions() for name in (each.name, *each.aliases)):
            if (first := owners.setdefault(name, at)) != at:
                fail(
                    f"{iocs[first][0]} and {title} both serve {name}; "
                    "each IOC needs its own ioc_name and links, or its own prefix"
                )
    return [ioc for _, ioc in iocs]


def _load_group(path: Path | None, group: str) -> "Ioc":
    name, _, links = (part.strip() for part in group.partition("="))
    if not (name and links.strip(", ")):
        fail(f"--ioc: write it like North=KEKB,XFEL, not {group!r}")
    ioc = load_ioc(path, links, os.environ | {"IOC_NAME": name})
    if name not in ioc.config.ioc_name:
        cause = "write ioc_name: ${IOC_NAME:-IOC}, so that --ioc can name each IOC"
        fail(ioc.config.error([(("ioc_name",), cause)]))
    return ioc
