"""The main line during a calibration, when the ordinary loop is not there to hold the short."""

from itertools import pairwise

from ioc.control.phase import wrap_deg
from ioc.links.interferometer.circuit import find_gain, middle, within_reach
from ioc.links.interferometer.operations import Operations, View
from ioc.links.interferometer.settings import SHORT
from ioc.links.states import CalibrationError

CLOSING_READINGS = 8
USUAL_CLOSING = 3  # moves, and as many readings
CLOSED_DEG = 0.02
LOST_DEG = 2.0
PROOF_READINGS = 12


class Line:
    """Changes the electrical length from the tap to the short, and keeps the PLL closed."""

    def __init__(self, ops: Operations) -> None:
        self._ops = ops
        self._pll, self.shifter = ops.circuit.pll_shifter, ops.circuit.line_shifter
        self.pll_gain = self.gain = 1.0
        self.held_deg = 0.0
        """The phase at which the short is held."""
        meter = ops.circuit.pll_meter.spec
        self._closed_deg = max(CLOSED_DEG, 4 * meter.noise + meter.step + self._pll.spec.step)

    async def start(self, setting_deg: float) -> None:
        """Centre the PLL with the line at this setting, and learn both shifters' gains."""
        ops = self._ops
        await ops.show(View.SUM)
        await ops.move(self.shifter, setting_deg)
        await ops.move(self._pll, middle(self._pll))
        self.pll_gain = await ops.in_one_gap(
            lambda: find_gain(self._pll, ops.move, ops.short_deg), moves=2, readings=9
        )
        self.gain = await find_gain(self.shifter, ops.move, ops.short_deg)
        await self.centre_pll()

    async def centre_pll(self) -> None:
        """Hold the short wherever that leaves the PLL the most range."""
        await self._ops.move(self._pll, middle(self._pll))
        self.held_deg = await self._ops.short_deg()

    async def set(self, setting_deg: float) -> None:
        before_deg = self.shifter.position
        await self._ops.move(self.shifter, setting_deg)
        await self._shift_pll(-self.gain * (self.shifter.position - before_deg))
        if self._ops.circuit.end_switch.position == SHORT:  # a load may leave the PLL no signal
            await self.hold(self.held_deg)

    async def hold(self, phase_deg: float, lost_deg: float = LOST_DEG) -> None:
        """Bring the short to this phase, by the shorter way."""
        self.held_deg, error_deg = phase_deg, 0.0
        for _ in range(CLOSING_READINGS):
            error_deg = wrap_deg(await self._ops.short_deg(1) - phase_deg)
            if abs(error_deg) <= self._closed_deg:
                return
            await self._shift_pll(-error_deg)
        if abs(error_deg) > lost_deg:
            raise CalibrationError(
                f"the PLL stays {error_deg:.1f} deg off with pll_shifter at "
                f"{self._pll.position:.1f} deg; that shifter needs more range, or does not move"
            )

    async def prove_held(self, jump_deg: float) -> None:
        """A meter that jumps to and fro may have closed the PLL on its false phase."""

        async def read() -> list[float]:
            await self.hold(self.held_deg)
            return [await self._ops.short_deg(1) for _ in range(PROOF_READINGS)]

        readings = PROOF_READINGS + USUAL_CLOSING
        phases_deg = await self._ops.in_one_gap(read, moves=USUAL_CLOSING, readings=readings)
        changes_deg = (wrap_deg(b - a) for a, b in pairwise([self.held_deg, *phases_deg]))
        jump_deg = max(jump_deg, 2 * self._closed_deg)
        jumps_deg = [deg for deg in changes_deg if abs(deg) > jump_deg]
        if len(jumps_deg) > 2 or abs(wrap_deg(sum(jumps_deg))) > jump_deg:  # one spike is no harm
            raise CalibrationError("pll_meter's readings jump; check it, and try again")

    async def _shift_pll(self, change_deg: float) -> None:
        setting_deg = self._pll.position + change_deg / self.pll_gain
        await self._ops.move(self._pll, within_reach(self._pll, setting_deg, self.pll_gain))
