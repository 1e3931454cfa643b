"""The configuration keys that every kind of link has."""

import re
from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from ioc.control.pi import pi_fault
from ioc.links.states import Method, Mode

DEFAULT_KI_PER_S = 2.5
LONGEST_CYCLE = 10  # periods: after a longer stall the loop does not move further to make up
LOWEST_FREQUENCY_HZ = 2e4  # anything less was meant as MHz or GHz
LONGEST_SENSOR_NAME = 16  # with it, each record's DESC still fits
TAKEN_SENSOR_NAMES = ("Temp", "Hum", "Fibre", "temp_degc", "humidity_percent", "fibre_ps")


class LinkSettings(BaseModel):
    """A kind subclasses this to give the defaults of its paper and to add keys of its own."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: str = Field(description="Which sort of link this is.")
    method: Method = Field(Method.ENHANCED, description="The paper's method, or ours.")
    mode: Mode | None = Field(
        None, description="Mode at the first start: by default Run if simulated, else Monitor."
    )
    rate_hz: float = Field(10.0, ge=0.001, le=1000, description="Loop cycles a second.")
    frequency_hz: float = Field(gt=0, description="The reference's frequency.")
    kp: float | None = Field(None, description="Proportional gain; by default the method's.")
    ki: float | None = Field(
        None, validate_default=True, description="Integral gain in 1/s; by default the method's."
    )
    setpoint_ps: float = Field(0.0, description="Offset of the far end; positive is later.")
    setpoint_limit_ps: float = Field(
        200.0, gt=0, validate_default=True, description="A larger set point is refused."
    )
    tolerance_ps: float = Field(gt=0, description="The requirement that InSpec is judged by.")
    slew_ps_per_s: float = Field(20.0, gt=0, description="The fastest that the loop may move.")
    lock_ps: float = Field(
        1.0, gt=0, description="Locks within this error, and unlocks beyond twice as much."
    )
    lock_s: float = Field(1.0, ge=0, description="How long the error must stay within lock_ps.")
    jump_ps: float = Field(
        2.0, gt=0, description="A reading that jumps by more is used only once it is borne out."
    )
    unconfirmed_ps: float = Field(
        4.0,
        gt=0,
        description="How far the loop may move on trust, and the monitor suddenly disagree.",
    )
    max_drift_ps_per_s: float = Field(
        5.0, gt=0, description="A delay that goes on changing faster is not believed."
    )
    max_drift_degc_per_s: float = Field(
        0.02, gt=0, description="A temperature that changes faster is not believed."
    )
    veto_ps: float = Field(
        100.0, gt=0, description="A monitor that disagrees by more, however slowly, holds the link."
    )
    feedforward_limit_ps: float = Field(
        30.0, ge=0, description="The most that feed-forward may add or take off."
    )
    feedforward_model: str | None = Field(
        None,
        description="A file from `phaseref fit --out`, relative to this one, for `FF:Accept`.",
    )
    sensors: dict[str, Literal["thermometer", "hygrometer", "barometer"]] = Field(
        default_factory=dict,
        description="Further sensors, such as `{Tunnel: hygrometer}`. Each name is also a role. "
        "On a star, `B01_Rack` is the sensor `Rack` of branch `B01`.",
    )
    min_level_db: float = Field(-60.0, description="A weaker signal counts as none.")
    sensor_period_s: float = Field(
        1.0, ge=0.01, description="Time between readings of slow sensors and monitors."
    )
    gap_wait_s: float = Field(
        600.0, gt=0, description="How long a calibration or a move waits for a gap in the beam."
    )

    @classmethod
    def default_gains(cls, method: Method, rate_hz: float) -> tuple[float, float]:
        return 0.0, min(DEFAULT_KI_PER_S, rate_hz / 4)

    @classmethod
    def unused_gains(cls, method: Method) -> tuple[str, ...]:
        """Which of "kp" and "ki" this method has no use for."""
        return ()

    @classmethod
    def gain_fault(cls, method: Method, rate_hz: float, kp: float, ki: float) -> str | None:
        """Why the loop would be unstable with this pair, or None."""
        return pi_fault(kp, ki, 1 / rate_hz)

    def weights(self, kp: float, ki: float) -> tuple[float, float]:
        """The shares of an error's change, and of the error, that one cycle corrects."""
        return kp, ki * self.period_s

    def model_files(self) -> dict[str, str]:
        """By the scope of their far ends."""
        return {} if self.feedforward_model is None else {"": self.feedforward_model}

    def locate_sensor(self, role: str) -> tuple[str, str]:
        """The scope that a key of `sensors` belongs to, and its name there."""
        return "", role

    def sensor_faults(self) -> Iterator[tuple[str, str]]:
        """The keys of `sensors` that cannot be used, each with the cause."""
        for role in self.sensors:
            name = self.locate_sensor(role)[1]
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
                yield role, "a sensor's name is a letter, then letters, digits and _"
            elif len(name) > LONGEST_SENSOR_NAME:
                yield role, f"a sensor's name has at most {LONGEST_SENSOR_NAME} characters"
            elif name in TAKEN_SENSOR_NAMES:
                yield role, f"{name} is the name of one of the link's own inputs; choose another"

    @property
    def period_s(self) -> float:
        return 1 / self.rate_hz

    @property
    def gains(self) -> tuple[float, float]:
        kp, ki = self.default_gains(self.method, self.rate_hz)
        return kp if self.kp is None else self.kp, ki if self.ki is None else self.ki

    @field_validator("kp", "ki")
    @classmethod
    def _check_gain(cls, gain: float | None, info: ValidationInfo) -> float | None:
        if "method" not in info.data or "rate_hz" not in info.data:
            return gain  # they are at fault themselves
        method, rate_hz = info.data["method"], info.data["rate_hz"]
        if gain is not None and info.field_name in cls.unused_gains(method):
            raise ValueError(f"the {method} method has no use for this gain; remove it")
        kp, ki = cls.default_gains(method, rate_hz)
        if info.field_name == "kp":
            # The pair is judged at ki. Here, only a kp that no ki can make stable is refused.
            pair = (kp if gain is None else gain, ki * 1e-6)
        else:
            given_kp = info.data.get("kp")
            pair = (kp if given_kp is None else given_kp, ki if gain is None else gain)
        if fault := cls.gain_fault(method, rate_hz, *pair):
            raise ValueError(fault)
        return gain

    @field_validator("sensors", mode="before")
    @classmethod
    def _allow_empty(cls, sensors: object) -> object:
        return {} if sensors is None else sensors

    @field_validator("frequency_hz")
    @classmethod
    def _check_frequency(cls, frequency_hz: float) -> float:
        if frequency_hz < LOWEST_FREQUENCY_HZ:
            raise ValueError(f"{frequency_hz:g} Hz is no RF; for MHz, write {frequency_hz:g}e6")
        return frequency_hz

    @field_validator("setpoint_limit_ps")
    @classmethod
    def _check_setpoint(cls, limit_ps: float, info: ValidationInfo) -> float:
        if abs(setpoint_ps := info.data.get("setpoint_ps", 0.0)) > limit_ps:
            raise ValueError(f"setpoint_ps = {setpoint_ps:g} is beyond this limit of {limit_ps:g}")
        return limit_ps


class LoopSettings(LinkSettings):
    """For a kind whose meter sees its actuators move."""

    response_period_s: float = Field(
        4.0, ge=0, description="Time between the test moves of a quiet loop; 0 for none."
    )
