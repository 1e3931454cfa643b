"""Network analyser in CW. channel: S21 (default), S31 ..."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    if_bandwidth_hz: float = Field(1000.0, gt=0, description="IF bandwidth.")
    points: int = Field(1, ge=1, le=1001, description="Points that are averaged in one reading.")
    power_dbm: float | None = Field(None, description="Source power. Left alone if not given.")
    min_level_db: float = Field(-80.0, description="A weaker reading counts as no signal.")
