"""Yokogawa GS200. Needs calibration, or scale and range."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    range_v: float = Field(10.0, gt=0, le=30, description="Output range.")
    settle_s: float = Field(0.01, ge=0, description="The wait after a move.")
