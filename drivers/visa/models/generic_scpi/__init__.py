"""Any instrument that takes text, from command templates in the configuration."""

from drivers.visa.models.generic_scpi.driver import GenericScpi

__all__ = ["GenericScpi"]
