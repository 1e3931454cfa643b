"""Keysight 33500B. channel: 1 (default) or 2."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    settle_s: float = Field(0.0, ge=0, description="The wait after a move.")
