"""The keys and the roles of a `delayline` link."""

from pydantic import Field, ValidationInfo, field_validator

from drivers.roles import Need, Role
from ioc.control.phase import ps_per_deg
from ioc.links.settings import LoopSettings
from ioc.links.states import Method

OPERATE, CAL_90, CAL_LOCAL = "operate", "cal90deg", "calLocal"
LINES = ("forward", "return", "quadrature")
PULSES = ("pulse1", "pulse2")  # 9.97 Hz and 8.68 kHz at AWAKE
FOLD_DEG = 80.0  # beyond this, the detector is too near the tip of its triangle to trust
RECENTRE_PERCENT = {Method.PUBLISHED: 80.0, Method.ENHANCED: 50.0}  # assumed


class DelayLineSettings(LoopSettings):
    frequency_hz: float = Field(400.8e6, gt=0, description="The reference's frequency.")
    tolerance_ps: float = Field(1.0, gt=0, description="The requirement: 1 ps at AWAKE.")
    recentre_percent: float | None = Field(
        None,
        ge=10,
        le=95,
        description="A fine delay this far from its middle to its end asks for a coarse step; "
        "by default 80 if published, 50 if enhanced.",
    )
    beam_s: float = Field(
        4.3, ge=0, description="How long beam lasts: the enhanced method looks so far ahead."
    )
    feedforward_ps_per_degc: float | None = Field(
        None, ge=-100, le=100, description="The far end's known drift with the thermometer."
    )

    @property
    def recentre_share(self) -> float:
        return (self.recentre_percent or RECENTRE_PERCENT[self.method]) / 100

    @field_validator("setpoint_limit_ps")
    @classmethod
    def _check_detector_range(cls, limit_ps: float, info: ValidationInfo) -> float:
        if "frequency_hz" in info.data:
            most_ps = FOLD_DEG / 2 * ps_per_deg(info.data["frequency_hz"])
            if limit_ps > most_ps:
                raise ValueError(
                    f"{limit_ps:g} ps is beyond the detector's range at this frequency; "
                    f"set setpoint_limit_ps to {int(most_ps)} or less"
                )
        return limit_ps


def needs(settings: DelayLineSettings) -> dict[str, Need]:
    return {
        "detector": Need(Role.PHASE_DETECTOR, frequency_hz=settings.frequency_hz),
        "crossbar": Need(Role.SWITCH, routes=(OPERATE, CAL_90, CAL_LOCAL)),
        **{
            f"{line}_{control}": Need(Role.DELAY_LINE, required=line in LINES)
            for line in LINES + PULSES
            for control in ("coarse", "fine")
        },
        "level": Need(Role.POWER_METER, required=False, frequency_hz=settings.frequency_hz),
    }
