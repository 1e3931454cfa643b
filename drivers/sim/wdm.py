"""The KEKB link: out at 1310 nm and back at 1550 nm in one fibre, with a shifter at either end of
the round trip. Phases are in degrees of the reference."""

from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field

from drivers.clock import Clock
from drivers.roles import ActuatorSpec, Need, SensorSpec
from drivers.sim.ambient import Place
from drivers.sim.climate import DAY_S, HOUR_S, Lag, Timeline, sine, swing, wander
from drivers.sim.plant import Plant, PlantSettings

STEP_S = 20.0
ROOM_DEGC = 26.0  # published
FIBRE_PS_PER_M = 4900.0
ORDINARY_PER_DEGC = 6e-6  # published
STABILISED_PER_DEGC2 = 0.01e-6  # assumed: a parabola about 10 °C, within the published 0.4 ppm/°C
STABILISED_FLAT_DEGC = 10.0
FIBRE_SHARE_OF_ROOM = 0.45  # fitted
MODULE_DEG_PER_DEGC = 0.1  # published
DISPERSION_PS_PER_NM_KM = 17.0  # of G.652 fibre at 1550 nm
LASER_NM_PER_DEGC = 0.095  # fitted; typical of an uncooled DFB laser
DETECTOR_DEG_PER_DEGC = 0.05  # published bound
WDM_DEG_PER_DEGC = 0.025  # assumed bound, for each direction
MONITOR_DEG_PER_DEGC = 0.01  # assumed
SHIFTER = ActuatorSpec(low=-45.0, high=45.0, step=90 / 2**16, move_s=0.002)  # assumed
SHIFTER_CURVATURE_PER_DEG = 0.001  # assumed
RETURN_LEVEL_DB = -12.0  # assumed


class WdmPlantSettings(PlantSettings):
    length_km: float = Field(4.8, gt=0, le=100, description="Length of the fibre.")
    fibre: Literal["stabilised", "ordinary"] = Field(
        "stabilised", description="Phase-stabilised fibre, or ordinary fibre."
    )
    room_swing_degc: float = Field(3.5, ge=0, description="The room's peak to peak in a day.")
    oven_degc_per_h: float = Field(
        0.0, description="If not zero, the fibre is in an oven that warms at this rate."
    )
    meter_noise_deg: float = Field(0.01, ge=0, description="Noise of the phase meter.")
    meter_step_deg: float = Field(0.001, ge=0, description="Resolution of the phase meter.")
    inverted_shifter: bool = Field(False, description="A higher setting makes the signal earlier.")


