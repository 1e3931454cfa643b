"""Fits what a user typed to a pydantic model, and finds every fault in one pass."""

import math
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from ioc.config import wording
from ioc.config.faults import KeyPath, Problem

Model = TypeVar("Model", bound=BaseModel)

_MOST_SUGGESTIONS = 200  # each is a search, and the wrong file has thousands of unknown keys


class Validator:
    """Collects problems, at most one a key: a second would only be the echo of the first."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self._settled: set[KeyPath] = set()
        self._troubled: set[KeyPath] = set()

    def report(self, keys: KeyPath, message: str) -> None:
        """A problem with a value, which also explains any that is found in or under it later."""
        if not self.is_settled(keys):
            self.problems.append((keys, message))
            self.settle(keys)

    def settle(self, keys: KeyPath) -> None:
        self._settled.add(keys)
        self._troubled.update(keys[:length] for length in range(len(keys) + 1))

    def is_settled(self, keys: KeyPath) -> bool:
        return any(keys[:length] in self._settled for length in range(len(keys) + 1))

    def has_problem_under(self, keys: KeyPath) -> bool:
        """Whether anything at or below the keys was refused, or had no value to check."""
        return keys in self._troubled

    def mapping(self, value: object, keys: KeyPath) -> dict[str, Any]:
        """A section's entries. One that was left empty has none."""
        if isinstance(value, Mapping):
            return {str(key): item for key, item in value.items()}
        if value is not None:
            self.report(keys, f"needs keys with values, not {wording.quoted(value)}")
        return {}

    def choice(self, value: object, keys: KeyPath, choices: Sequence[str]) -> str | None:
        for choice in sorted(choices, key=lambda choice: choice != value):
            if value is not None and str(value).strip().lower() == choice.lower():
                return choice
        self.report(keys, wording.not_a_choice(value, choices))
        return None

    def selector(
        self, entries: dict[str, Any], key: str, keys: KeyPath, choices: Sequence[str]
    ) -> str | None:
        """The value of a required key that decides which other keys there are."""
        if key not in entries:
            typed = wording.closest(key, entries)
            if typed is None:
                self.report((*keys, key), f"is required; choose from {', '.join(choices)}")
                return None
            entries |= self.known_keys({typed: entries.pop(typed)}, keys, [key])
        return self.choice(entries.get(key), (*keys, key), choices)

    def known_keys(
        self, entries: Mapping[str, Any], keys: KeyPath, known: Sequence[str]
    ) -> dict[str, Any]:
        """Report unknown keys. A misspelt one is read as meant, so that it is not also missed."""
        kept = {key: value for key, value in entries.items() if key in known}
        for key, value in entries.items():
            if key in known:
                continue
            meant = wording.closest(key, known) if len(self.problems) < _MOST_SUGGESTIONS else None
            self.report((*keys, key), wording.unknown_key(key, value, meant, known))
            if meant and meant not in kept:
                kept[meant] = value
                self.settle((*keys, meant))
        return kept

    def model(self, model: type[Model], value: object, keys: KeyPath) -> Model | None:
        """Validate. Refused keys fall back on their defaults, so that later checks can run."""
        data = self._conform(model, {} if value is None else value, keys)
        as_typed = True
        while True:
            try:
                return model.model_validate(data)
            except ValidationError as error:
                refused = self._report_all(error, data, keys, as_typed)
            as_typed = False
            if not isinstance(data, dict) or not refused & data.keys():
                return None
            data = {key: item for key, item in data.items() if key not in refused}

    def _report_all(
        self, error: ValidationError, data: object, keys: KeyPath, as_typed: bool
    ) -> set[str]:
        """A key that fails only beside a default that we put in is not the user's fault."""
        refused = set()
        for detail in error.errors():
            inner = _keys_in(data, detail["loc"])
            place = (*keys, *inner)
            message = wording.refusal(detail, place[-1] if place else "")
            if inner:
                if as_typed:
                    self.report(place, message)
                refused.add(inner[0])
            elif not self.is_settled(place):  # about several keys, so it settles none
                self.problems.append((place, message))
        return refused

    def _conform(self, annotation: Any, value: Any, keys: KeyPath) -> Any:
        """Follow a value down its type: spell choices as the type does, and refuse NaN."""
        types = list(alternatives(annotation))
        if isinstance(value, Mapping):
            return self._conform_mapping(types, self.mapping(value, keys), keys)
        if isinstance(value, list | tuple):
            return self._conform_list(types, value, keys)
        if value is None or isinstance(value, BaseModel):
            return value
        if float in types and _is_not_finite(value):
            self.report(keys, f"{wording.quoted(value)} is not a finite number")
            return [value]  # which no number accepts, whatever the model's own rules
        if types and all(choices_of(type_) for type_ in types):
            choices = {text: choice for t in types for text, choice in choices_of(t).items()}
            typed = value.value if isinstance(value, Enum) else value
            chosen = self.choice(typed, keys, list(choices))
            return value if chosen is None else choices[chosen]
        return value

    def _conform_mapping(self, types: list[Any], entries: dict[str, Any], keys: KeyPath) -> Any:
        for type_ in types:
            if get_origin(type_) in (dict, Mapping):
                item = get_args(type_)[1]
                return {key: self._conform(item, v, (*keys, key)) for key, v in entries.items()}
            if isinstance(type_, type) and issubclass(type_, BaseModel):
                fields = {f.alias or name: f.annotation for name, f in type_.model_fields.items()}
                if type_.model_config.get("extra") != "allow":
                    entries = self.known_keys(entries, keys, list(fields))
                return {
                    key: self._conform(fields.get(key), v, (*keys, key))
                    for key, v in entries.items()
                }
            if get_origin(type_) in (list, tuple):  # a model may take one item for a list of it
                return self._conform(get_args(type_)[0], entries, keys)
        return entries

    def _conform_list(self, types: list[Any], items: Sequence[Any], keys: KeyPath) -> Any:
        for type_ in types:
            if get_origin(type_) in (list, tuple, set, frozenset, Sequence):
                inner = [argument for argument in get_args(type_) if argument is not ...]
                return [
                    self._conform(inner[min(n, len(inner) - 1)], item, (*keys, str(n)))
                    for n, item in enumerate(items)
                ]
        return items


def alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for argument in get_args(annotation):
            yield from alternatives(argument)
    elif annotation is not NoneType:
        yield annotation


def choices_of(type_: Any) -> dict[str, Any]:
    if get_origin(type_) is Literal:
        return {str(getattr(choice, "value", choice)): choice for choice in get_args(type_)}
    if isinstance(type_, type) and issubclass(type_, Enum):
        return {str(member.value): member for member in type_}
    return {}


def _is_not_finite(value: Any) -> bool:
    try:
        return not math.isfinite(float(value))
    except (TypeError, ValueError):
        return str(value).lower().lstrip("+-") in (".inf", ".nan")


def _keys_in(data: object, location: Sequence[int | str]) -> KeyPath:
    """Pydantic's location, less the steps that are not in the file, such as a union's branch."""
    keys = []
    for number, step in enumerate(location, 1):
        items = dict(enumerate(data)) if isinstance(data, list) else data
        if isinstance(items, dict) and step in items:
            data = items[step]
        elif isinstance(step, int) or not isinstance(data, dict) or number < len(location):
            continue
        keys.append(str(step))
    return tuple(keys)
