"""Colby PDL-100A."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    range_ps: float = Field(625.0, gt=0, description="The model's longest delay.")
    travel_s: float = Field(6.5, gt=0, description="The longest that a move takes.")
    settle_s: float = Field(0.0, ge=0, description="The wait after a move.")
