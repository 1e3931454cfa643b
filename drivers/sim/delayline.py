"""The AWAKE link: a delay line and a fibre out, another of each back, and an XOR detector whose
zero a third line sets. Delays are in ps."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from random import Random

from pydantic import Field

from drivers.clock import Clock
from drivers.roles import ActuatorSpec, Need, SensorSpec
from drivers.sim.ambient import Place
from drivers.sim.climate import HOUR_S, Lag, Timeline, sine, swing, wander
from drivers.sim.faults import Beam
from drivers.sim.plant import Plant, PlantSettings

STEP_S = 10.0
TEST_S = 8 * HOUR_S  # published
STRESS_PERIOD_S = 600.0
ROOM_DEGC = 23.0  # assumed
MODULE_PS_PER_DEGC = 1.7  # fitted
THERMOMETER = SensorSpec(step=0.0625)  # assumed
MONITOR_NOISE_PS = 0.1  # assumed
DETECTOR_PS_PER_ROOT_HZ = 0.00635  # published
DETECTOR_STEP_DEG = 180 / 2**17  # published: 9.5 fs
NO_VOLTS_DEG = -90.0  # of a detector whose output is never negative
DETECTOR_READ_S = 0.01  # assumed
RETURN_LEVEL_DBM = -8.0  # assumed
BITS = 10
COARSE = ActuatorSpec(0.0, 10.0 * (2**BITS - 1), step=10.0, move_s=0.002)  # published, but the time
FINE = ActuatorSpec(-15.0, 15.0, step=30 / 2**18, move_s=0.002)  # likewise
COARSE_STEPS_PS = (-5.0, 22.0)  # assumed, after the data sheets of such chips
CROSSBAR_S = 0.005  # assumed


class DelayLinePlantSettings(PlantSettings):
    beam: Beam = Field(
        Beam.CYCLE, description="Whether there is beam: never, always or in a cycle."
    )
    drift_pp_ps: float = Field(
        25.0, ge=0, le=3000, description="The fibre's one-way drift in 8 h, peak to peak."
    )
    stress_ps_per_s: float = Field(
        0.0, ge=0, le=10, description="Peak rate of a further drift, a sine of period 600 s."
    )
    coarse_move_s: float = Field(
        COARSE.move_s, ge=0, le=60, description="How long a coarse step takes."
    )
    inverted_detector: bool = Field(False, description="The detector's outputs are swapped.")
    inverted_fine: bool = Field(False, description="A higher fine setting gives less delay.")


def _coarse_errors_ps(random: Random) -> list[float]:
    """By code: the errors of ten bit weights, and of the code itself. Never monotonic."""
    least_ps, most_ps = (step_ps - COARSE.step for step_ps in COARSE_STEPS_PS)
    while True:
        scale = random.gauss(0, 0.002)
        errors_ps = [0.0]
        for bit in range(BITS):
            weight_ps = random.gauss(scale * COARSE.step * 2**bit, 1 + 4 * bit / (BITS - 1))
            if not least_ps <= weight_ps - errors_ps[-1] <= most_ps:
                break
            errors_ps += [error_ps + weight_ps for error_ps in errors_ps]
        else:
            errors_ps = [random.gauss(error_ps, 0.3) for error_ps in errors_ps]
            steps_ps = [after - before for before, after in pairwise(errors_ps)]
            if least_ps <= min(steps_ps) < -COARSE.step and max(steps_ps) <= most_ps:
                return errors_ps


class Chip:
    """One delay line, with its roles `NAME_coarse` and `NAME_fine`."""

    def __init__(self, plant: Plant, name: str, settings: DelayLinePlantSettings) -> None:
        random, self._scale = plant.random(name), settings.error_scale
        coarse = ActuatorSpec(COARSE.low, COARSE.high, COARSE.step, settings.coarse_move_s)
        self.coarse = plant.actuator(f"{name}_coarse", coarse, COARSE.step * 2 ** (BITS - 1))
        self.fine = plant.actuator(f"{name}_fine", FINE, 0.0)
        self._sign = -1 if settings.inverted_fine else 1
        self._gain_ps = FINE.high * random.gauss(1, 0.04 * self._scale)
        self._bow_ps = self._scale * random.gauss(1.5, 0.5)
        self._errors_ps = _coarse_errors_ps(random)

    @property
    def delay_ps(self) -> float:
        nominal_ps, share = self.coarse.setting, self._sign * self.fine.setting / FINE.high
        error_ps = self._scale * self._errors_ps[round(nominal_ps / COARSE.step)]
        return nominal_ps + error_ps + share * (self._gain_ps + self._bow_ps * share)

    @property
    def saturated(self) -> bool:
        return abs(self.fine.setting) > 0.999 * FINE.high


class DelayLinePlant(Plant):
    Settings = DelayLinePlantSettings
    LOOP_METER, LOOP_ACTUATOR = "detector", "forward_fine"
    SECOND_ROOM_PS_PER_DEGC = 0.5  # assumed: the receiver at the far end

    def __init__(
        self,
        settings: DelayLinePlantSettings,
        clock: Clock,
        seed: int,
        frequency_hz: float,
        needs: Mapping[str, Need],
    ) -> None:
        super().__init__(settings, clock, seed, frequency_hz, needs)
        self._settings, scale = settings, settings.error_scale
        self._deg_per_ps = 360e-12 * frequency_hz
        draw = self.random("components")
        self._asymmetry = draw.gauss(0, 0.005 * scale)
        self._fibres_deg, self._board_deg = draw.uniform(-180, 180), draw.uniform(-180, 180)
        self._local_skew_ps = draw.gauss(0, 20)
        self._stress_start = draw.uniform(0, math.tau)
        self._climate = Timeline(self._slow_terms(), STEP_S)

        self.forward, self.back, self.quadrature = (
            Chip(self, name, settings) for name in ("forward", "return", "quadrature")
        )
        self.pulses = [Chip(self, name, settings) for name in ("pulse1", "pulse2")]
        self._crossbar = self.switch("crossbar", CROSSBAR_S, "operate")
        noise_ps = scale * DETECTOR_PS_PER_ROOT_HZ / math.sqrt(2 * DETECTOR_READ_S)
        detector = SensorSpec(noise_ps * self._deg_per_ps, DETECTOR_STEP_DEG, DETECTOR_READ_S)
        self.sensor("detector", detector, self._detected_deg, in_loop=True).dead = NO_VOLTS_DEG
        self.sensor("level", SensorSpec(0.01 * scale, 0.001), lambda: RETURN_LEVEL_DBM, rf=True)
        far = self.ambient.room_degc if settings.separate_rooms else self._module_degc
        self.ambient_sensors(THERMOMETER, Place.NEAR, near=self._module_degc, far=far)
        self.sensor("monitor", SensorSpec(MONITOR_NOISE_PS * scale), self.true_delay_ps, rf=True)

    def true_delay_ps(self) -> float:
        fibre_ps, unseen_ps = self.fibres_ps()
        return self.forward.delay_ps + fibre_ps + unseen_ps + self.ambient.unseen_ps()

    def fibres_ps(self) -> tuple[float, float]:
        """The drift that both ways share, and what the way out has more and the way back less."""
        now_s = self.clock.now()
        drift_ps, module_ps, _ = self._climate.at(now_s)
        if stress := self._settings.stress_ps_per_s:
            per_s = math.tau / STRESS_PERIOD_S
            drift_ps += stress / per_s * math.sin(self._stress_start + per_s * now_s)
        return drift_ps + self.disturbance_ps, drift_ps * self._asymmetry / 2 + module_ps

    def _module_degc(self) -> float:
        return self._climate.at(self.clock.now())[2]

    def _detected_deg(self) -> float:
        route, phase_deg = self._crossbar.setting, self._board_deg
        path_ps = 0.0
        if route == "operate":
            path_ps = self.forward.delay_ps + 2 * self.fibres_ps()[0] + self.back.delay_ps
            phase_deg += self._fibres_deg
        elif route == "calLocal":
            path_ps = self.back.delay_ps - self.forward.delay_ps + self._local_skew_ps
        phase_deg += (path_ps - self.quadrature.delay_ps) * self._deg_per_ps
        triangle_deg = 90 - abs((phase_deg + 90) % 360 - 180)
        return -triangle_deg if self._settings.inverted_detector else triangle_deg

    def _fibre_shape(self) -> Iterator[float]:
        random, lag = self.random("fibre"), Lag(HOUR_S, STEP_S)
        swell, weather = sine(random, 1.0, TEST_S, STEP_S), wander(random, 0.3, 2 * HOUR_S, STEP_S)
        return (a + lag(b) for a, b in zip(swell, weather, strict=True))

    def _slow_terms(self) -> Iterator[tuple[float, float, float]]:
        """The fibre's drift, the module's, and the thermometer."""
        scale, draw = self._settings.error_scale, self.random("drifts")
        fibre_scale_ps = self._settings.drift_pp_ps / swing(self._fibre_shape(), TEST_S, STEP_S)
        slope = MODULE_PS_PER_DEGC * draw.gauss(1, 0.15)
        module_lag, thermometer_lag = Lag(draw.uniform(200, 400), STEP_S), Lag(60.0, STEP_S)
        cooling = sine(draw, 0.35, 60 * draw.uniform(25, 40), STEP_S)
        room = wander(self.random("room"), 0.3, 2 * HOUR_S, STEP_S)
        ageing = wander(self.random("ageing"), 0.05, 4 * HOUR_S, STEP_S)
        for fibre in self._fibre_shape():
            room_degc = next(cooling) + next(room)
            yield (
                fibre * fibre_scale_ps,
                scale * (slope * module_lag(room_degc) + next(ageing)),
                ROOM_DEGC + thermometer_lag(room_degc),
            )


PLANT = DelayLinePlant
