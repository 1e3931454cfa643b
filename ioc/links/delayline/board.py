"""The devices of the stabilisation module, and how long their operations may take."""

import math
from statistics import fmean, median

from ioc.control.phase import ps_per_deg
from ioc.links.delayline.line import Line
from ioc.links.delayline.settings import LINES, OPERATE
from ioc.links.devices.collection import Devices
from ioc.links.loop.dynamics import Dynamics

LATENCY_S = 0.02  # allowed for each operation, beyond the time that its device states
WANTED_NOISE_PS = 0.02
LEAST_READINGS = 3  # so that a spike is outvoted
LONGEST_AVERAGE_S = 0.2
OUTLIER_PS = 1.0


class Board:
    dynamics: Dynamics
    """Of the loop, once that has been built."""

    def __init__(self, devices: Devices, frequency_hz: float) -> None:
        self.ps_per_deg = ps_per_deg(frequency_hz)
        self.detector = devices.scalar_sensor("detector")
        self.crossbar = devices.switch("crossbar", home=OPERATE)
        self._actuators = [
            (
                devices.actuator(f"{name}_coarse", disturbs=True),
                devices.actuator(f"{name}_fine", disturbs=name == "quadrature"),
            )
            for name in LINES
        ]
        self.actuators = [actuator for pair in self._actuators for actuator in pair]
        self.disturbing = [actuator for actuator in self.actuators if actuator.disturbs]
        """Between them, their positions are the link's absolute delay."""

        spec = self.detector.spec
        self.noise_ps = self._stated_ps = (spec.noise + spec.step / 2) * self.ps_per_deg
        read_s = spec.read_s + LATENCY_S
        wanted = math.ceil((self.noise_ps / WANTED_NOISE_PS) ** 2)
        self._readings = max(LEAST_READINGS, min(wanted, int(LONGEST_AVERAGE_S / read_s)))
        self._reading_s = self._readings * read_s
        self.switch_s = self.crossbar.move_s + LATENCY_S
        self.coarse_s = max(coarse.move_s for coarse, _ in self._actuators) + LATENCY_S
        self.fine_s = max(fine.move_s for _, fine in self._actuators) + LATENCY_S

    @property
    def average_s(self) -> float:
        return self._reading_s + self.dynamics.settle_s

    def new_lines(self) -> list[Line]:
        """Forward, return and quadrature, with nothing yet measured of them."""
        return [Line(*pair) for pair in self._actuators]

    async def route(self, route: str) -> None:
        if not self.crossbar.is_at(route):
            await self.crossbar.move(route)

    async def average_ps(self, route: str) -> float:
        """The detector's mean reading on this route, with the detector's own sign."""
        await self.route(route)
        await self.dynamics.settle(self.detector.read)
        readings_ps = [await self.detector.read() * self.ps_per_deg for _ in range(self._readings)]
        middle_ps, near_ps = median(readings_ps), OUTLIER_PS + 5 * self.noise_ps
        kept_ps = [ps for ps in readings_ps if abs(ps - middle_ps) <= near_ps] or [middle_ps]
        scatter_ps = (max(kept_ps) - min(kept_ps)) / 2
        self.noise_ps = max(self._stated_ps, self.noise_ps + (scatter_ps - self.noise_ps) / 10)
        return fmean(kept_ps)
