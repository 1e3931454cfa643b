"""Novatech 409B. channel: 0 to 3."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    system_clock_hz: float = Field(429.4967296e6, gt=0, description="Clock after the multiplier.")
    settle_s: float = Field(0.0, ge=0, description="The wait after a move.")
