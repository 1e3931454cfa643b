"""What a driver in another package may rely on, together with `drivers.roles`."""

from drivers.visa.driver import (
    ChannelError,
    Driver,
    Input,
    Output,
    PhaseInput,
    Selector,
    SettingError,
    Use,
    WrongInstrumentError,
)
from drivers.visa.ports import Framing
from drivers.visa.scpi import LineDriver, ScpiDriver
from drivers.visa.settings import InstrumentSettings, VisaSettings

__all__ = [
    "ChannelError",
    "Driver",
    "Framing",
    "Input",
    "InstrumentSettings",
    "LineDriver",
    "Output",
    "PhaseInput",
    "ScpiDriver",
    "Selector",
    "SettingError",
    "Use",
    "VisaSettings",
    "WrongInstrumentError",
]
