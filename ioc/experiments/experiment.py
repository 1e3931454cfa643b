"""What an experiment is, and the steps that all of them share."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from ioc.app.simulation import Simulation
from ioc.links import Method, Mode, State
from ioc.links.signals import Refused

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TIMING_KEYS = ("rate_hz", "ki", "sensor_period_s", "lock_s")


class ExperimentError(Exception):
    """The link under test did not get through the experiment."""


@dataclass(frozen=True)
class Setup:
    """The link under test: the paper's, but for the `keys` and `sim` keys that are given."""

    kind: str
    method: Method
    seed: int
    keys: Mapping[str, Any] = field(default_factory=dict)
    sim: Mapping[str, Any] = field(default_factory=dict)
    progress: Callable[[float], None] = lambda share: None

    @property
    def ignored_keys(self) -> list[str]:
        """The experiment keeps its own loop rate, and so the keys that go with that."""
        return [key for key in TIMING_KEYS if self.keys.get(key) is not None]

    def start(self, *, sim: Mapping[str, Any] | None = None, **keys: Any) -> Simulation:
        """A locked link. The arguments are the experiment's keys, which the user's override."""
        own = {key: value for key, value in self.keys.items() if key not in TIMING_KEYS}
        keys |= {**own, "method": self.method, "mode": Mode.RUN}
        try:
            simulation = Simulation.of(
                self.kind, seed=self.seed, sim={**(sim or {}), **self.sim}, **keys
            )
        except ValidationError as error:
            causes = (
                f"{each['loc'][0]}: {each['msg'].removeprefix('Value error, ')}"
                for each in error.errors()
            )
            raise ExperimentError(
                f"the design does not suit this experiment: {'; '.join(causes)}"
            ) from None
        simulation.start()
        state = simulation.link.state
        simulation.clock.run_until(lambda: state.value in (State.LOCKED, State.FAULT), 3600)
        if state.value is not State.LOCKED:
            raise ExperimentError(f"the link did not lock: {_why(simulation)}")
        return simulation

    def ticks(
        self, simulation: Simulation, duration_s: float, step_s: float, shares: tuple[float, float]
    ) -> Iterator[float]:
        """Run on, and stop every `step_s` with the time so far. Progress goes through `shares`."""
        start_s, steps = simulation.clock.now(), round(duration_s / step_s)
        for step in range(1, steps + 1):
            simulation.clock.run_to(start_s + step * step_s)
            if step % math.ceil(steps / 100) == 0 or step == steps:
                if simulation.link.state.value is State.FAULT:
                    raise ExperimentError(f"the link failed: {_why(simulation)}")
                self.progress(shares[0] + (shares[1] - shares[0]) * step / steps)
            yield step * step_s

    def commission(
        self,
        simulation: Simulation,
        duration_s: float,
        shares: tuple[float, float],
        scopes: Sequence[str] = ("",),
    ) -> list[float]:
        """Record, fit and accept feed-forward as an operator would. Returns the held-out gains.

        A fit that the link refuses, as no better than none, is discarded.
        """
        ends = [simulation.signals.scope(f"{scope}.ff" if scope else "ff") for scope in scopes]
        for end in ends:
            end["record"].put()
        for _ in self.ticks(simulation, duration_s, duration_s / 100, shares):
            pass
        gains = []
        for end in ends:
            try:
                end["fit"].put()
                end["accept"].put()
                gains.append(end["gain"].value)
            except Refused:
                end["discard"].put()
                gains.append(1.0)
        return gains


@dataclass(frozen=True)
class Outcome:
    figures: dict[str, float]
    """By JSON key."""
    series: dict[str, Sequence[float]]
    """The scored period, by CSV column: `time_s`, `true_error_ps` and others of the same length."""
    curves: dict[str, Sequence[float]] = field(default_factory=dict)
    """Whatever else the plot needs."""


@dataclass(frozen=True)
class Figure:
    """How a result is shown. `paper` is what was measured, in the paper's words."""

    key: str
    label: str
    paper: str = ""


@dataclass(frozen=True)
class Target:
    """Bounds on a figure over seeds 0 to 19: on its median, or if `each_seed`, on every value."""

    method: Method
    key: str
    low: float = -math.inf
    high: float = math.inf
    each_seed: bool = False
    sim: Mapping[str, Any] = field(default_factory=dict)
    """Plant keys of a variant of the experiment."""
    keys: Mapping[str, Any] = field(default_factory=dict)
    """And its link keys."""
    label: str = ""
    """The variant in words, if its keys say too little."""
    over: "Target | None" = None
    """If given, the bounds are on each seed's figure over that seed's in this other variant."""


@dataclass(frozen=True)
class Experiment:
    title: str
    figures: Sequence[Figure]
    targets: Sequence[Target]
    run: Callable[[Setup], Outcome]
    draw: Callable[[Outcome, "Axes", "Axes"], None]
    """Draws the kind's own two panels, which go below that of the far end against time."""


def _why(simulation: Simulation) -> str:
    return f"{simulation.link.state.value}: {simulation.signals['reason_detail'].value}"
