"""Mini-Circuits RC-xSPDT. channel: A (default) to H. port: 1 or 2."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    settle_s: float = Field(0.05, ge=0, description="The wait after a move.")
