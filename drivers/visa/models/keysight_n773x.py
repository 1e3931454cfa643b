"""Keysight N773xA. channel: the slot, 1 by default. port: from 1."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    settle_s: float = Field(0.05, ge=0, description="The wait after a move.")
