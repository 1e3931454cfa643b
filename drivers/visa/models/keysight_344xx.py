"""Keysight 344xxA multimeter. Needs scale or calibration."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    range_v: float = Field(10.0, gt=0, le=1000, description="DC range.")
    nplc: float = Field(1.0, gt=0, le=100, description="Integration time in mains cycles.")
