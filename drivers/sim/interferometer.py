"""The European XFEL link: a coaxial cable that ends in a short, and a tap that sums both waves.

Waves are complex amplitudes, relative to the forward wave, and a larger angle is later.
"""

import cmath
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import Field

from drivers.clock import Clock
from drivers.roles import ActuatorSpec, Need, SensorSpec
from drivers.sim.ambient import Place
from drivers.sim.climate import DAY_S, HOUR_S, Timeline, wander
from drivers.sim.devices import NOISE_FLOOR_DB, SimActuator
from drivers.sim.faults import Fault
from drivers.sim.plant import Plant, PlantSettings

STEP_S = 60.0
DIRECTIVITY_DB = -25.0  # the middle of the published range
FIXED_MISMATCH_DB = -30.0  # assumed, as is everything below
CROSSTALK_DB = -45.0  # from the equaliser into the reflected arm
SPREAD_DB = 2.0  # of each of those, either way
REFLECTION = 0.45  # from the tap to the short and back
LINE_RIPPLE_DB = 0.2
LOSS_DB_PER_PS = 0.006  # a warmer cable is lossier as well as longer
FEED_SHARE = 0.1  # the drift of the cable up to the tap, against that of the main cable
GAIN_ERROR = 0.03
ATTENUATOR_DEG_PER_DB = 0.5
SHIFTER_RIPPLE_DB = 0.1
NULL_ARM_GAIN = 0.5
ELECTRONICS_PS, ELECTRONICS_TAU_S = 0.003, DAY_S
MONITOR_PS, MONITOR_TAU_S = 0.005, DAY_S
CHAMBER_DEGC, CABLE_PS_PER_DEGC, CABLE_LAG_S = 25.0, 1.0, 900.0
FORWARD_LEVEL_DB = -6.0
POWER_FLOOR_DBC = -65.0
POWER_NOISE_DB = 0.05
READ_S, MOVE_S, SWITCH_S = 0.01, 0.005, 0.02
# The original's PLL is analogue, so its shifter has no step to speak of.
PLL_SHIFTER = ActuatorSpec(-360.0, 360.0, 0.001, MOVE_S)
LINE_SHIFTER = ActuatorSpec(0.0, 240.0, 0.02, MOVE_S)
ARM_SHIFTER = ActuatorSpec(0.0, 450.0, 0.02, MOVE_S)
NULL_ATTENUATOR = ActuatorSpec(0.0, 60.0, 0.005, MOVE_S)
BALANCE_ATTENUATOR = ActuatorSpec(0.0, 20.0, 0.005, MOVE_S)
SETTLED_S = 0.75  # a tap that has kept still for this long is not being calibrated


class InterferometerPlantSettings(PlantSettings):
    drift_late_ps: float = Field(4.6, ge=0, le=100, description="How far the cable lengthens.")
    drift_early_ps: float = Field(5.7, ge=0, le=100, description="How far the cable shortens.")
    drift_period_h: float = Field(12.0, ge=0.01, description="One cycle of the cable's drift.")
    mismatch_db: float = Field(
        -50.0, le=-20, description="The reflection that turns with the line shifter."
    )
    meter_noise_deg: float = Field(0.002, ge=0, description="Noise of the phase meters.")
    meter_step_deg: float = Field(0.0001, ge=0, description="Resolution of the phase meters.")
    inverted_shifter: bool = Field(False, description="A higher setting makes the signal earlier.")


class Arm(NamedTuple):
    """An attenuator and a phase shifter in series, with their errors."""

    attenuator: SimActuator
    shifter: SimActuator
    db_gain: float
    deg_gain: float
    deg_per_db: float
    ripple_db: float
    offset_rad: float
    ripple_rad: float

    def gain(self) -> complex:
        loss_db = self.db_gain * self.attenuator.setting
        shift_rad = math.radians(self.deg_gain * self.shifter.setting)
        ripple_db = self.ripple_db * math.sin(shift_rad + self.ripple_rad)
        phase_rad = shift_rad + self.offset_rad + math.radians(self.deg_per_db * loss_db)
        return cmath.rect(_amplitude(ripple_db - loss_db), phase_rad)


