"""What mechanical delay lines share: they are set in ps, and may serve as phase shifters."""

from collections.abc import Callable
from typing import ClassVar, TypeVar

from pydantic import Field

from drivers.roles import Role
from drivers.visa.driver import Output, SettingError, Use
from drivers.visa.scpi import LineDriver
from drivers.visa.settings import InstrumentSettings, SettleTime, VisaSettings


class LineSettings(VisaSettings):
    range_ps: float = Field(gt=0, description="The model's longest delay.")
    travel_s: float = Field(10.0, gt=0, le=600, description="The longest that a move takes.")
    settle_s: SettleTime = 0.0


L = TypeVar("L", bound=LineSettings)


class MechanicalLine(LineDriver[L]):
    settings_model: ClassVar[type[InstrumentSettings]] = LineSettings
    roles = frozenset({Role.DELAY_LINE, Role.PHASE_SHIFTER})

    def output(
        self,
        use: Use,
        write: Callable[[float], float | None],
        read: Callable[[], float],
        step_ps: float,
    ) -> Output:
        if use.role is Role.PHASE_SHIFTER and use.settings.scale is None:
            raise SettingError("scale", "give the degrees a ps as scale: 0.36 at 1 GHz")
        settings = self.settings
        return Output(
            use.only_channel(),
            write,
            read,
            0.0,
            settings.range_ps,
            step_ps,
            settings.travel_s,
            settings.settle_s,
        )
