"""The keys and the roles of an `interferometer` link."""

from pydantic import Field

from drivers.roles import Need, Role
from ioc.links.settings import LoopSettings
from ioc.links.states import Method

SHORT, LOAD, COMBINER, DETECTOR = "short", "load", "combiner", "detector"
DITHER_DEG = {Method.PUBLISHED: 1.0, Method.ENHANCED: 10.0}  # assumed
# On a poorly matched line, the published dither's bias alone can bring its estimate down to 10.
LEAST_ESTIMATE = {Method.PUBLISHED: 5.0, Method.ENHANCED: 50.0}


class InterferometerSettings(LoopSettings):
    frequency_hz: float = Field(1.3e9, gt=0, description="The reference's frequency.")
    tolerance_ps: float = Field(
        0.05, gt=0, description="The requirement: the 50 fs that the XFEL's link kept within."
    )
    lock_ps: float = Field(
        0.25, gt=0, description="Locks within this error, and unlocks beyond twice as much."
    )
    unconfirmed_ps: float = Field(
        0.4,
        gt=0,
        description="How far the loop may move on trust, and the monitor suddenly disagree.",
    )
    veto_ps: float = Field(
        10.0, gt=0, description="A monitor that disagrees by more, however slowly, holds the link."
    )
    feedforward_limit_ps: float = Field(
        1.0, ge=0, description="The most that feed-forward may add or take off."
    )
    renew_ps: float = Field(
        12.0,
        ge=0,
        description="The cable's drift after which the enhanced method renews its balance, in "
        "gaps of the beam; 0 for never.",
    )
    null_dbc: float = Field(
        -50.0, ge=-80, le=-20, description="How far below the reflected wave the leak is nulled."
    )
    scan_step_deg: float = Field(
        2.0, ge=0.5, le=30, description="The step of the published method's scan of the line."
    )
    dither_deg: float | None = Field(
        None,
        ge=0.05,
        le=30,
        description="How far the line is dithered either way: by default 10, or 1 if published.",
    )
    min_suppression: float | None = Field(
        None,
        ge=1,
        le=1000,
        description="A calibration with a lower estimate fails: by default 50, or 5 if published.",
    )

    @property
    def dither_size_deg(self) -> float:
        return self.dither_deg or DITHER_DEG[self.method]

    @property
    def least_estimate(self) -> float:
        return self.min_suppression or LEAST_ESTIMATE[self.method]


def needs(settings: InterferometerSettings) -> dict[str, Need]:
    """The comments give the paper's names."""

    def rf(role: Role) -> Need:
        return Need(role, frequency_hz=settings.frequency_hz)

    return {
        "pll_meter": rf(Role.PHASE_METER),  # PhD1
        "tap_meter": rf(Role.PHASE_METER),
        "power_meter": rf(Role.POWER_METER),  # PwD1
        "pll_shifter": rf(Role.PHASE_SHIFTER),  # PhS1
        "line_shifter": rf(Role.PHASE_SHIFTER),  # PhS2
        "null_shifter": rf(Role.PHASE_SHIFTER),  # PhS3
        "balance_shifter": rf(Role.PHASE_SHIFTER),  # PhS4
        "null_attenuator": rf(Role.ATTENUATOR),  # Att1
        "balance_attenuator": rf(Role.ATTENUATOR),  # Att2
        "end_switch": Need(Role.SWITCH, routes=(SHORT, LOAD)),  # SW1
        "reflected_switch": Need(Role.SWITCH, routes=(COMBINER, DETECTOR)),  # SW2
        "forward_switch": Need(Role.SWITCH, routes=(COMBINER, LOAD)),  # SW3
    }
