"""Mini-Circuits RCDAT and RUDAT programmable attenuators."""

from pydantic import Field

from drivers.roles import DeviceError, Failure, Role
from drivers.visa.driver import Output, Use
from drivers.visa.models.minicircuits import MiniCircuits
from drivers.visa.settings import SettleTime, VisaSettings

DONE, CLAMPED = "1", "2"


class Settings(VisaSettings):
    max_db: float = Field(30.0, gt=0, description="The model's greatest attenuation.")
    step_db: float = Field(0.25, gt=0, description="The model's step.")
    settle_s: SettleTime = 0.0


class MiniCircuitsRcdat(MiniCircuits[Settings]):
    settings_model = Settings
    roles = frozenset({Role.ATTENUATOR})
    model = "R[CU]DAT-"
    description = "a Mini-Circuits RCDAT"
    prefix = ":"

    def channel(self, use: Use) -> Output:
        return Output(
            use.only_channel(),
            self._write,
            lambda: self.number(self.line.query(":ATT?")),
            0.0,
            self.settings.max_db,
            self.settings.step_db,
            settle_s=self.settings.settle_s,
        )

    def _write(self, loss_db: float) -> None:
        answer = self.parse("[012]", self.line.query(f":SETATT={abs(loss_db):.4f}"))[0]
        if answer == CLAMPED:
            raise DeviceError(Failure.OUT_OF_RANGE, f"cannot reach {loss_db:g} dB; lower max_db")
        if answer != DONE:
            raise DeviceError(Failure.REFUSED, f"failed to set {loss_db:g} dB")
