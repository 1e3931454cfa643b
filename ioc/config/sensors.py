"""Checks the names under a link's `sensors:` and `sim: places:`."""

from collections.abc import Mapping

from drivers.sim import PlantSettings
from drivers.sim.plant import NOWHERE
from ioc.config.faults import KeyPath
from ioc.config.validation import Validator
from ioc.links import LinkSettings, load_kind


def usable_sensors(
    settings: LinkSettings, typed: object, plant: PlantSettings, keys: KeyPath, validator: Validator
) -> LinkSettings:
    """The settings without the sensors that are refused, so that the rest is still checked.

    `typed` is the value of `sensors` in the file.
    """
    kind = load_kind(settings.kind)
    if not validator.has_problem_under((*keys, "sensors")):
        ambient = [name for name, need in kind.needs(settings).items() if need.role in NOWHERE]
        validator.known_keys(plant.places, (*keys, "sim", "places"), ambient)
    sensors = dict(settings.sensors)
    for role, cause in kind.sensor_faults(settings):
        validator.report((*keys, "sensors", role), cause)
        sensors.pop(role, None)
    for role in typed.keys() - sensors.keys() if isinstance(typed, Mapping) else ():
        validator.settle((*keys, "roles", str(role)))
    return settings.model_copy(update={"sensors": sensors})
