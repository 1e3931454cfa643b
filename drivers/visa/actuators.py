"""Shifters, attenuators, delay lines and DDS channels, made from an instrument's outputs."""

import asyncio
import math
import time
from functools import partial

from drivers.roles import ActuatorSpec, DeviceError, Failure, Role
from drivers.visa.curve import Curve
from drivers.visa.driver import Output, SettingError, Use
from drivers.visa.instrument import Instrument
from drivers.visa.reservations import Reservations

ARRIVED_STEPS = 0.75  # a read-back this close confirms a move
ARRIVED = 1e-3  # of the range: likewise, if the step is not known
READ_AGAIN_S = 0.02
ROUNDING = 1e-9


def _limits(output: Output, curve: Curve, use: Use) -> tuple[float, float]:
    least, most = sorted((curve.value(output.low), curve.value(output.high)))
    if use.role is Role.DDS:
        return 0.0, 360.0
    low, high = use.settings.range or curve.span or (least, most)
    if not math.isfinite(high - low):
        raise SettingError("range", f"give the limits of this {use.role}, as range: [low, high]")
    if curve.span:
        least, most = max(least, curve.span[0]), min(most, curve.span[1])
    if low < least - ROUNDING or high > most + ROUNDING:
        raise SettingError(
            "range" if use.settings.range else "calibration",
            f"{low:g} to {high:g} is more than {use.settings.instrument} can reach, which is "
            f"{least:g} to {most:g}",
        )
    return low, high


class ScaledActuator:
    def __init__(
        self, instrument: Instrument, output: Output, use: Use, reservations: Reservations
    ) -> None:
        settings = use.settings
        self._names = frozenset({instrument.name})
        self._instrument = instrument
        self._output = output
        self._reservations = reservations
        self._curve = Curve(settings)
        self._wraps = use.role is Role.DDS
        self._grid = settings.step or 0.0
        self._settle_s = output.settle_s if settings.settle_s is None else settings.settle_s
        self.spec = ActuatorSpec(
            *_limits(output, self._curve, use),
            max(self._grid, output.step * self._curve.steepest),
            output.move_s + self._settle_s if settings.move_s is None else settings.move_s,
        )
        self._work_s = max(self.spec.move_s, output.move_s)
        self._raw_limits = sorted(map(self._curve.raw, (self.spec.low, self.spec.high)))
        span = self.spec.high - self.spec.low
        self._tolerance = ARRIVED_STEPS * self.spec.step or ARRIVED * span

    async def move(self, setting: float) -> float:
        name = self._instrument.name
        if not math.isfinite(setting):
            raise DeviceError(Failure.OUT_OF_RANGE, f"{name}: cannot move to {setting}")
        raw = self._nearest_raw(setting)
        target = self._curve.value(raw)
        async with self._reservations.hold(self._names):
            write = partial(self._output.write, raw)
            read_back = await self._instrument.call(write, self._work_s, "move_s")
            if self._settle_s:
                await asyncio.sleep(self._settle_s)
            position = await self.position() if read_back is None else self._value(read_back)
            give_up_s = time.monotonic() + self._work_s
            while not self._has_arrived(position, target):
                if time.monotonic() > give_up_s:
                    raise self._instrument.fault(
                        Failure.REFUSED,
                        f"reads back {position:.9g} after a move to {target:.9g}; if it is slow, "
                        "raise the role's move_s, and if it can get no nearer, its step",
                    )
                await asyncio.sleep(READ_AGAIN_S)
                position = await self.position()
            return position

    async def position(self) -> float:
        async with self._reservations.hold(self._names):
            raw = await self._instrument.call(self._output.read)
        return self._value(raw)

    def _value(self, raw: float) -> float:
        value = self._curve.value(raw)
        if not math.isfinite(value):
            raise self._instrument.fault(Failure.OUT_OF_RANGE, f"reads back {value}")
        return value % 360 if self._wraps else value

    def _nearest_raw(self, setting: float) -> float:
        if self._wraps:
            raw = self._curve.raw(_on_grid(setting % 360, self._grid, 0.0, 360.0) % 360)
            return _on_grid(raw, self._output.step, -math.inf, math.inf)
        raw = self._curve.raw(_on_grid(setting, self._grid, self.spec.low, self.spec.high))
        return _on_grid(raw, self._output.step, *self._raw_limits)

    def _has_arrived(self, position: float, target: float) -> bool:
        miss = math.remainder(position - target, 360) if self._wraps else position - target
        return abs(miss) <= self._tolerance


def _on_grid(value: float, step: float, *limits: float) -> float:
    """The nearest multiple of `step` within the limits."""
    low, high = limits
    value = min(max(value, low), high)
    if step:
        nearest = round(value / step) * step
        nearest += step * ((nearest < low - ROUNDING) - (nearest > high + ROUNDING))
        value = min(max(nearest, low), high)
    return value
