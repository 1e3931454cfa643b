"""The JSON schema for editors. Run in a checkout, this rewrites it and the tables of keys."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from drivers import visa
from drivers.sim import load_plant
from drivers.visa.registry import BUILT_IN
from ioc.config.model import FileKeys, LinkKeys
from ioc.config.names import LEGAL_IN_NAME
from ioc.config.reference import MARK, key_tables
from ioc.epics.templates.definition import MAX_NAME_LENGTH
from ioc.links import KINDS, load_kind

Schema = dict[str, Any]

_VARIABLE = r"\$\{.+\}"
_NUMBER = r"^[-+]?[0-9.][0-9_.]*([eE][-+]?[0-9]+)?$"  # YAML 1.1 takes 1e9 for text
_NAMES = {"pattern": f"^[{LEGAL_IN_NAME}]+$", "maxLength": MAX_NAME_LENGTH}


def json_schema() -> Schema:
    kinds = {kind: (load_kind(kind).settings, load_plant(kind).Settings) for kind in KINDS}
    drivers = {driver: visa.settings_model(driver) for driver in sorted(BUILT_IN)}
    models: list[type[BaseModel]] = [FileKeys, LinkKeys, visa.RoleSettings, *drivers.values()]
    models += [model for pair in kinds.values() for model in pair]
    references, top = models_json_schema([(model, "validation") for model in models])
    definitions = {name: _as_typed(schema) for name, schema in top["$defs"].items()}

    def take(model: type[BaseModel]) -> Schema:
        """A model's schema, no longer a definition of its own."""
        name = references[model, "validation"]["$ref"].rpartition("/")[2]
        definitions.pop(name, None)
        schema: Schema = _as_typed(top["$defs"][name])
        return schema

    common = take(LinkKeys)
    role = {"anyOf": [{"type": ["string", "number"]}, references[visa.RoleSettings, "validation"]]}
    common["properties"]["roles"] = _section(common["properties"]["roles"], role)
    links = {}
    for kind, (settings, plant) in kinds.items():
        links[kind] = take(settings)
        sim = {"anyOf": [references[plant, "validation"], {"type": "null"}]}
        links[kind]["properties"] |= common["properties"] | {"sim": sim, "kind": True}
    instruments = {driver: take(model) for driver, model in drivers.items()}
    root = take(FileKeys)
    for section, entry in (
        ("links", _chosen_by("kind", links, ["backend"])),
        ("instruments", _chosen_by("driver", instruments, [])),
    ):
        root["properties"][section] = _section(root["properties"][section], entry)
        root["properties"][section]["propertyNames"] = _NAMES
    return root | {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "phaseref configuration",
        "patternProperties": {"^x-": {"description": "A place for anchors."}},
        "$defs": definitions,
    }


def _section(described: Schema, entry: Schema) -> Schema:
    return {
        "description": described["description"],
        "type": ["object", "null"],
        "additionalProperties": entry,
    }


def _chosen_by(key: str, variants: Mapping[str, Schema], required: list[str]) -> Schema:
    return {
        "type": "object",
        "required": [key, *required],
        "properties": {key: _as_typed({"enum": list(variants)})},
        "allOf": [
            {
                "if": {"required": [key], "properties": {key: {"pattern": _any_case([name])}}},
                "then": variant,
            }
            for name, variant in variants.items()
        ],
    }


def _any_case(words: Iterable[object]) -> str:
    either = "|".join(re.sub(r"([^\w -])", r"\\\1", str(word)) for word in words)
    return "^(" + re.sub("[A-Za-z]", lambda c: f"[{c[0].upper()}{c[0].lower()}]", either) + ")$"


def _as_typed(schema: Any) -> Any:
    """Widen pydantic's schema to what the loader takes: variables, any case, numbers as text."""
    if not isinstance(schema, dict):
        return [_as_typed(item) for item in schema] if isinstance(schema, list) else schema
    wide: Schema = {}
    for key, value in schema.items():
        if key == "properties":
            wide[key] = {name: _as_typed(inner) for name, inner in value.items()}
        elif key != "title":
            wide[key] = value if key == "default" else _as_typed(value)
    notes = {key: wide.pop(key) for key in ("description", "default") if key in wide}
    choices = [wide["const"]] if "const" in wide else wide.get("enum")
    if choices:
        if any(str(choice).lower() == "off" for choice in choices):  # false to YAML 1.1
            wide = {"enum": [*choices, False]}
        pattern = f"{_any_case(choices)}|{_VARIABLE}"
    elif wide.get("type") in ("number", "integer"):
        pattern = f"{_NUMBER}|{_VARIABLE}"
    elif wide.get("type") == "boolean":
        pattern = f"{_any_case(['true', 'false', 'yes', 'no', 'on', 'off'])}|{_VARIABLE}"
    elif wide.get("type") == "string":
        own = {"pattern": f"{wide['pattern']}|{_VARIABLE}"} if "pattern" in wide else {}
        return notes | wide | own | {"type": ["string", "number"]}
    else:
        return notes | wide
    return notes | {"anyOf": [wide, {"type": "string", "pattern": pattern}]}


def generated_files(root: Path) -> dict[Path, str]:
    """What each generated file of a checkout should hold."""
    page = root / "docs" / "configuration.md"
    prose = page.read_text(encoding="utf-8").partition(MARK)[0]
    return {
        root / "config" / "schema.json": json.dumps(json_schema(), indent=1) + "\n",
        page: prose + key_tables(),
    }


if __name__ == "__main__":
    for path, text in generated_files(Path(__file__).parents[2]).items():
        path.write_text(text, encoding="utf-8")
