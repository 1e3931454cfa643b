"""The link's twelve devices, and the two things that every phase shifter among them needs."""

from collections.abc import Awaitable, Callable

from ioc.control.phase import wrap_deg
from ioc.links.hardware import Hardware
from ioc.links.interferometer.settings import COMBINER, SHORT
from ioc.links.movers import Drive
from ioc.links.states import CalibrationError

PROBE_DEG = 20.0  # small enough that the largest plausible gain does not wrap
PLAUSIBLE_GAIN = (0.2, 5.0)


class Devices:
    def __init__(self, hardware: Hardware) -> None:
        self.pll_meter = hardware.phase_probe("pll_meter")
        self.tap_meter = hardware.phase_probe("tap_meter")
        self.power_meter = hardware.scalar_probe("power_meter")
        self.pll_shifter = hardware.drive("pll_shifter")
        self.line_shifter = hardware.drive("line_shifter", disturbs=True)
        self.null_attenuator = hardware.drive("null_attenuator", disturbs=True)
        self.null_shifter = hardware.drive("null_shifter", disturbs=True)
        self.balance_attenuator = hardware.drive("balance_attenuator", disturbs=True)
        self.balance_shifter = hardware.drive("balance_shifter", disturbs=True)
        self.end_switch = hardware.selector("end_switch", home=SHORT)
        self.reflected_switch = hardware.selector("reflected_switch", home=COMBINER)
        self.forward_switch = hardware.selector("forward_switch", home=COMBINER)
        self.tap_drives = (
            self.line_shifter,
            self.null_attenuator,
            self.null_shifter,
            self.balance_attenuator,
            self.balance_shifter,
        )
        """What a calibration sets and the loop leaves alone."""

    def tap_settings(self) -> dict[str, float]:
        return {drive.name: drive.position for drive in self.tap_drives}


def middle(drive: Drive) -> float:
    return (drive.spec.low + drive.spec.high) / 2


def within_reach(shifter: Drive, setting_deg: float, gain: float = 1.0) -> float:
    """This setting, or if it is beyond an end, the same phase a turn away if that is less so."""
    low, high, turn_deg = shifter.spec.low, shifter.spec.high, 360 / abs(gain)
    return min(
        (setting_deg, setting_deg - turn_deg, setting_deg + turn_deg),
        key=lambda candidate_deg: max(low - candidate_deg, candidate_deg - high, 0),
    )


async def find_gain(
    shifter: Drive,
    move: Callable[[Drive, float], Awaitable[None]],
    phase_deg: Callable[[], Awaitable[float]],
) -> float:
    """True degrees for each set degree, with their sign. The shifter ends where it began."""
    start_deg, before_deg = shifter.position, await phase_deg()
    await move(shifter, start_deg + (PROBE_DEG if start_deg < middle(shifter) else -PROBE_DEG))
    moved_deg, change_deg = shifter.position - start_deg, wrap_deg(await phase_deg() - before_deg)
    await move(shifter, start_deg)
    gain = change_deg / moved_deg if moved_deg else 0.0
    if not PLAUSIBLE_GAIN[0] <= abs(gain) <= PLAUSIBLE_GAIN[1]:
        raise CalibrationError(
            f"the phase follows {shifter.name} with a gain of {gain:.2f}, not about ±1; "
            "check its cable and its curve"
        )
    return gain
