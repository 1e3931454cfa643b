"""From an old adjustment of the tap to a new one, without moving the output."""

from collections.abc import Callable, Mapping

from ioc.control.phase import unwrap_deg, wrap_deg
from ioc.links.interferometer.adjustment import Adjustment
from ioc.links.interferometer.balance import Waves
from ioc.links.interferometer.circuit import Circuit, middle
from ioc.links.interferometer.line import USUAL_CLOSING
from ioc.links.interferometer.operations import STEADY, Operations
from ioc.links.states import CalibrationError

ATTEMPTS = 4
QUICK_S = 0.1  # moves as short as this are worth repeating, to cancel a drift between two readings


class Handover:
    """Made before the calibration moves anything."""

    def __init__(self, circuit: Circuit, alike_deg: float) -> None:
        self._alike_deg = alike_deg
        self._circuit, self.short_deg = circuit, 0.0
        self._old_tap: Mapping[str, float] = circuit.tap_settings()
        self._old_pll_deg = circuit.pll_shifter.position
        self.correction_ps = 0.0
        """What the old adjustment needs by now."""
        self.removed_deg = 0.0

    async def carry_out(
        self,
        ops: Operations,
        adjustment: Adjustment,
        short_deg: float,
        correction_ps: Callable[[], float],
        error_deg: Callable[[Waves, float], float],
    ) -> None:
        """Move the short's phase by what the new adjustment has turned the output against it.

        Both adjustments are measured back to back, so that the cable's drift does not enter. What
        `error_deg` finds wrong with the old one, from its waves and correction, is taken off.
        """
        circuit, line = self._circuit, adjustment.line
        new_tap = circuit.tap_settings()
        twice = max(each.move_s for each in circuit.tap_actuators) <= QUICK_S

        async def compare() -> float:
            await adjustment.go_to(self._old_tap)
            await ops.move(circuit.pll_shifter, self._old_pll_deg)
            await line.hold(short_deg)
            self.correction_ps = correction_ps()
            self.removed_deg = error_deg(await adjustment.waves(), self.correction_ps)
            old_deg = await ops.output_deg()
            await adjustment.go_to(new_tap)
            new_deg = await ops.output_deg()
            if twice:
                await adjustment.go_to(self._old_tap)
                old_deg = (old_deg + unwrap_deg(await ops.output_deg(), old_deg)) / 2
                await adjustment.go_to(new_tap)
            return new_deg - old_deg + self.removed_deg

        moves = (4 if twice else 2) * len(new_tap) + USUAL_CLOSING
        turns_deg: list[float] = []
        for _ in range(ATTEMPTS):  # a step of the cable may spoil one, but not two alike
            turned_deg = await ops.in_one_gap(compare, moves=moves, readings=7 * STEADY)
            alike_deg = [
                deg for deg in turns_deg if abs(wrap_deg(deg - turned_deg)) < self._alike_deg
            ]
            if alike_deg:
                break
            turns_deg.append(turned_deg)
        else:
            raise CalibrationError(
                "the cable is too restless to compare the new balance with the old"
            )
        self.short_deg = short_deg - (turned_deg + unwrap_deg(alike_deg[0], turned_deg)) / 2
        await ops.move(circuit.pll_shifter, middle(circuit.pll_shifter))  # the turn with most range
        await line.hold(self.short_deg)
