"""The entries under `instruments:` and `links:`, each checked by the model of its own sort."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from drivers import visa
from drivers.sim import load_plant
from ioc.config import wording
from ioc.config.faults import KeyPath
from ioc.config.model import Config, LinkEntry, LinkKeys
from ioc.config.names import name_fault, name_problems
from ioc.config.sensors import usable_sensors
from ioc.config.validation import Validator
from ioc.links import KINDS, load_kind


def read_instruments(
    entries: Mapping[str, Any], validator: Validator
) -> dict[str, visa.InstrumentSettings]:
    validator.problems.extend(name_problems("instruments", entries))
    drivers = visa.driver_names() if entries else []
    instruments = {}
    for name, value in entries.items():
        keys = ("instruments", name)
        entry = validator.mapping(value, keys)
        driver = validator.selector(entry, "driver", keys, drivers)
        if driver is None:
            continue
        model = visa.settings_model(driver)
        if settings := validator.model(model, entry | {"driver": driver}, keys):
            instruments[name] = settings
    return instruments


def read_links(
    entries: Mapping[str, Any], instruments: Collection[str], validator: Validator
) -> dict[str, LinkEntry]:
    validator.problems.extend(name_problems("links", entries))
    links = {}
    for name, value in entries.items():
        keys = ("links", name)
        link = _read_link(validator.mapping(value, keys), keys, instruments, validator)
        if link and name and not name_fault(name):
            links[name] = link
    return links


def _read_link(
    entry: dict[str, Any], keys: KeyPath, instruments: Collection[str], validator: Validator
) -> LinkEntry | None:
    """What is refused is replaced by a default, so that the rest of the link is still checked."""
    kind = validator.selector(entry, "kind", keys, KINDS)
    model = load_kind(kind).settings if kind else None
    if model:
        entry = validator.known_keys(entry, keys, [*LinkKeys.model_fields, *model.model_fields])
    backend = validator.selector(entry, "backend", keys, ("sim", "visa"))
    source = {key: entry.pop(key) for key in LinkKeys.model_fields if key in entry}
    common = validator.model(LinkKeys, source | {"backend": backend or "sim"}, keys)
    if common is None:
        return None
    roles = _read_roles(common.roles or {}, (*keys, "roles"), instruments, validator)
    if kind is None or model is None:
        return None
    entry["kind"] = kind
    settings = validator.model(model, entry, keys)
    plant_model = load_plant(kind).Settings
    plant = validator.model(plant_model, common.sim, (*keys, "sim"))
    plant = plant or plant_model.model_validate({})
    if settings is None:
        return None
    settings = usable_sensors(settings, entry.get("sensors"), plant, keys, validator)
    return LinkEntry(settings, common.backend, common.seed, plant, roles)


def _read_roles(
    entries: Mapping[str, Any], keys: KeyPath, instruments: Collection[str], validator: Validator
) -> dict[str, visa.RoleSettings]:
    roles = {}
    for name, value in entries.items():
        place = (*keys, name)
        role = validator.model(visa.RoleSettings, value, place)
        if role and role.instrument not in instruments:
            meant = wording.closest(role.instrument, instruments)
            advice = f"did you mean {meant}?" if meant else "add it under instruments"
            cause = f"there is no instrument {wording.quoted(role.instrument)}; {advice}"
            validator.report((*place, "instrument") if isinstance(value, Mapping) else place, cause)
        if role:
            roles[name] = role
        if not role or validator.has_problem_under(place):
            validator.settle(place)
    return roles


def check_racks(config: Config, validator: Validator) -> None:
    """Assign the instruments to the real links' roles, as a start would, but without any I/O."""
    real = {name: link for name, link in config.links.items() if link.backend == "visa"}
    if not real:
        return
    instruments = visa.Instruments(config.instruments)
    for name, link in real.items():
        keys = ("links", name, "roles")
        needs = load_kind(link.settings.kind).needs(link.settings)
        roles = validator.known_keys(link.roles, keys, list(needs))
        for role, need in needs.items():
            if role in roles and roles[role].instrument not in config.instruments:
                validator.settle((*keys, role))  # the instrument was refused, and that is reported
            if validator.is_settled((*keys, role)):
                needs[role] = replace(need, required=False)
        try:
            instruments.rack(name, roles, needs)
        except visa.SetupError as error:
            found = [problem for problem in error.problems if not validator.is_settled(problem[0])]
            validator.problems.extend(found)
