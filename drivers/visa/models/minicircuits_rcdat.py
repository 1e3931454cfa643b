"""Mini-Circuits RCDAT."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    max_db: float = Field(30.0, gt=0, description="The model's greatest attenuation.")
    step_db: float = Field(0.25, gt=0, description="The model's step.")
    settle_s: float = Field(0.0, ge=0, description="The wait after a move.")
