"""Writes a Kubernetes manifest with one IOC for each group of a configuration's links."""

import json
import re
from dataclasses import replace
from pathlib import Path
from string import Template
from typing import Annotated, Any

import typer
import yaml

from ioc.app.assembly import Ioc, Problems
from ioc.cli.arguments import ConfigFile, fail
from ioc.config import Config, ConfigError, load_config
from ioc.epics import TemplateError
from ioc.text import TextError, read_text

TEMPLATE = Path(__file__).with_name("group.template.yaml")
MOST_BYTES = 2**20  # of a ConfigMap
SITE_FILES = (".template", ".db", ".substitutions")
NOT_IN_A_KEY = re.compile(r"[^-.A-Za-z0-9]")
GROUP = re.compile(r"([A-Za-z][A-Za-z0-9]{0,29})=(.+)")


class Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        """Keeps the embedded files readable."""
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def load_group(path: Path, group: str) -> Ioc:
    """The IOC as its pod will build it, which sees none of this shell's variables."""
    match = GROUP.fullmatch(group)
    if not match:
        fail(f"{group!r}: write a group like North=KEKB,XFEL, with letters and digits for a name")
    name, links = match[1], [link.strip() for link in match[2].split(",")]
    config = load_config(path, {"IOC_NAME": name})
    if config.ioc_name != name:
        cause = "write ioc_name: ${IOC_NAME:-IOC}, so that each IOC has PVs of its own"
        raise config.error([(("ioc_name",), cause)])
    if unknown := [link for link in links if link not in config.links]:
        fail(f"{group}: {path} has no link {unknown[0]!r}, only {', '.join(config.links)}")
    try:
        return Ioc(replace(config, links={link: config.links[link] for link in links}))
    except Problems as error:
        raise config.error(error.problems) from None


def check_owners(path: Path, iocs: list[Ioc]) -> None:
    """Every link has one IOC, and so has every instrument: two would undo each other's work."""
    owners: dict[str, Ioc] = {}
    for ioc in iocs:
        name = ioc.config.ioc_name
        owned = [f"the name {name.lower()}", *(f"the link {link}" for link in ioc.units)]
        owned += [f"the instrument {each}" for each in ioc.instruments.in_use()]
        for thing in owned:
            if (other := owners.setdefault(thing, ioc)) is not ioc:
                fail(f"{other.config.ioc_name} and {name} both have {thing}; only one IOC may")
    links = load_config(path, {"IOC_NAME": iocs[0].config.ioc_name}).links
    if left := [link for link in links if f"the link {link}" not in owners]:
        fail(f"no group has {', '.join(left)}; add each link to one, or remove it from {path}")


def read_files(path: Path, config: Config) -> dict[str, str]:
    """The configuration, its access rules and its templates, by their paths from its folder."""
    folder = path.absolute().parent
    found = [path.absolute(), *filter(None, [config.access_file])]
    if config.templates:
        found += sorted(each for each in config.templates.rglob("*") if each.suffix in SITE_FILES)
    files = {}
    for file in found:
        if not file.is_relative_to(folder) or ".." in file.relative_to(folder).parts:
            fail(f"{file}: a pod sees only what is in {folder}; move it there")
        try:
            files[str(file.relative_to(folder))] = read_text(file, MOST_BYTES)
        except TextError as error:
            fail(f"{file}: {error}")
    return files


def manifest(path: Path, iocs: list[Ioc], image: str) -> list[Any]:
    files = read_files(path, iocs[0].config)
    keys = {name: f"{at}-{NOT_IN_A_KEY.sub('_', name)}" for at, name in enumerate(files, 1)}
    documents: list[Any] = [
        {
            "apiVersion": "v1",
            "kind": "ConfigMap",
            "metadata": {"name": "phaseref"},
            "data": {keys[name]: text for name, text in files.items()},
        }
    ]
    template = Template(TEMPLATE.read_text(encoding="utf-8"))
    for ioc in iocs:
        values = {
            "name": f"phaseref-{ioc.config.ioc_name.lower()}",
            "ioc_name": ioc.config.ioc_name,
            "image": image,
            "config": f"/config/{path.name}",
            "links": f"--links={','.join(ioc.units)}",
            "files": [{"key": key, "path": name} for name, key in keys.items()],
        }
        quoted = {key: json.dumps(value) for key, value in values.items()}
        documents += yaml.safe_load_all(template.safe_substitute(quoted))
    return documents


def generate(
    config: ConfigFile,
    groups: Annotated[list[str], typer.Argument(metavar="NAME=LINK,LINK...")],
    image: Annotated[str, typer.Option(help="Where the cluster finds the image.")],
) -> None:
    """Print a Kubernetes manifest with one IOC for each group of links."""
    try:
        iocs = [load_group(config, group) for group in groups]
    except (ConfigError, TemplateError) as error:
        fail(error)
    check_owners(config, iocs)
    documents = manifest(config, iocs, image)
    print("# Written by deploy/kubernetes/generate.py. Run that again rather than edit this.")
    print(yaml.dump_all(documents, None, Dumper, default_flow_style=None, sort_keys=False), end="")


app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(generate)

if __name__ == "__main__":
    app()
