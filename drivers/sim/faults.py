"""What can be done to a plant from outside."""

from enum import StrEnum


class Fault(StrEnum):
    NONE = "None"
    DISCONNECT = "Disconnect"  # every device
    NO_SIGNAL = "NoSignal"  # the RF sensors
    FROZEN = "Frozen"  # the loop's sensors repeat their last reading
    SPIKE = "Spike"  # one wild reading, after which the fault is None again


class BranchFault(StrEnum):
    NONE = "None"
    BROKEN_FIBRE = "BrokenFibre"
    DEAD_DDS = "DeadDds"


class Beam(StrEnum):
    OFF = "Off"
    ON = "On"
    CYCLE = "Cycle"
