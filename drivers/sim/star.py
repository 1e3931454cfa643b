"""The FAIR star: unstabilised fibres, one switched meter, and two DDS at each end."""

import math
from collections.abc import Callable, Iterator, Mapping

from pydantic import Field

from drivers.clock import Clock
from drivers.roles import ActuatorSpec, DeviceError, Failure, Need, SensorSpec
from drivers.sim.ambient import Place
from drivers.sim.climate import DAY_S, HOUR_S, Lag, Timeline, sine, wander
from drivers.sim.devices import NOISE_FLOOR_DB, SimActuator, Surroundings
from drivers.sim.faults import BranchFault, Lie
from drivers.sim.plant import Plant, PlantSettings

STEP_S = 20.0
REFLECTOR = "reflector"
FIBRE_PS_PER_KM = 4.9e6
DISPERSION_PS_PER_NM_KM = 17.0  # of G.652 fibre at 1550 nm
SECOND_BRANCH = (1.1, 50 / 106)  # assumed: its length and its drift, as shares of the first's
ROOM_DEGC = 22.0  # assumed
RECEIVER_PS_PER_DEGC = 4.0  # fitted
UNIT_ROUND_TRIP_PS = 60e3  # assumed: the measuring unit's own leads, as far as the reflector
METER_READ_S = 0.1  # published: a bandwidth of 10 Hz
METER_RIPPLE_DEG = 0.08  # fitted, as is the noise
MONITOR_NOISE_PS = 0.35  # fitted
SWITCH_S = 0.01  # assumed
DDS_STEP_DEG = 360 / 2**14  # published
REFLECTOR_LEVEL_DB, LOSS_DB_PER_KM = -10.0, 0.8  # assumed


class StarPlantSettings(PlantSettings):
    length_km: float = Field(
        1.0, gt=0, le=3, description="The first branch's length. The others' are in proportion."
    )
    fibre_swing_ps: float = Field(
        106.0, ge=0, description="The first branch's drift, peak to peak; the others' are less."
    )
    fibre_period_s: float = Field(15 * HOUR_S, gt=0, description="The period of that drift.")
    room_swing_degc: float = Field(2.0, ge=0, description="Each room's daily peak to peak.")
    wavelength_gap_nm: float = Field(
        1.6, description="How much longer the clocks' wavelength is than the measuring light's."
    )
    meter_noise_deg: float = Field(0.015, ge=0, description="Noise of the phase meter.")
    meter_step_deg: float = Field(0.001, ge=0, description="Resolution of the phase meter.")
    dds_move_s: float = Field(0.001, ge=0, description="How long a DDS takes over a new word.")


class SimDds(SimActuator):
    """It can fail alone, and it keeps the time integral of its word so that means are exact."""

    def __init__(self, surroundings: Surroundings, move_s: float, dead: Callable[[], bool]) -> None:
        super().__init__(surroundings, ActuatorSpec(0, 360, DDS_STEP_DEG, move_s), 0.0, wraps=True)
        self._dead = dead
        self._turned_deg = self._integral_deg_s = 0.0  # the word, unwrapped from move to move
        self._changed_s = 0.0

    async def move(self, setting: float) -> float:
        self._check_alive()
        return await super().move(setting)

    async def position(self) -> float:
        self._check_alive()
        return await super().position()

    def integral_deg_s(self) -> float:
        since_s = self.surroundings.clock.now() - self._changed_s
        return self._integral_deg_s + self._turned_deg * since_s

    def _go(self, told: float) -> None:
        before_deg, now_s = self.setting, self.surroundings.clock.now()
        super()._go(told)
        self._integral_deg_s += self._turned_deg * (now_s - self._changed_s)
        self._turned_deg += math.remainder(self.setting - before_deg, 360)
        self._changed_s = now_s

    def _reached(self, told: float) -> float:
        return told  # nothing in it has play

    def _check_alive(self) -> None:
        if self._dead():
            raise DeviceError(Failure.DISCONNECTED, "the simulated DDS is off")


