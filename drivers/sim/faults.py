"""What can be done to a plant from outside. The order of each enum is its PV's."""

from enum import StrEnum


class Fault(StrEnum):
    NONE = "None"
    DISCONNECT = "Disconnect"  # every device
    NO_SIGNAL = "NoSignal"  # the RF sensors
    FROZEN = "Frozen"  # the loop's sensors repeat their last reading
    SPIKE = "Spike"  # one wild reading, after which the fault is None again
    # The rest announce nothing: see `Lie`.
    DEAD_METER = "DeadMeter"
    REVERSED_METER = "ReversedMeter"
    OFFSET_METER = "OffsetMeter"
    LATE_METER = "LateMeter"
    FILTERED_METER = "FilteredMeter"
    STUCK_ACTUATOR = "StuckActuator"
    BACKLASH = "Backlash"
    STUCK_SWITCH = "StuckSwitch"
    HOT_THERMOMETER = "HotThermometer"
    # These two happen once, after which the fault is None again.
    POWER_CUT = "PowerCut"  # every actuator loses its setting, and no connection drops
    MEDDLE = "Meddle"  # someone else moves the loop's actuator


class BranchFault(StrEnum):
    NONE = "None"
    BROKEN_FIBRE = "BrokenFibre"
    DEAD_DDS = "DeadDds"
    STUCK_DDS = "StuckDds"
    POWER_CUT = "PowerCut"  # once: both DDS lose their words


class Lie(StrEnum):
    """How one device fails while it goes on giving believable answers."""

    DEAD = "Dead"  # a sensor reads a constant and its noise, as with a lead off
    REVERSED = "Reversed"  # its sign
    OFFSET = "Offset"
    DELAYED = "Delayed"  # each reading comes six readings late
    FILTERED = "Filtered"  # through a lag of 0.3 s
    HOT = "Hot"  # 85 °C, which a DS18B20 reads after a brown-out
    STUCK = "Stuck"  # an actuator or switch stays put, and reads back what it was told
    BACKLASH = "Backlash"


class Beam(StrEnum):
    OFF = "Off"
    ON = "On"
    CYCLE = "Cycle"
