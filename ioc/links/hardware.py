"""One link's devices: hands them to its controller, and keeps track of where they stand."""

import math
from collections.abc import Mapping
from typing import Any, cast

from drivers.clock import Clock
from drivers.roles import Actuator, BeamGate, Need, PhaseMeter, Rack, Sensor, Switch
from ioc.links.interlock import Interlock
from ioc.links.manual import ManualMoves
from ioc.links.memory import Memory
from ioc.links.movers import Drive, Mover, Selector
from ioc.links.operating_point import OperatingPoint
from ioc.links.probes import Gauge, PhaseProbe, Probe, ScalarProbe
from ioc.links.settings import LinkSettings
from ioc.links.signals import Quality, Signal, Signals
from ioc.links.states import Mode, Unusable

AUDIT_S = 2.0  # a position that has not been set for this long is read back


class Hardware:
    def __init__(
        self,
        rack: Rack,
        needs: Mapping[str, Need],
        settings: LinkSettings,
        signals: Signals,
        clock: Clock,
        mode: Signal[Mode],
        memory: Memory,
    ) -> None:
        self._rack, self._needs, self._settings = rack, needs, settings
        self._signals, self._clock = signals, clock
        self._audited: list[Mover[Any]] = []
        self._movers: list[Mover[Any]] = []
        self._probes: list[Probe] = []
        self._outages: dict[str, int] = {}
        self.gauges: list[Gauge] = []
        self.reserve = rack.reserve
        self.interlock = Interlock(cast(BeamGate | None, rack.devices.get("beam_gate")), signals)
        self.point = OperatingPoint(self.interlock, memory)
        self.manual = ManualMoves(mode, self.interlock, self.point, clock, settings.gap_wait_s)

    def has(self, name: str) -> bool:
        return name in self._rack.devices

    def phase_probe(self, name: str) -> PhaseProbe:
        device = cast(PhaseMeter, self._rack.devices[name])
        probe = PhaseProbe(name, device, self._clock, self._settings.min_level_db)
        self._probes.append(probe)
        return probe

    def scalar_probe(self, name: str) -> ScalarProbe:
        probe = ScalarProbe(name, cast(Sensor, self._rack.devices[name]), self._clock)
        self._probes.append(probe)
        return probe

    def gauge(self, name: str, signal: Signal[float]) -> Signal[float] | None:
        """Keep `signal` current from a slow sensor. None if the link has no such sensor."""
        if not self.has(name):
            return None
        self.gauges.append(Gauge(self.scalar_probe(name), signal))
        return signal

    def drive(
        self,
        name: str,
        *,
        disturbs: bool = False,
        signals: Signals | None = None,
        audited: bool = True,
    ) -> Drive:
        """An actuator, with its signals in the scope `name` unless others are given.

        One that `disturbs` is never moved in beam, and is put back if found displaced. The failure
        of one that is not `audited` does not hold the link: its controller looks after it.
        """
        drive = Drive(
            name,
            cast(Actuator, self._rack.devices[name]),
            signals or self._signals.scope(name),
            self._clock,
            permit=self.interlock.require_no_beam if disturbs else None,
            request=self.manual.request,
        )
        self._movers.append(drive)
        if audited:
            self._audited.append(drive)
            self.point.include(drive)
        return drive

    def selector(self, name: str, *, home: str | None = None) -> Selector:
        """A switch that operation needs at `home`, or with none, one that only picks an input."""
        selector = Selector(
            name,
            cast(Switch, self._rack.devices[name]),
            self._needs[name].routes,
            self._signals.scope(name),
            self._clock,
            permit=self.interlock.require_no_beam if home else None,
            request=self.manual.request,
        )
        self._movers.append(selector)
        if home:
            self._audited.append(selector)
            self.point.include(selector, home)
        return selector

    @property
    def trouble(self) -> Quality | None:
        """Why some position is not known, if one is not."""
        for mover in self._audited:
            if not mover.known:
                return mover.readback.quality
        return None

    def identities(self) -> dict[str, str]:
        """The instruments that a calibration depends on, as far as they have answered."""
        names = (name for name, need in self._needs.items() if need.required)
        return {name: identity for name in names if (identity := self._rack.identify(name))}

    async def audit(self, *, running: bool) -> bool:
        """Read back what is unknown or distrusted, and one more. True if any had been moved."""
        self._distrust_interrupted()
        due_s = self._clock.now() - AUDIT_S
        routine_done = moved = False
        first_trouble = None
        for mover in self._audited:
            if mover.known and mover.checked_s > -math.inf:
                if routine_done or mover.checked_s > due_s:
                    continue
                routine_done = True
            try:
                await mover.read_back()
            except Unusable as trouble:
                first_trouble = first_trouble or trouble
            else:
                moved |= self.point.reconcile(mover, running=running)
        if first_trouble:
            raise first_trouble
        return moved

    def distrust(self) -> None:
        """Have the next audit read every position: an outage may have been a power cut."""
        for mover in self._audited:
            mover.checked_s = -math.inf

    def _distrust_interrupted(self) -> None:
        """An idle instrument's outage fails no operation of the link, yet may have reset it."""
        for mover in self._movers:
            if (outages := self._rack.outages(mover.name)) != self._outages.get(mover.name, 0):
                self._outages[mover.name], mover.checked_s = outages, -math.inf

    def let_go(self) -> None:
        """Stop vouching for any position, and later take each as it is found."""
        for mover in self._movers:
            mover.lose(Quality.NOT_MEASURED)
            mover.wanted = None

    def forgive(self) -> None:
        for probe in self._probes:
            probe.watch.restart()
