"""PVs of another IOC."""

from pydantic import Field

from drivers.visa.settings import InstrumentSettings


class Settings(InstrumentSettings):
    resource: str = Field("", description="Addresses to search. By default EPICS_CA_ADDR_LIST.")
