"""Drivers by name: ours, and those that other packages offer under an entry point."""

from importlib.metadata import EntryPoint, entry_points

from drivers.visa.settings import InstrumentSettings

GROUP = "phaseref.drivers"
BUILT_IN = {
    "rs-znb": "rs_znb:RsZnb",
    "keysight-pna": "keysight_pna:KeysightPna",
    "keysight-53230a": "keysight_53230a:Keysight53230a",
    "keysight-344xx": "keysight_344xx:Keysight344xx",
    "novatech-409b": "novatech_409b:Novatech409b",
    "keysight-33500": "keysight_33500:Keysight33500",
    "keysight-n773x": "keysight_n773x:KeysightN773x",
    "minicircuits-rc": "minicircuits_rc:MiniCircuitsRc",
    "colby-pdl100a": "colby_pdl100a:ColbyPdl100a",
    "yokogawa-gs200": "yokogawa_gs200:YokogawaGs200",
    "minicircuits-rcdat": "minicircuits_rcdat:MiniCircuitsRcdat",
    "rs-nrp": "rs_nrp:RsNrp",
    "lakeshore-336": "lakeshore_336:LakeShore336",
    "generic-scpi": "generic_scpi:GenericScpi",
    "epics-pv": "epics_pv:EpicsPv",
}


def driver_names() -> list[str]:
    """Every driver's name. Loads none of them."""
    return sorted({*BUILT_IN, *(point.name.lower() for point in entry_points(group=GROUP))})


def settings_model(driver: str) -> type[InstrumentSettings]:
    """The model of a driver's settings. KeyError if there is no such driver."""
    module = BUILT_IN[driver.strip().lower()].partition(":")[0]
    model: type[InstrumentSettings] = EntryPoint(
        driver, f"drivers.visa.models.{module}:Settings", GROUP
    ).load()
    return model
