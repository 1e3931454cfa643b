"""The keys and the roles of a `wdm` link."""

from pydantic import Field

from drivers.roles import Need, Role
from ioc.control.pi import GAIN_MARGIN
from ioc.links.settings import LoopSettings
from ioc.links.states import Method

PUBLISHED_GAIN = 100.0  # published
LAG_PER_CYCLE = 0.005  # assumed: without a lag, a sampled loop of that gain swings rail to rail


class WdmSettings(LoopSettings):
    frequency_hz: float = Field(508.887e6, gt=0, description="The reference's frequency.")
    tolerance_ps: float = Field(5.4585, gt=0, description="The requirement: 1° at KEKB.")
    scan_deg: float = Field(
        2.0, gt=0, le=20, description="How far the calibration moves the shifters either way."
    )

    @classmethod
    def default_gains(cls, method: Method, rate_hz: float) -> tuple[float, float]:
        if method is Method.PUBLISHED:
            return PUBLISHED_GAIN, 0.0
        return super().default_gains(method, rate_hz)

    def weights(self, kp: float, ki: float) -> tuple[float, float]:
        published = self.method is Method.PUBLISHED
        return (0.0, LAG_PER_CYCLE * kp) if published else super().weights(kp, ki)

    @classmethod
    def unused_gains(cls, method: Method) -> tuple[str, ...]:
        return ("ki",) if method is Method.PUBLISHED else ()

    @classmethod
    def gain_fault(cls, method: Method, rate_hz: float, kp: float, ki: float) -> str | None:
        if method is not Method.PUBLISHED:
            return super().gain_fault(method, rate_hz, kp, ki)
        limit = 2 * GAIN_MARGIN / LAG_PER_CYCLE - 1  # the pole is at 1 − lag·(1 + Kp)
        return (
            None
            if 0 < kp < limit
            else f"a Kp of {kp:g} is unstable; keep it between 0 and {limit:g}"
        )


def needs(settings: WdmSettings) -> dict[str, Need]:
    return {
        "meter": Need(Role.PHASE_METER, frequency_hz=settings.frequency_hz),
        "shifter": Need(Role.PHASE_SHIFTER, frequency_hz=settings.frequency_hz),
    }
