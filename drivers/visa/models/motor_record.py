"""An EPICS motor record as an actuator. The fields and bits are those of the motor module."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from drivers.roles import Failure
from drivers.visa.driver import ChannelError

POLL_S = 0.02
MOVE, GO = 2, 3  # of SPMG
TROUBLES = {1 << 6: "has slipped or stalled", 1 << 9: "has a problem", 1 << 12: "has no controller"}


@dataclass
class Motor:
    FIELDS = ("RBV", "DMOV", "MSTA", "HLS", "LLS", "HLM", "LLM", "SET", "SPMG")

    name: str
    get: Callable[[str], float]  # a field
    put: Callable[[float], None]  # VAL, with completion
    patience_s: float

    def position(self) -> float:
        """Only at rest: a place on the way would pass for one that holds."""
        give_up_s = time.monotonic() + self.patience_s
        while not self.get("DMOV"):
            if time.monotonic() > give_up_s:
                raise ChannelError(
                    Failure.TIMEOUT,
                    f"{self.name} is still moving; if it is only slow, raise the role's move_s",
                )
            time.sleep(POLL_S)
        status = int(self.get("MSTA"))
        for bit, trouble in TROUBLES.items():
            if status & bit:
                raise ChannelError(Failure.REFUSED, f"{self.name} {trouble} (MSTA {status:#x})")
        return self.get("RBV")

    def move(self, target: float) -> float:
        # With SET, a put would rename the present place. With Stop or Pause, it would wait for Go.
        if self.get("SET"):
            raise ChannelError(Failure.REFUSED, f"{self.name}.SET is Set; put Use to it")
        if self.get("SPMG") not in (MOVE, GO):
            raise ChannelError(Failure.REFUSED, f"{self.name}.SPMG holds it; put Go to it")
        low, high = self.get("LLM"), self.get("HLM")  # equal if it has none
        if low < high and not low <= target <= high:
            raise ChannelError(
                Failure.OUT_OF_RANGE,
                f"{self.name} has soft limits of {low:g} and {high:g}: it cannot go to {target:g}",
            )
        self.put(target)
        position = self.position()
        switch = "HLS" if position < target else "LLS"
        if position != target and self.get(switch):
            raise ChannelError(
                Failure.OUT_OF_RANGE,
                f"{self.name} is at its limit switch {switch}, at {position:g} and not {target:g}",
            )
        return position
