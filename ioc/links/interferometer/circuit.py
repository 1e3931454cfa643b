"""The link's twelve devices, and the two things that every phase shifter among them needs."""

import math
from collections.abc import Awaitable, Callable

from ioc.control.phase import wrap_deg
from ioc.links.devices.actuators import ScalarActuator
from ioc.links.devices.collection import Devices
from ioc.links.interferometer.settings import COMBINER, SHORT
from ioc.links.states import CalibrationError

PROBE_DEG = 20.0  # small enough that the largest plausible gain does not wrap
PLAUSIBLE_GAIN = (0.2, 5.0)
STILL_DEG = 0.4
ATTEMPTS = 3


class Circuit:
    def __init__(self, devices: Devices) -> None:
        self.pll_meter = devices.phase_sensor("pll_meter")
        self.tap_meter = devices.phase_sensor("tap_meter")
        self.power_meter = devices.scalar_sensor("power_meter")
        self.pll_shifter = devices.actuator("pll_shifter")
        self.line_shifter = devices.actuator("line_shifter", disturbs=True)
        self.null_attenuator = devices.actuator("null_attenuator", disturbs=True)
        self.null_shifter = devices.actuator("null_shifter", disturbs=True)
        self.balance_attenuator = devices.actuator("balance_attenuator", disturbs=True)
        self.balance_shifter = devices.actuator("balance_shifter", disturbs=True)
        self.end_switch = devices.switch("end_switch", home=SHORT)
        self.reflected_switch = devices.switch("reflected_switch", home=COMBINER)
        self.forward_switch = devices.switch("forward_switch", home=COMBINER)
        self.tap_actuators = (
            self.line_shifter,
            self.null_attenuator,
            self.null_shifter,
            self.balance_attenuator,
            self.balance_shifter,
        )
        """What a calibration sets and the loop leaves alone."""

    def tap_settings(self) -> dict[str, float]:
        return {actuator.name: actuator.position for actuator in self.tap_actuators}


def middle(actuator: ScalarActuator) -> float:
    return (actuator.spec.low + actuator.spec.high) / 2


def within_reach(shifter: ScalarActuator, setting_deg: float, gain: float = 1.0) -> float:
    """This setting, or if it is beyond an end, the same phase a turn away if that is less so."""
    low, high, turn_deg = shifter.spec.low, shifter.spec.high, 360 / abs(gain)
    return min(
        (setting_deg, setting_deg - turn_deg, setting_deg + turn_deg),
        key=lambda candidate_deg: max(low - candidate_deg, candidate_deg - high, 0),
    )


async def find_gain(
    shifter: ScalarActuator,
    move: Callable[[ScalarActuator, float], Awaitable[None]],
    phase_deg: Callable[[], Awaitable[float]],
) -> float:
    """True degrees for each set degree, with their sign. The shifter ends where it began."""
    start_deg, after_deg, gain = shifter.position, await phase_deg(), 0.0
    for _ in range(ATTEMPTS):  # until the cable has kept still meanwhile
        before_deg = after_deg
        await move(shifter, start_deg + (PROBE_DEG if start_deg < middle(shifter) else -PROBE_DEG))
        moved_deg, between_deg = shifter.position - start_deg, await phase_deg()
        await move(shifter, start_deg)
        drift_deg = wrap_deg((after_deg := await phase_deg()) - before_deg)
        gain = (wrap_deg(between_deg - before_deg) - drift_deg / 2) / (moved_deg or math.inf)
        if abs(drift_deg) < STILL_DEG:
            break
    if not PLAUSIBLE_GAIN[0] <= abs(gain) <= PLAUSIBLE_GAIN[1]:
        raise CalibrationError(
            f"the phase follows {shifter.name} with a gain of {gain:.2f}, not about ±1; "
            "check its cable and its curve"
        )
    return gain