class InterferometerPlant(Plant):
    Settings = InterferometerPlantSettings
    LOOP_METER, LOOP_ACTUATOR = "pll_meter", "pll_shifter"
    SECOND_ROOM_PS_PER_DEGC = 0.02  # assumed: the electronics at the source

    def __init__(
        self,
        settings: InterferometerPlantSettings,
        clock: Clock,
        seed: int,
        frequency_hz: float,
        needs: Mapping[str, Need],
    ) -> None:
        super().__init__(settings, clock, seed, frequency_hz, needs)
        self._settings, scale = settings, settings.error_scale
        self._ps_per_rad = 1e12 / (math.tau * frequency_hz)
        self._sign = -1 if settings.inverted_shifter else 1
        draw = self.random("components")

        def stray(level_db: float) -> complex:
            size = scale * _amplitude(level_db + draw.uniform(-SPREAD_DB, SPREAD_DB))
            return cmath.rect(size, draw.uniform(0, math.tau))

        self._forward_leak, self._backward_leak = stray(DIRECTIVITY_DB), stray(DIRECTIVITY_DB)
        self._source_match, self._tap_match, self._line_match = (
            stray(FIXED_MISMATCH_DB) for _ in range(3)
        )
        self._moving_match, self._crosstalk = stray(settings.mismatch_db), stray(CROSSTALK_DB)
        self._length_rad, self._ripple_rad, self._pll_rad, self._tap_rad = (
            draw.uniform(0, math.tau) for _ in range(4)
        )
        self._pll_gain, self._line_gain = (
            self._sign * draw.gauss(1, GAIN_ERROR * scale) for _ in range(2)
        )
        self._wander = Timeline(self._slow_terms(), STEP_S)
        self._middle_ps = (settings.drift_late_ps - settings.drift_early_ps) / 2
        self._swing_ps = (settings.drift_late_ps + settings.drift_early_ps) / 2
        self._start_rad = -math.asin(self._middle_ps / self._swing_ps) if self._swing_ps else 0.0

        self._pll = self.actuator("pll_shifter", PLL_SHIFTER, 0.0)
        self._line = self.actuator("line_shifter", LINE_SHIFTER, LINE_SHIFTER.high / 2)
        self._null = self._arm("null", NULL_ATTENUATOR, NULL_ATTENUATOR.high)
        self._balance = self._arm("balance", BALANCE_ATTENUATOR, BALANCE_ATTENUATOR.high / 2)
        self._end = self.switch("end_switch", SWITCH_S, "short")
        self._forward = self.switch("forward_switch", SWITCH_S, "combiner")
        self._reflected = self.switch("reflected_switch", SWITCH_S, "combiner")
        self._tap_movers = (self._line, *self._balance[:2], self._forward, self._reflected)
        self._changes, self._changed_s, self._adjusted = 0, 0.0, False
        self._settled_rad: float | None = None
        self._last_rad: float | None = None
        self._before_cut: list[tuple[Any, Any]] = []  # settings, until they are back

        meter = SensorSpec(settings.meter_noise_deg * scale, settings.meter_step_deg, READ_S)
        self.phase_meter("pll_meter", meter, self._at_end)
        self.phase_meter("tap_meter", meter, self._at_tap)
        power = SensorSpec(POWER_NOISE_DB * scale, 0.001, READ_S)
        self.sensor("power_meter", power, self._power_dbm, in_loop=True)
        near = self.ambient.room_degc if settings.separate_rooms else self._chamber_degc
        thermometer = SensorSpec(0.01 * scale, 0.01)
        self.ambient_sensors(thermometer, Place.FAR, near=near, far=self._chamber_degc)
        self.sensor(
            "monitor",
            SensorSpec(math.radians(meter.noise) * self._ps_per_rad),
            lambda: self.true_delay_ps() + self._wander.at(clock.now())[1],
            rf=True,
        )

    def true_delay_ps(self) -> float:
        source_rad, drive, _ = self._source()
        phase_rad = source_rad + cmath.phase(drive * self._output())
        unseen_ps = self._wander.at(self.clock.now())[0] + self.ambient.unseen_ps()
        return self._unwrap(phase_rad) * self._ps_per_rad + unseen_ps

    def cable_ps(self) -> float:
        """The main cable's true drift, one way."""
        return self._drift_ps(self.clock.now()) + self.disturbance_ps

    def true_null_dbc(self) -> float:
        """What is left in the reflected arm on the load, against what the short puts there."""
        return _level_db(self._arms(0j)[1]) - _level_db(self._arms(self._echo(self.cable_ps()))[1])

    def inject(self, fault: Fault) -> None:
        if fault is Fault.POWER_CUT and not self._before_cut:
            self.true_delay_ps()
            self._settled_rad = self._last_rad
            self._before_cut = [(mover, mover.setting) for mover in (*self._tap_movers, self._pll)]
        super().inject(fault)

    def place(self, positions: Mapping[str, Any]) -> None:
        super().place(positions)
        self._settled_rad, self._last_rad, self._adjusted = None, None, True

    def _unwrap(self, phase_rad: float) -> float:
        """A calibration or a power cut turns the output any way at all, but by no whole cycles."""
        changes, now_s = sum(mover.changes for mover in self._tap_movers), self.clock.now()
        summed = self._forward.setting == self._reflected.setting == "combiner"
        cut = self._before_cut
        if cut and all(_is_near(mover.setting, setting) for mover, setting in cut):
            self._before_cut = []
        if changes != self._changes or not summed or cut:
            self._changes, self._changed_s, self._adjusted = changes, now_s, True
            self._last_rad = self._settled_rad
        if self._last_rad is not None:
            phase_rad = self._last_rad + math.remainder(phase_rad - self._last_rad, math.tau)
        if self._adjusted and now_s - self._changed_s >= SETTLED_S:
            self._settled_rad = phase_rad
        self._last_rad = phase_rad
        return phase_rad

    def _arm(self, name: str, attenuator: ActuatorSpec, setting_db: float) -> Arm:
        draw, scale = self.random(name), self._settings.error_scale
        return Arm(
            self.actuator(f"{name}_attenuator", attenuator, setting_db),
            self.actuator(f"{name}_shifter", ARM_SHIFTER, ARM_SHIFTER.high / 2),
            db_gain=draw.gauss(1, GAIN_ERROR * scale),
            deg_gain=self._sign * draw.gauss(1, GAIN_ERROR * scale),
            deg_per_db=ATTENUATOR_DEG_PER_DB * scale,
            ripple_db=SHIFTER_RIPPLE_DB * scale,
            offset_rad=draw.uniform(0, math.tau),
            ripple_rad=draw.uniform(0, math.tau),
        )

    def _drift_ps(self, time_s: float) -> float:
        """A climate chamber's cycle, which starts from zero."""
        cycles = time_s / (self._settings.drift_period_h * HOUR_S)
        return self._middle_ps + self._swing_ps * math.sin(self._start_rad + math.tau * cycles)

    def _chamber_degc(self) -> float:
        return CHAMBER_DEGC + self._drift_ps(self.clock.now() + CABLE_LAG_S) / CABLE_PS_PER_DEGC

    def _slow_terms(self) -> Iterator[tuple[float, float]]:
        """The wander of the tap's electronics, and that of the monitor."""
        scale = self._settings.error_scale
        return zip(
            wander(self.random("electronics"), ELECTRONICS_PS * scale, ELECTRONICS_TAU_S, STEP_S),
            wander(self.random("monitor drift"), MONITOR_PS * scale, MONITOR_TAU_S, STEP_S),
            strict=True,
        )

    def _line_rad(self) -> float:
        return math.radians(self._line_gain * self._line.setting)

    def _echo(self, cable_ps: float) -> complex:
        """What the short returns to the tap, but for its sign."""
        line_rad = self._line_rad()
        ripple_db = LINE_RIPPLE_DB * math.sin(line_rad + self._ripple_rad)
        change_db = self._settings.error_scale * (ripple_db - LOSS_DB_PER_PS * cable_ps)
        length_rad = self._length_rad + line_rad + cable_ps / self._ps_per_rad
        return cmath.rect(REFLECTION * _amplitude(change_db), 2 * length_rad)

    def _present_echo(self, cable_ps: float) -> complex:
        return self._echo(cable_ps) if self._end.setting == "short" else 0j

    def _source(self) -> tuple[float, complex, float]:
        """The phase sent to the tap, what the source's mismatch makes of it, and the cable's ps."""
        drift_ps = self._drift_ps(self.clock.now())
        cable_ps = drift_ps + self.disturbance_ps
        shifter_rad = math.radians(self._pll_gain * self._pll.setting)
        drive = 1 / (1 + self._source_match * self._present_echo(cable_ps))
        return shifter_rad + FEED_SHARE * drift_ps / self._ps_per_rad, drive, cable_ps

    def _arms(self, echo: complex) -> tuple[complex, complex]:
        """The forward and the reflected arm, where they reach their switches."""
        mismatch = self._line_match + self._moving_match * cmath.rect(1, 2 * self._line_rad())
        forward = 1 + self._tap_match * echo
        backward = mismatch * forward - echo
        pick_up = forward + self._backward_leak * backward
        balance = self._balance.gain()
        leak = (self._forward_leak + self._crosstalk * balance) * forward
        return balance * pick_up, backward + leak + NULL_ARM_GAIN * self._null.gain() * pick_up

    def _output(self) -> complex:
        forward, reflected = self._arms(self._present_echo(self.cable_ps()))
        return forward * (self._forward.setting == "combiner") + reflected * (
            self._reflected.setting == "combiner"
        )

    def _at_end(self) -> tuple[float, float]:
        """The wave that arrives at the short or the load, against the source."""
        source_rad, drive, cable_ps = self._source()
        path_rad = self._line_rad() + cable_ps / self._ps_per_rad + self._pll_rad
        phase_rad = source_rad + cmath.phase(drive) + path_rad
        return math.degrees(phase_rad), _level_db(drive * math.sqrt(REFLECTION))

    def _at_tap(self) -> tuple[float, float]:
        """The output, against the forward wave where it leaves the line shifter (coupler C3)."""
        output = self._output()
        phase_rad = cmath.phase(output) - self._line_rad() + self._tap_rad
        return math.degrees(phase_rad), _level_db(self._source()[1] * output)

    def _power_dbm(self) -> float:
        _, drive, cable_ps = self._source()
        reflected = drive * self._arms(self._present_echo(cable_ps))[1]
        seen = abs(reflected) if self._reflected.setting == "detector" else 0.0
        return _level_db(math.hypot(seen, REFLECTION * _amplitude(POWER_FLOOR_DBC)))


def _is_near(setting: Any, before: Any) -> bool:
    return bool(setting == before or (not isinstance(before, str) and abs(setting - before) < 45))


def _amplitude(level_db: float) -> float:
    return math.pow(10, level_db / 20)


def _level_db(wave: complex) -> float:
    return FORWARD_LEVEL_DB + 20 * math.log10(abs(wave) + _amplitude(NOISE_FLOOR_DB))


PLANT = InterferometerPlant
