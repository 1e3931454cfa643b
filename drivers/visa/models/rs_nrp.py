"""R&S NRP power sensor."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    averages: int = Field(4, ge=1, le=65536, description="Averaging count.")
