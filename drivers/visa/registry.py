"""Drivers by name: ours, and those that other packages offer under an entry point."""

import inspect
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from pydantic import ConfigDict, model_validator

from drivers.visa.driver import Driver
from drivers.visa.settings import InstrumentSettings

GROUP = "phaseref.drivers"
BUILT_IN = {
    "rs-znb": "rs_znb:RsZnb",
    "keysight-pna": "keysight_pna:KeysightPna",
    "keysight-ena": "keysight_ena:KeysightEna",
    "copper-mountain": "keysight_ena:CopperMountain",
    "srs-sr830": "srs_lock_in:Sr830",
    "srs-sr865": "srs_lock_in:Sr865",
    "keysight-53230a": "keysight_53230a:Keysight53230a",
    "keysight-344xx": "keysight_344xx:Keysight344xx",
    "novatech-409b": "novatech_409b:Novatech409b",
    "keysight-33500": "keysight_33500:Keysight33500",
    "keysight-n773x": "keysight_n773x:KeysightN773x",
    "minicircuits-rc": "minicircuits_rc:MiniCircuitsRc",
    "colby-pdl100a": "colby_pdl100a:ColbyPdl100a",
    "oz-odl650": "oz_odl650:OzOdl650",
    "gp-mdl002": "gp_mdl002:GpMdl002",
    "yokogawa-gs200": "yokogawa_gs200:YokogawaGs200",
    "minicircuits-rcdat": "minicircuits_rcdat:MiniCircuitsRcdat",
    "rs-nrp": "rs_nrp:RsNrp",
    "lakeshore-336": "lakeshore_336:LakeShore336",
    "generic-scpi": "generic_scpi:GenericScpi",
    "epics-pv": "epics_pv:EpicsPv",
}


class PluginError(Exception):
    """A driver is installed, but cannot be used."""


def driver_names() -> list[str]:
    """Every driver's name. Loads none of them."""
    return sorted({*BUILT_IN, *(point.name.lower() for point in entry_points(group=GROUP))})


def driver_class(name: str) -> type[Driver[Any]]:
    """KeyError if there is no such driver. No plug-in can replace one of ours."""
    name = name.strip().lower()
    if name in BUILT_IN:
        return _load(EntryPoint(name, f"drivers.visa.models.{BUILT_IN[name]}", GROUP))
    points = [point for point in entry_points(group=GROUP) if point.name.lower() == name]
    if not points:
        raise KeyError(name)
    packages = " and ".join(point.dist.name if point.dist else point.module for point in points)
    if len({point.value for point in points}) > 1:
        raise PluginError(f"the packages {packages} each offer a driver {name}; uninstall one")
    try:
        return _load(points[0])
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"the driver {name} of the package {packages} cannot be loaded: "
            f"{type(error).__name__}: {error}"
        ) from error


def settings_model(driver: str) -> type[InstrumentSettings]:
    """The model of a driver's settings. KeyError if there is no such driver.

    A broken plug-in's model refuses all settings with the reason, so that only a configuration
    that uses it fails.
    """
    try:
        return driver_class(driver).settings_model
    except PluginError as error:
        reason = str(error)

    class Unusable(InstrumentSettings):
        model_config = ConfigDict(extra="allow")

        @model_validator(mode="before")
        @classmethod
        def _refuse(cls, value: object) -> object:
            raise ValueError(reason)

    return Unusable


def _load(point: EntryPoint) -> type[Driver[Any]]:
    found = point.load()
    if not (isinstance(found, type) and issubclass(found, Driver)) or inspect.isabstract(found):
        raise TypeError(f"{point.value} is not a Driver with the methods channel and identify")
    if not issubclass(found.settings_model, InstrumentSettings):
        raise TypeError(f"the settings_model of {point.value} is not an InstrumentSettings")
    return found
