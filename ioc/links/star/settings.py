"""The keys and the roles of a `star` link."""

import re
from collections.abc import Iterator

from pydantic import Field, ValidationInfo, field_validator

from drivers.roles import Need, Role
from ioc.links.settings import LinkSettings
from ioc.links.states import Method

REFLECTOR = "reflector"
MOST_BRANCHES = 64  # the length of the waveforms in db/star.template
LARGEST_TONE_RATIO = 100.0  # it multiplies the 0.8° of two readings, which must stay under 90°
PUBLISHED_ROUND_S = 4.0  # published
ENHANCED_ROUND_S = 1.6  # what the top tone takes on 13 branches and the reflector


class StarSettings(LinkSettings):
    frequency_hz: float = Field(50e6, gt=0, description="The frequency of reference 1.")
    tolerance_ps: float = Field(514.0, gt=0, description="The requirement: 1° at 5.4 MHz.")
    lock_ps: float = Field(
        1.5, gt=0, description="Locks within this error; keep it above the step of a DDS."
    )
    feedforward_model: dict[str, str] | None = Field(  # type: ignore[assignment]
        None, description="Files from `phaseref fit --out`, by branch: `{B01: b01.json}`."
    )
    branches: int = Field(13, ge=1, le=MOST_BRANCHES, description="How many ends the star has.")
    divider: int = Field(
        512, ge=1, description="Reference 2 is reference 1 divided by this: 200 MHz / 2048."
    )
    lowest_tone_hz: float = Field(
        30e3, ge=1, description="Its period must be longer than every round trip."
    )
    top_tone_hz: float = Field(6e9, ge=1, description="The tone that sets the accuracy.")
    tones: int = Field(
        5, ge=2, le=16, validate_default=True, description="Tones in a ladder, in equal ratios."
    )
    dispersion_ps_per_km: float = Field(
        27.2, ge=-1e4, le=1e4, description="How much later the clocks are than the measuring light."
    )
    round_s: float | None = Field(
        None,
        gt=0,
        description="Least time between visits to a branch: by default 1.6 s, or 4 s if published.",
    )
    ladder_period_s: float = Field(
        60.0, gt=0, description="Time between the enhanced method's ladders on a branch."
    )
    carry_hz: float = Field(
        10.0,
        ge=0,
        le=1000,
        description="How often the enhanced method carries a word's rounding forward; 0 for never.",
    )
    realign_ps: float = Field(
        1000.0,
        gt=0,
        description="An end this far beyond any set point is stepped back between beams.",
    )

    @classmethod
    def default_gains(cls, method: Method, rate_hz: float) -> tuple[float, float]:
        return (0.0, 0.0) if method is Method.PUBLISHED else super().default_gains(method, rate_hz)

    @classmethod
    def unused_gains(cls, method: Method) -> tuple[str, ...]:
        return ("kp", "ki") if method is Method.PUBLISHED else ()

    def model_files(self) -> dict[str, str]:
        return self.feedforward_model or {}

    def locate_sensor(self, role: str) -> tuple[str, str]:
        of_branch = re.fullmatch(r"([Bb][0-9]+)_(.*)", role)
        return (of_branch[1], of_branch[2]) if of_branch else ("", role)

    def sensor_faults(self) -> Iterator[tuple[str, str]]:
        yield from super().sensor_faults()
        for role in self.sensors:
            branch, name = self.locate_sensor(role)
            if branch and branch not in self.branch_names:
                yield role, f"there is no branch {branch}, only B01 to {self.branch_names[-1]}"
            elif branch and name in self.sensors:
                yield role, f"every branch already has the star's own {name}; rename one"

    @property
    def branch_names(self) -> tuple[str, ...]:
        return tuple(f"B{number:02}" for number in range(1, self.branches + 1))

    @property
    def tones_hz(self) -> tuple[float, ...]:
        """In whole hertz, so that an instrument makes exactly the tone that is reckoned with."""
        span = self.top_tone_hz / self.lowest_tone_hz
        steps = (span ** (rung / (self.tones - 1)) for rung in range(self.tones))
        return tuple(float(round(self.lowest_tone_hz * step)) for step in steps)

    @property
    def least_round_s(self) -> float:
        published = self.method is Method.PUBLISHED
        return self.round_s or (PUBLISHED_ROUND_S if published else ENHANCED_ROUND_S)

    @field_validator("tones")
    @classmethod
    def _check_ladder(cls, tones: int, info: ValidationInfo) -> int:
        if "lowest_tone_hz" in info.data and "top_tone_hz" in info.data:
            ratio = (info.data["top_tone_hz"] / info.data["lowest_tone_hz"]) ** (1 / (tones - 1))
            if ratio <= 1:
                raise ValueError("top_tone_hz must be above lowest_tone_hz")
            if ratio > LARGEST_TONE_RATIO:
                raise ValueError(
                    f"{tones} tones are a factor of {ratio:.0f} apart, and over "
                    f"{LARGEST_TONE_RATIO:g} one cannot tell the next one's cycle; use more"
                )
        return tones


def needs(settings: StarSettings) -> dict[str, Need]:
    names, frequency_hz = settings.branch_names, settings.frequency_hz
    roles = {
        "meter": Need(Role.TUNABLE_PHASE_METER, frequency_hz=settings.tones_hz[-1]),
        "switch": Need(Role.SWITCH, routes=(REFLECTOR, *names), selects_only=True),
    }
    for name in names:
        roles[f"{name}_dds1"] = Need(Role.DDS, frequency_hz=frequency_hz)
        roles[f"{name}_dds2"] = Need(Role.DDS, frequency_hz=frequency_hz / settings.divider)
        roles[f"{name}_thermometer"] = Need(Role.THERMOMETER, required=False)
        roles[f"{name}_monitor"] = Need(Role.MONITOR, required=False, frequency_hz=frequency_hz)
    return roles
