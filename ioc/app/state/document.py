"""The format of the state file. docs/state.md describes it."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

FORMAT = 1
Scalar = int | float | str


class NewerFormat(Exception):
    """The file is of a later release. It must be left as it is."""


class Damaged(Exception):
    """The file is not a state file that can be read whole."""


class _Model(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class SavedValue(_Model):
    value: Scalar
    configured: Scalar | None = None  # what the configuration said at the time


class SavedSection(_Model):
    settings: dict[str, SavedValue] = Field(default_factory=dict)
    fields: dict[str, dict[str, Scalar]] = Field(default_factory=dict)
    memory: dict[str, Any] | None = None
    plant: dict[str, Scalar] | None = None


class SavedState(_Model):
    """Simulated links are apart, so that nothing learnt on a plant ever reaches an instrument."""

    starts: int = 0
    ioc: SavedSection = Field(default_factory=SavedSection)
    links: dict[str, SavedSection] = Field(default_factory=dict)
    simulated_links: dict[str, SavedSection] = Field(default_factory=dict)
    instruments: dict[str, SavedSection] = Field(default_factory=dict)

    def groups(self) -> dict[str, dict[str, SavedSection]]:
        """The IOC's own section is the one member, with no name, of the group "ioc"."""
        return {
            "ioc": {"": self.ioc},
            "links": self.links,
            "simulated_links": self.simulated_links,
            "instruments": self.instruments,
        }


def parse(text: str) -> SavedState:
    try:
        data = json.loads(text, parse_constant=_refuse_constant)
    except json.JSONDecodeError as error:
        raise Damaged(f"line {error.lineno}: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise Damaged(str(error)) from None
    version = data.get("format") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise Damaged("it has no format number")
    if version > FORMAT:
        raise NewerFormat(f"has format {version}, and this release knows up to {FORMAT}")
    try:
        return SavedState.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise Damaged(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def render_section(section: SavedSection) -> str:
    return section.model_dump_json(indent=2, exclude_defaults=True)


def render(starts: int, groups: Mapping[str, Mapping[str, str]]) -> str:
    """Join sections that are rendered already, so that a change costs only its own link's."""

    def block(members: Mapping[str, str]) -> str:
        lines = ",\n".join(f"{json.dumps(name)}: {text}" for name, text in members.items())
        return "{\n  " + lines.replace("\n", "\n  ") + "\n}" if lines else "{}"

    head = {"format": str(FORMAT), "starts": str(starts)}
    body = {group: members.get("") or block(members) for group, members in groups.items()}
    return block(head | body) + "\n"


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}, which is no number")
