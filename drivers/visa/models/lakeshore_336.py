"""Lake Shore 336. channel: A (default) to D."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    quiet_s: float = Field(0.05, ge=0, le=10, description="The pause between exchanges.")