class End:
    """One branch: its fibre, the receiver in its own room, and its reference generator."""

    def __init__(self, plant: Plant, settings: StarPlantSettings, name: str, number: int) -> None:
        self._plant, self._settings, self._name = plant, settings, name
        draw = plant.random(f"{name}/fibre")
        share = draw.uniform(0.1, 1.0)
        length, swing = {0: (1.0, 1.0), 1: SECOND_BRANCH}.get(number, (share, share))
        # No two fibres are cut to the same fraction of a cycle.
        self.length_km = settings.length_km * length * draw.uniform(1, 1.001)
        self._amplitude_ps = settings.fibre_swing_ps * swing / 2
        self._start = draw.uniform(0, math.tau)
        self.dispersion_ps = DISPERSION_PS_PER_NM_KM * settings.wavelength_gap_nm * self.length_km
        self.disturbance_ps = 0.0
        self.fault = BranchFault.NONE
        self._climate = Timeline(self._slow_terms(), STEP_S)

        self.dds1, self.dds2 = (
            SimDds(
                plant.surroundings, settings.dds_move_s, lambda: self.fault is BranchFault.DEAD_DDS
            )
            for _ in range(2)
        )
        plant.devices |= {f"{name}_dds1": self.dds1, f"{name}_dds2": self.dds2}
        self._cycle_ps = 1e12 / plant.frequency_hz
        self.dds1.ps_per_unit = self._cycle_ps / 360
        self._span_ps = 1e12 / (plant.needs[f"{name}_dds2"].frequency_hz or plant.frequency_hz)
        monitor = SensorSpec(MONITOR_NOISE_PS * settings.error_scale)
        plant.sensor(f"{name}_monitor", monitor, self.true_delay_ps, rf=True)

    def inject(self, fault: BranchFault) -> None:
        for dds in (self.dds1, self.dds2):
            dds.tell(Lie.STUCK if fault is BranchFault.STUCK_DDS else None)
            if fault is BranchFault.POWER_CUT:
                dds.cut_power()
        self.fault = BranchFault.NONE if fault is BranchFault.POWER_CUT else fault

    def fibre_ps(self, time_s: float) -> float:
        """One way, at the clocks' wavelength."""
        turn = self._start + math.tau * time_s / self._settings.fibre_period_s
        drift_ps = self._amplitude_ps * math.sin(turn) + self.disturbance_ps
        if self._name == "B01":
            drift_ps += self._plant.disturbance_ps
        return self.length_km * FIBRE_PS_PER_KM + self.dispersion_ps + drift_ps

    def arrival_ps(self) -> float:
        """Of the clocks at the DDS."""
        now_s = self._plant.clock.now()
        return self.fibre_ps(now_s) + self._climate.at(now_s)[0] + self._plant.ambient.unseen_ps()

    def room_degc(self) -> float:
        return self._climate.at(self._plant.clock.now())[1]

    def true_delay_ps(self) -> float:
        """Against the centre's own clocks: reference 2 picks a cycle of reference 1."""
        arrival_ps = self.arrival_ps()
        marker_ps = arrival_ps - self.dds2.setting / 360 * self._span_ps
        marker_ps = math.remainder(marker_ps, self._span_ps)
        edge_ps = arrival_ps - self.dds1.setting / 360 * self._cycle_ps
        return marker_ps + math.remainder(edge_ps - marker_ps, self._cycle_ps)

    def _slow_terms(self) -> Iterator[tuple[float, float]]:
        """The receiver's delay, which the meter cannot see, and the thermometer beside it."""
        draw, random = (self._plant.random(f"{self._name}/{s}") for s in ("receiver", "room"))
        slope = RECEIVER_PS_PER_DEGC * draw.gauss(1, 0.2)
        lag, thermometer_lag = Lag(draw.uniform(100, 300), STEP_S), Lag(30.0, STEP_S)
        ageing = wander(draw, 0.3, DAY_S, STEP_S)
        draughts = wander(random, 0.25, 2 * HOUR_S, STEP_S)
        for daily in sine(random, 1.0, DAY_S, STEP_S):
            room_degc = (daily + next(draughts)) * self._settings.room_swing_degc / 2
            receiver_ps = slope * lag(room_degc) + next(ageing)
            yield self._settings.error_scale * receiver_ps, ROOM_DEGC + thermometer_lag(room_degc)


