"""Real instruments, in the roles that links need."""

from drivers.visa.registry import driver_names, settings_model
from drivers.visa.settings import InstrumentSettings, RoleSettings

__all__ = ["InstrumentSettings", "RoleSettings", "driver_names", "settings_model"]
