"""Real instruments, in the roles that links need. A new driver builds on `drivers.visa.plugin`."""

from drivers.visa.health import Health
from drivers.visa.instruments import Instruments, SetupError
from drivers.visa.ownership import InUseError
from drivers.visa.registry import driver_names, settings_model
from drivers.visa.settings import InstrumentSettings, RoleSettings

__all__ = [
    "Health",
    "InUseError",
    "InstrumentSettings",
    "Instruments",
    "RoleSettings",
    "SetupError",
    "driver_names",
    "settings_model",
]
