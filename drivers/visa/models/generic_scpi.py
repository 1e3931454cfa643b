"""Any line-based instrument; each role gives its commands."""

from pydantic import Field

from drivers.visa.settings import VisaSettings


class Settings(VisaSettings):
    identity_query: str = Field("*IDN?", description="Asked on connecting, and while idle.")
    model: str | None = Field(None, description="Text that the identity must hold.")
    setup: tuple[str, ...] = Field((), description="Commands sent on connecting.")
    error_query: str | None = Field("SYST:ERR?", description="Reads the error queue; null if none.")
    done_query: str | None = Field(None, description="Answers once a move is over: `*OPC?`.")
    acknowledge: str | None = Field(None, description="The answer to a setting, if it has one.")
    settle_s: float = Field(0.0, ge=0, description="The wait after a move.")