class WdmPlant(Plant):
    Settings = WdmPlantSettings
    LOOP_METER, LOOP_ACTUATOR = "meter", "shifter"

    def __init__(
        self,
        settings: WdmPlantSettings,
        clock: Clock,
        seed: int,
        frequency_hz: float,
        needs: Mapping[str, Need],
    ) -> None:
        super().__init__(settings, clock, seed, frequency_hz, needs)
        self._settings, scale = settings, settings.error_scale
        self.ps_per_deg = 1e12 / (360 * frequency_hz)
        draw = self.random("components")
        self._gain = (-1 if settings.inverted_shifter else 1) * draw.gauss(1, 0.03 * scale)
        self._mismatch = draw.gauss(0, 0.002 * scale)
        self._offset_deg = draw.uniform(-180, 180)
        self._climate = Timeline(self._slow_terms(), STEP_S)

        self._shifter = self.actuator("shifter", SHIFTER, 0.0)
        meter = SensorSpec(settings.meter_noise_deg * scale, settings.meter_step_deg, read_s=0.01)
        self.phase_meter("meter", meter, self._detected)
        self.ambient_sensors(
            SensorSpec(0.01 * scale, 0.01),
            Place.FAR,
            near=lambda: self._slow()[5],
            far=lambda: self._slow()[4],
        )
        self.sensor(
            "monitor",
            SensorSpec(0.02 * scale * self.ps_per_deg),
            lambda: self.true_delay_ps() + self._slow()[3] * self.ps_per_deg,
            rf=True,
        )

    def true_delay_ps(self) -> float:
        fibre_deg, forward_deg, *_ = self._slow()
        phase_deg = self.feedback_deg() + fibre_deg + forward_deg
        return phase_deg * self.ps_per_deg + self.disturbance_ps + self.ambient.unseen_ps()

    def feedback_deg(self) -> float:
        """The true phase of the first shifter."""
        setting_deg = self._shifter.setting
        return self._gain * setting_deg * (1 + SHIFTER_CURVATURE_PER_DEG * setting_deg)

    def _slow(self) -> list[float]:
        return self._climate.at(self.clock.now())

    def _detected(self) -> tuple[float, float]:
        fibre_deg, forward_deg, return_deg, *_ = self._slow()
        shared_deg = fibre_deg + self.disturbance_ps / self.ps_per_deg
        shifters_deg = (2 + self._mismatch) * self.feedback_deg()
        round_trip_deg = shifters_deg + 2 * shared_deg + forward_deg + return_deg
        return round_trip_deg + self._offset_deg, RETURN_LEVEL_DB

    def _weather(self, stream: str) -> Iterator[float]:
        random = self.random(stream)
        daily, draughts = sine(random, 1.0, DAY_S, STEP_S), wander(random, 0.25, HOUR_S, STEP_S)
        return (a + b for a, b in zip(daily, draughts, strict=True))

    def _room(self, stream: str) -> Iterator[float]:
        scale = self._settings.room_swing_degc / swing(self._weather(stream), DAY_S, STEP_S)
        return (change * scale for change in self._weather(stream))

    def _slow_terms(self) -> Iterator[tuple[float, ...]]:
        """The fibre's phase, the forward, return and monitor errors, and two thermometers."""
        settings, scale = self._settings, self._settings.error_scale
        draw = self.random("drifts")
        near_room = self._room("near room" if settings.separate_rooms else "room")
        lags = [Lag(draw.uniform(300, 1200), STEP_S) for _ in range(4)]
        slopes = [MODULE_DEG_PER_DEGC * draw.gauss(1, 0.1) for _ in lags]
        ageing = [wander(self.random(f"ageing{n}"), 0.1, 10 * DAY_S, STEP_S) for n in range(4)]
        detector = draw.uniform(-1, 1) * DETECTOR_DEG_PER_DEGC
        wdm_forward, wdm_return = (draw.uniform(-1, 1) * WDM_DEG_PER_DEGC for _ in range(2))
        laser_ps = DISPERSION_PS_PER_NM_KM * settings.length_km * LASER_NM_PER_DEGC
        fibre_lag, far_lag, near_lag = Lag(HOUR_S, STEP_S), Lag(60.0, STEP_S), Lag(60.0, STEP_S)

        for step, far_degc in enumerate(self._room("room")):
            near_degc = next(near_room)
            # The light leaves the near end, is received and sent back at the far end, and returns.
            rooms_degc = (near_degc, far_degc, far_degc, near_degc)
            lagged = [lag(degc) for lag, degc in zip(lags, rooms_degc, strict=True)]
            modules = [k * t + next(age) for k, t, age in zip(slopes, lagged, ageing, strict=True)]
            # Fitted: the two forward modules add, and the two return modules cancel.
            forward_deg = modules[0] + modules[1] + wdm_forward * lagged[0]
            return_deg = modules[2] - modules[3] + (wdm_return + detector) * lagged[3]
            return_deg += laser_ps / self.ps_per_deg * lagged[2]
            oven_degc = settings.oven_degc_per_h * step * STEP_S / HOUR_S
            warmer_degc = FIBRE_SHARE_OF_ROOM * fibre_lag(far_degc)
            yield (
                self._fibre_deg(oven_degc if settings.oven_degc_per_h else warmer_degc),
                scale * forward_deg,
                scale * return_deg,
                scale * MONITOR_DEG_PER_DEGC * near_degc,
                ROOM_DEGC + far_lag(far_degc),
                ROOM_DEGC + near_lag(near_degc),
            )

    def _fibre_deg(self, warmer_degc: float) -> float:
        if self._settings.fibre == "ordinary":
            stretch = ORDINARY_PER_DEGC * warmer_degc
        else:
            above_flat_degc = ROOM_DEGC - STABILISED_FLAT_DEGC
            stretch = STABILISED_PER_DEGC2 * warmer_degc * (2 * above_flat_degc + warmer_degc)
        return stretch * self._settings.length_km * 1000 * FIBRE_PS_PER_M / self.ps_per_deg


PLANT = WdmPlant
