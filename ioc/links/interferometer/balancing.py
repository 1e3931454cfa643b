"""Makes the two waves equal at the combiner, and measures how the sum then follows the line."""

import math

from ioc.links.interferometer.circuit import find_gain, middle, within_reach
from ioc.links.interferometer.line import USUAL_CLOSING, Line
from ioc.links.interferometer.operations import STEADY, Operations, View, angle_deg
from ioc.links.interferometer.settings import LOAD
from ioc.links.states import CalibrationError

EQUAL_DB, EQUAL_DEG = 0.02, 0.2
MOST_CORRECTIONS = 6
PROOF_DB = 3.0


class Equaliser:
    def __init__(self, ops: Operations) -> None:
        self._ops, circuit = ops, ops.circuit
        self._attenuator, self._shifter = circuit.balance_attenuator, circuit.balance_shifter
        self._equal_db = max(EQUAL_DB, 0.6 * self._attenuator.spec.step)
        self._equal_deg = max(EQUAL_DEG, 0.6 * self._shifter.spec.step)
        self.gain = 1.0
        self.forward_db = self.reflected_db = 0.0

    async def start(self) -> None:
        await self._ops.show(View.FORWARD)
        await self._ops.measure_tap_response()
        self.gain = await find_gain(self._shifter, self._ops.move, self._ops.output_deg)

    async def prove(self) -> None:
        """An attenuator that is stuck at the balance would seem to have found it at any setting."""
        ops, attenuator = self._ops, self._attenuator
        await ops.show(View.FORWARD)
        start_db, before = attenuator.position, await ops.output()
        await ops.move(
            attenuator, start_db + math.copysign(PROOF_DB, middle(attenuator) - start_db)
        )
        share = _db(before / await ops.output()) / (attenuator.position - start_db or math.inf)
        await ops.move(attenuator, start_db)
        if share < 0.2:
            raise CalibrationError(f"the forward arm does not follow {attenuator.name}; check it")

    async def equalise(self, readings: int = 1) -> None:
        """Give the forward arm the amplitude and the phase of the reflected one."""
        ops, attenuator, shifter = self._ops, self._attenuator, self._shifter
        await ops.show(View.REFLECTED)
        reflected = await ops.output(readings)
        await ops.show(View.FORWARD)
        for corrections in range(MOST_CORRECTIONS + 1):
            excess = await ops.output() / reflected
            excess_db, excess_deg = _db(excess), angle_deg(excess)
            equal = abs(excess_db) <= self._equal_db and abs(excess_deg) <= self._equal_deg
            if equal or corrections == MOST_CORRECTIONS:
                self.forward_db, self.reflected_db = _db(excess * reflected), _db(reflected)
                return
            await ops.move(attenuator, attenuator.position + excess_db)
            setting_deg = shifter.position - excess_deg / self.gain
            await ops.move(shifter, within_reach(shifter, setting_deg, self.gain))

    async def align(self) -> None:
        """Bring the two waves into phase, which equal arms do not quite, as each holds both waves.

        Otherwise a change of the cable's loss turns the sum. On the load, the sum is all of the
        forward wave and nothing else; on the short, it lies halfway between the two.
        """
        ops, shifter = self._ops, self._shifter
        await ops.show(View.SUM, LOAD)
        forward = await ops.output(STEADY)
        await ops.show(View.SUM)
        apart_deg = 2 * angle_deg(await ops.output(STEADY) / forward)
        setting_deg = shifter.position + apart_deg / self.gain
        # At an end it stops: a whole turn would add more error than there is to remove.
        await ops.move(shifter, setting_deg)

    async def weaken_forward(self, change_db: float) -> None:
        before_db = self._attenuator.position
        await self._ops.move(self._attenuator, before_db + change_db)
        self.forward_db -= self._attenuator.position - before_db


class Dither:
    """Imitates a drift with the line shifter.

    It is not quite a drift, since it also turns the shifter's own mismatch. That biases the slope
    however small the dither is, unless `learn_bias` has measured it.
    """

    def __init__(self, ops: Operations, line: Line, size_deg: float, readings: int) -> None:
        self._ops, self._line, self._readings = ops, line, readings
        self._centre_deg = line.shifter.position
        self._sides_deg = [self._centre_deg + side * size_deg for side in (-1, 1)]
        self._biases = [0j, 0j]

    async def learn_bias(self) -> None:
        """On the load nothing comes back, so whatever changes the sum there is the bias."""
        ops, line = self._ops, self._line
        ratios = []
        for setting_deg in (self._centre_deg, *self._sides_deg):
            await line.set(setting_deg)
            await ops.show(View.FORWARD, LOAD)
            forward = await ops.output(STEADY)
            await ops.show(View.SUM, LOAD)
            ratios.append(await ops.output(STEADY) / forward)
        await ops.show(View.FORWARD)
        for side in (1, 0):
            await line.set(self._sides_deg[side])
            self._biases[side] = await ops.output(STEADY) * (ratios[side + 1] - ratios[0])

    async def slope(self) -> float:
        """Degrees of output for each degree of line. Positive if the forward arm is too weak."""
        await self._ops.show(View.SUM)
        return await self._ops.in_one_gap(
            self._swing, moves=2 * (1 + USUAL_CLOSING), readings=2 * (STEADY + USUAL_CLOSING)
        )

    async def rest(self) -> None:
        await self._line.set(self._centre_deg)

    async def _swing(self) -> float:
        line, sums, settings_deg = self._line, [], []
        for setting_deg, bias in zip(self._sides_deg, self._biases, strict=True):
            await line.set(setting_deg)
            settings_deg.append(line.shifter.position)
            sums.append(await self._ops.output(self._readings) - bias)
        if settings_deg[0] == settings_deg[1]:
            raise CalibrationError(
                "line_shifter's step is larger than the dither; raise dither_deg"
            )
        change_deg = angle_deg(sums[1] * sums[0].conjugate())
        return change_deg / (line.gain * (settings_deg[1] - settings_deg[0]))


def _db(wave: complex) -> float:
    return 20 * math.log10(abs(wave))