class StarPlant(Plant):
    Settings = StarPlantSettings
    LOOP_METER, LOOP_ACTUATOR = "meter", "B01_dds1"
    SECOND_ROOM_PS_PER_DEGC = 1.0  # assumed: the clocks' transmitter, which every end shares

    def __init__(
        self,
        settings: StarPlantSettings,
        clock: Clock,
        seed: int,
        frequency_hz: float,
        needs: Mapping[str, Need],
    ) -> None:
        super().__init__(settings, clock, seed, frequency_hz, needs)
        self._scale = scale = settings.error_scale
        names = [route for route in needs["switch"].routes if route != REFLECTOR]
        self.ends = {name: End(self, settings, name, n) for n, name in enumerate(names)}
        self.branches = self.ends
        self._first = self.ends[names[0]]
        self.unit_step_ps = 0.0
        """Round-trip delay added inside the measuring unit, where every route shares it."""
        self._tones: dict[float, tuple[float, float]] = {}
        drift = wander(self.random("unit"), 2.0 * scale, 2 * HOUR_S, STEP_S)
        room = sine(self.random("room"), settings.room_swing_degc / 2, DAY_S, STEP_S)
        self._unit = Timeline(zip(drift, room, strict=True), STEP_S)

        self._switch = self.switch("switch", SWITCH_S, REFLECTOR)
        meter = SensorSpec(settings.meter_noise_deg * scale, settings.meter_step_deg, METER_READ_S)
        self._meter = self.phase_meter("meter", meter, self._detected)
        near = self.ambient.room_degc if settings.separate_rooms else self._centre_degc
        spec = SensorSpec(0.01 * scale, 0.01)
        for name, end in self.ends.items():
            self.ambient_sensors(spec, Place.FAR, near=near, far=end.room_degc, prefix=f"{name}_")
        self.ambient_sensors(spec, Place.NEAR, near=near, far=self._first.room_degc)

    def true_delay_ps(self) -> float:
        return self._first.true_delay_ps()

    def _centre_degc(self) -> float:
        return ROOM_DEGC + self._unit.at(self.clock.now())[1]

    def _detected(self) -> tuple[float, float]:
        now_s, tone_hz = self.clock.now(), self._meter.frequency_hz
        round_trip_ps = UNIT_ROUND_TRIP_PS + self._unit.at(now_s)[0] + self.unit_step_ps
        level_db = REFLECTOR_LEVEL_DB
        if end := self.ends.get(self._switch.setting):
            if end.fault is BranchFault.BROKEN_FIBRE:
                return 0.0, NOISE_FLOOR_DB
            round_trip_ps += 2 * (end.fibre_ps(now_s) - end.dispersion_ps)
            level_db -= LOSS_DB_PER_KM * end.length_km
        if tone_hz not in self._tones:
            draw = self.random(f"tone/{tone_hz:.0f}")
            self._tones[tone_hz] = draw.uniform(-180, 180), draw.uniform(0, math.tau)
        offset_deg, ripple_start = self._tones[tone_hz]
        phase_deg = 360e-12 * tone_hz * round_trip_ps + offset_deg
        ripple_deg = METER_RIPPLE_DEG * math.sin(math.radians(phase_deg) + ripple_start)
        return phase_deg + self._scale * ripple_deg, level_db


PLANT = StarPlant
