"""Modes, states and the reasons that go with them. The order of each enum is its PV's."""

from enum import StrEnum
from typing import NamedTuple

from drivers.roles import DeviceError
from ioc.links.signals import Quality


class Method(StrEnum):
    PUBLISHED = "published"
    ENHANCED = "enhanced"


class Mode(StrEnum):
    OFF = "Off"
    MONITOR = "Monitor"
    RUN = "Run"


class State(StrEnum):
    OFF = "Off"
    CONNECTING = "Connecting"
    MONITORING = "Monitoring"
    CALIBRATING = "Calibrating"
    ACQUIRING = "Acquiring"
    LOCKED = "Locked"
    HOLDING = "Holding"
    FAULT = "Fault"


class CalState(StrEnum):
    NONE = "None"
    RUNNING = "Running"
    VALID = "Valid"
    FAILED = "Failed"
    STALE = "Stale"


class Verdict(NamedTuple):
    """A state and why. `reason` has at most 39 characters and no figures that keep changing."""

    state: State
    reason: str = ""
    detail: str = ""
    quality: Quality = Quality.NOT_MEASURED  # of the error, if this verdict leaves none


class Unusable(Exception):
    """An input cannot be used, so the actuators must keep still until it can."""

    def __init__(self, reason: str, detail: str, quality: Quality) -> None:
        super().__init__(detail)
        self.reason, self.detail, self.quality = reason, detail, quality

    @classmethod
    def from_device(cls, role: str, error: DeviceError) -> "Unusable":
        return cls(
            f"{role}: {error.failure.value}", f"{role}: {error}", Quality[error.failure.name]
        )


class Doubt(Unusable):
    """The devices answer, but what they say is not to be believed."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail, Quality.GARBLED)


class CalibrationError(Exception):
    """The devices answer, but what they say gives no calibration. The message says why."""
