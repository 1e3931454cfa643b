"""Holds the phase at the short. The tap's balanced sum follows it, whatever the cable does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from ioc.links.controller import Context, Controller, Part
from ioc.links.devices.sensors import show_level
from ioc.links.interferometer.adjustment import Adjustment
from ioc.links.interferometer.circuit import Circuit, middle
from ioc.links.interferometer.line import USUAL_CLOSING
from ioc.links.interferometer.operations import STEADY, Operations
from ioc.links.interferometer.output import OutputWatch
from ioc.links.interferometer.result import Result, ResultDisplay
from ioc.links.interferometer.settings import InterferometerSettings
from ioc.links.loop.law import Loop
from ioc.links.loop.shifter_lock import ShifterLock
from ioc.links.signals import Signal
from ioc.links.states import Method, Mode
from ioc.links.supervision.procedure import Procedure

LAGS_S = (300.0, 900.0, 2700.0)  # span the thermal lag of a coaxial cable


class InterferometerController(Controller):
    def __init__(self, settings: InterferometerSettings, context: Context) -> None:
        self._settings, self._context, signals = settings, context, context.signals
        self._circuit = circuit = Circuit(context.devices)
        self._meter, self._shifter = circuit.pll_meter, circuit.pll_shifter
        self._loop = Loop(settings, context.gains, signals)
        self._far_end = context.far_end(LAGS_S if settings.method is Method.ENHANCED else ())
        self.far_ends = {"": self._far_end}
        self._result: Result | None = None
        self._lock = ShifterLock(context, self._meter, self._shifter, self._far_end, crossings=1)

        self._display = ResultDisplay(signals)
        point, period_s = context.devices.point, settings.sensor_period_s
        self._output = OutputWatch(circuit.tap_meter, point, signals, context.clock, period_s)
        self._level: Signal[float] = signals.reading("short_level_db")
        self._cable: Signal[float] = signals.reading("cable_ps")
        self._as_calibrated: Signal[bool] = signals.reading("as_calibrated")
        self._tap_moved = True
        for actuator in circuit.tap_actuators:
            actuator.readback.listen(self._follow_tap)
        context.parts += [Part("interferometer"), Part("loop")]

    async def measure(self) -> float | None:
        if (reading := await self._lock.measure()) is None:
            return None
        self._cable.set(self._lock.line_ps)
        show_level(self._level, reading.level_db)
        self._output.show()
        if self._result and (self._tap_moved or not self._as_calibrated.good):
            self._tap_moved, chosen = False, self._result.chosen.settings
            self._as_calibrated.update(
                all(
                    actuator.is_at(chosen[actuator.name])
                    for actuator in self._circuit.tap_actuators
                )
            )
        return self._lock.measured_ps - self._far_end.target_ps

    def engage(self) -> None:
        self._loop.engage(self.correction_ps())

    async def correct(self, error_ps: float, elapsed_s: float) -> None:
        await self._lock.apply(self._loop.step(error_ps, elapsed_s, *self._lock.span_ps))

    async def calibrate(self, run: Procedure) -> None:
        before = self._circuit.tap_settings(), self._shifter.position
        if run.keeps_lock_point:
            await self.measure()
        ops = Operations(self._circuit, run)
        adjustment = Adjustment(ops, self._settings)
        result = await adjustment.find()
        line = adjustment.line
        if run.keeps_lock_point:
            far_end_ps = self._lock.measured_ps
            phase_deg, correction_ps = await self._keep_far_end(
                ops, adjustment, *before, self._lock.phase_at_deg(far_end_ps)
            )
        else:
            await line.centre_pll()
            phase_deg, far_end_ps, correction_ps = line.held_deg, self._far_end.held_ps, 0.0
        await adjustment.confirm()
        self._lock.adopt(result.pll_gain, phase_deg, far_end_ps, correction_ps)
        self._show(replace(result, operations=ops.operations))

    def correction_ps(self) -> float:
        return self._lock.correction_ps

    def headroom_percent(self) -> float:
        return self._shifter.headroom_percent

    def surveys(self) -> Sequence[Callable[[], Any]]:
        return (self._output.survey,)

    def save(self) -> dict[str, Any]:
        actuators = self._circuit.tap_actuators
        return {
            "result": self._result and asdict(self._result),
            **self._lock.save(),
            "tap": {
                actuator.name: actuator.setting.value
                for actuator in actuators
                if actuator.setting.good
            },
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        result = Result.restore(saved["result"])
        for actuator in self._circuit.tap_actuators:
            # So that one which lost its setting while the IOC was down is put back.
            actuator.wanted = float(
                saved["tap"].get(actuator.name, result.chosen.settings[actuator.name])
            )
            actuator.setting.set(actuator.wanted)
        self._lock.restore(saved, result.pll_gain)
        self._show(result)

    async def _keep_far_end(
        self,
        ops: Operations,
        adjustment: Adjustment,
        old_tap: Mapping[str, float],
        old_pll_deg: float,
        old_short_deg: float,
    ) -> tuple[float, float]:
        """Move the lock point by what the new adjustment has turned the output against the short.

        Both adjustments are measured back to back, so that the cable's drift does not enter.
        Returns the short's new phase, and the correction that the old adjustment needs by now.
        """
        line, new_tap = adjustment.line, self._circuit.tap_settings()

        async def compare() -> tuple[float, float]:
            await adjustment.go_to(old_tap)
            await ops.move(self._shifter, old_pll_deg)
            await line.hold(old_short_deg)
            correction_ps, old_deg = self.correction_ps(), await ops.output_deg()
            await adjustment.go_to(new_tap)
            return old_short_deg - (await ops.output_deg() - old_deg), correction_ps

        short_deg, correction_ps = await ops.in_one_gap(
            compare, moves=2 * len(new_tap) + USUAL_CLOSING, readings=2 * STEADY + USUAL_CLOSING
        )
        await ops.move(self._shifter, middle(self._shifter))  # for the turn with the most range
        await line.hold(short_deg)
        return short_deg, correction_ps

    def _show(self, result: Result) -> None:
        self._display.show(result)
        self._result, self._tap_moved = result, True

    def _follow_tap(self) -> None:
        self._tap_moved = True
        if self._context.mode.value is Mode.MONITOR:  # an operator's trim must outlast a restart
            self._context.memory.changed()
