"""A link on its plant, in virtual time. The only place where both are in sight."""

from collections.abc import Mapping
from typing import Any

from drivers.clock import Clock, VirtualClock
from drivers.sim import Beam, Plant, PlantSettings, load_plant
from drivers.sim.plant import Branch
from ioc.links import Link, LinkSettings, Mode, Part, State, load_kind
from ioc.links.signals import Refused, Signal, Signals

LARGEST_DISTURBANCE_PS = 1e5


def build_plant(
    settings: LinkSettings, plant_settings: PlantSettings, seed: int, clock: Clock
) -> Plant:
    needs = load_kind(settings.kind).needs(settings)
    return load_plant(settings.kind)(plant_settings, clock, seed, settings.frequency_hz, needs)


def _check_disturbance(disturbance_ps: float) -> None:
    if abs(disturbance_ps) > LARGEST_DISTURBANCE_PS:
        raise Refused(f"the plants are not modelled beyond {LARGEST_DISTURBANCE_PS:g} ps")


class BranchControls:
    """The signals of db/sim_branch.template."""

    def __init__(self, branch: Branch, signals: Signals) -> None:
        self._branch = branch
        self._zero_ps = branch.true_delay_ps()
        self._true_delay: Signal[float] = signals.value("sim.true_delay_ps", 0.0)
        signals.setting("sim.disturbance_ps", 0.0, self._disturb)
        self._fault = signals.setting("sim.fault", branch.fault, branch.inject)

    def zero(self, setpoint_ps: float) -> None:
        self._zero_ps = self._branch.true_delay_ps() - setpoint_ps

    def publish(self) -> None:
        self._true_delay.set(self._branch.true_delay_ps() - self._zero_ps)
        self._fault.update(self._branch.fault)

    def _disturb(self, disturbance_ps: float) -> None:
        _check_disturbance(disturbance_ps)
        self._branch.disturbance_ps = disturbance_ps


class PlantControls:
    """The signals of db/sim.template."""

    def __init__(self, plant: Plant, signals: Signals) -> None:
        self._plant, around = plant, plant.surroundings
        self.zero_ps = plant.true_delay_ps()
        self._true_delay: Signal[float] = signals.value("sim.true_delay_ps", 0.0)
        signals.setting("sim.disturbance_ps", 0.0, self._disturb)
        self._fault = signals.setting("sim.fault", around.fault, plant.inject)
        signals.setting("sim.beam", around.beam, self._set_beam)
        self.branches = [
            BranchControls(b, signals.scope(name)) for name, b in plant.branches.items()
        ]
        if first := next(iter(plant.branches), None):
            signals.by_name[f"{first}.sim.disturbance_ps"] = signals["sim.disturbance_ps"]

    def true_delay_ps(self) -> float:
        return self._plant.true_delay_ps() - self.zero_ps

    def publish(self) -> None:
        self._true_delay.set(self.true_delay_ps())
        for branch in self.branches:
            branch.publish()
        self._fault.update(self._plant.surroundings.fault)

    def _disturb(self, disturbance_ps: float) -> None:
        _check_disturbance(disturbance_ps)
        self._plant.disturbance_ps = disturbance_ps

    def _set_beam(self, beam: Beam) -> None:
        self._plant.surroundings.beam = beam


class Simulation:
    def __init__(
        self, name: str, settings: LinkSettings, plant_settings: PlantSettings, seed: int
    ) -> None:
        self.clock = VirtualClock()
        self.plant = build_plant(settings, plant_settings, seed, self.clock)
        kind, mode = load_kind(settings.kind), settings.mode or Mode.RUN
        self.link = Link(name, kind, settings, self.plant.rack(), self.clock, mode)
        self.signals = self.link.signals
        self.controls = PlantControls(self.plant, self.signals)
        self.link.parts.append(Part("sim"))
        self.link.parts += [Part("sim_branch", name) for name in self.plant.branches]
        self._has_locked = False
        self.link.state.listen(self._zero_at_first_lock)

    @classmethod
    def of(
        cls, kind: str, *, seed: int = 0, sim: Mapping[str, Any] | None = None, **keys: Any
    ) -> "Simulation":
        """A link from the keys that its configuration would have."""
        settings = load_kind(kind).settings(kind=kind, **keys)
        return cls(kind, settings, load_plant(kind).Settings(**(sim or {})), seed)

    def start(self) -> None:
        for task in self.link.tasks():
            self.clock.start(task)

    def publish_each_cycle(self) -> None:
        """Keep the `Sim:` PVs current. An experiment has no use for that."""
        self.signals["cycles"].listen(self.controls.publish)

    def _zero_at_first_lock(self) -> None:
        if self.link.state.value is State.LOCKED and not self._has_locked:
            self._has_locked = True
            self.controls.zero_ps = self.plant.true_delay_ps() - self.signals["setpoint_ps"].value
            for branch in self.controls.branches:
                branch.zero(self.signals["setpoint_ps"].value)
