"""Keysight 53230A counter: reference on input 1, signal on input 2."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    no_signal_s: float = Field(0.5, ge=0.01, le=2000, description="How long it waits for edges.")
