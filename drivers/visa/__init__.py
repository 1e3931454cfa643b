"""Real instruments, in the roles that links need. A new driver builds on `drivers.visa.plugin`."""

from drivers.visa.health import Health
from drivers.visa.instruments import Instruments, SetupError
from drivers.visa.ownership import InUseError
from drivers.visa.registry import driver_names, settings_model
from drivers.visa.settings import InstrumentSettings, RoleSettings
from drivers.visa.survey import Finding

__all__ = [
    "Finding",
    "Health",
    "InUseError",
    "InstrumentSettings",
    "Instruments",
    "RoleSettings",
    "SetupError",
    "driver_names",
    "settings_model",
]
