"""FAIR's tests: two ends against each other for 15 h, and the accuracy of the delay measurement."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from drivers.sim.climate import HOUR_S
from drivers.sim.star import End, StarPlant
from ioc.app.simulation import Simulation
from ioc.control.stability import allan_deviation
from ioc.experiments.experiment import Experiment, ExperimentError, Figure, Outcome, Setup, Target
from ioc.links import Method
from ioc.links.star.controller import StarController

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DURATION_S = 15 * HOUR_S  # published, as are the means over 1 s
COMMISSIONING_S = 15 * HOUR_S
SETTLE_S = 60.0
# The paper's update every 4 s. The rounding is carried at carry_hz, whatever the loop's rate.
TIMING: dict[str, Any] = {"rate_hz": 0.25, "round_s": 4.0, "sensor_period_s": 12.0}
PAPER_ALLAN = {1: 6.37e-13, 10: 4.38e-14, 100: 8.45e-15, 1000: 9.59e-16}
PAPER_STABILITY_FS = {1: 535, 10: 438, 100: 814, 1000: 913}
SLIP_CYCLES = (0.7, -1.0, 2.01)  # of the top tone; a whole number leaves its phase as it was


def run(setup: Setup) -> Outcome:
    simulation = setup.start(branches=2, **TIMING)
    ends = list(cast(StarPlant, simulation.plant).ends.items())[:2]
    if len(ends) < 2:
        raise ExperimentError("the experiment compares two ends, so it needs two branches")
    names, figures, scored_from = [name for name, _ in ends], {}, 0.0
    if setup.method is Method.ENHANCED:
        carry, scored_from = simulation.signals["carry"], 0.3
        carried = carry.value
        carry.put(False)  # the monitor then sees a steady word, and the recording is less noisy
        gains = setup.commission(simulation, COMMISSIONING_S, (0.0, scored_from), names)
        figures["held_out_gain"] = min(gains)
        carry.put(carried)
    simulation.clock.run_for(SETTLE_S)

    series, errors_fs = _compare(setup, simulation, (scored_from, 1.0))
    deviation_ps = np.asarray(series["true_error_ps"])
    figures["deviation_pp_ps"] = float(np.ptp(deviation_ps))
    figures["true_rms_ps"] = float(deviation_ps.std())
    figures["fibre_pp_ps"] = float(np.ptp(series["fibre1_ps"]))
    figures["measurement_error_fs"] = float(np.abs(errors_fs).max())
    for point in allan_deviation(deviation_ps, 1.0, PAPER_ALLAN):
        tau_s = round(point.tau_s)
        means_ps = (
            deviation_ps[: deviation_ps.size // tau_s * tau_s].reshape(-1, tau_s).mean(axis=1)
        )
        figures[f"stability_{tau_s}s_fs"] = 1000 * float(np.sqrt(np.mean(np.diff(means_ps) ** 2)))
        figures[f"allan_{tau_s}s"] = point.value
    figures["unnoticed_slips"] = float(_unnoticed_slips(simulation, ends[0][1]))
    return Outcome(figures, {**series})


def _compare(
    setup: Setup, simulation: Simulation, shares: tuple[float, float]
) -> tuple[dict[str, list[float]], list[float]]:
    """The first end against the second, and the error of their delays' measured difference."""
    first, second, *_ = cast(StarPlant, simulation.plant).ends.values()
    one, two, *_ = (b.track for b in cast(StarController, simulation.link.controller).branches)
    clock, ps_per_deg = simulation.clock, 1e12 / (360 * simulation.plant.frequency_hz)

    def sample() -> tuple[float, ...]:
        now_s = clock.now()
        return (
            first.arrival_ps() - second.arrival_ps(),
            (first.dds1.integral_deg_s() - second.dds1.integral_deg_s()) * ps_per_deg,
            first.fibre_ps(now_s),
            second.fibre_ps(now_s),
            one.measured_ps - first.fibre_ps(one.measured_s),
            two.measured_ps - second.fibre_ps(two.measured_s),
        )

    rows = [sample()]
    rows += [sample() for _ in setup.ticks(simulation, DURATION_S, 1.0, shares)]
    arrival_ps, lead_ps_s, fibre1_ps, fibre2_ps, error1_ps, error2_ps = np.transpose(rows)
    deviation_ps = (arrival_ps[1:] + arrival_ps[:-1]) / 2 - np.diff(lead_ps_s)
    series = {
        "time_s": np.arange(1.0, len(rows)).tolist(),
        "true_error_ps": (deviation_ps - deviation_ps[0]).tolist(),
        "fibre1_ps": (fibre1_ps[1:] - fibre1_ps[0]).tolist(),
        "fibre2_ps": (fibre2_ps[1:] - fibre2_ps[0]).tolist(),
    }
    return series, (1000 * (error1_ps - error2_ps)).tolist()


def _unnoticed_slips(simulation: Simulation, end: End) -> int:
    """Step a fibre by more than the top tone can follow. Each must be counted and corrected."""
    settings = cast(Any, simulation.link.settings)
    cycle_ps, slips, missed = 1e12 / settings.top_tone_hz / 2, simulation.signals["cycle_slips"], 0
    for cycles in SLIP_CYCLES:
        before_ps, counted = end.true_delay_ps(), slips.value
        end.disturbance_ps += cycles * cycle_ps
        simulation.clock.run_for(2 * settings.ladder_period_s + 2 * SETTLE_S)
        missed += abs(end.true_delay_ps() - before_ps) > cycle_ps / 4 or slips.value == counted
    return missed


def draw(outcome: Outcome, left: "Axes", right: "Axes") -> None:
    series = outcome.series
    hours = np.divide(series["time_s"], HOUR_S)
    left.plot(hours, series["fibre1_ps"], label="first branch")
    left.plot(hours, series["fibre2_ps"], label="second branch")
    left.set(xlabel="time (h)", ylabel="delay (ps)", title="Drift of the fibres")
    left.legend()
    points = allan_deviation(series["true_error_ps"], 1.0)
    right.loglog([p.tau_s for p in points], [p.value for p in points], ".-", label="simulated")
    right.loglog(list(PAPER_ALLAN), list(PAPER_ALLAN.values()), "s", label="measured at GSI")
    right.set(xlabel="τ (s)", ylabel="Allan deviation", title="One end against the other")
    right.legend()


EXPERIMENT = Experiment(
    title="FAIR: two ends for 15 h",
    figures=(
        Figure("deviation_pp_ps", "Between two ends, peak to peak (ps)", "< 15"),
        Figure("true_rms_ps", "Between two ends, rms (ps)"),
        Figure("fibre_pp_ps", "Drift of the first fibre, peak to peak (ps)", "106"),
        Figure("measurement_error_fs", "Largest error of the measurement (fs)", "< 60; bound 92.6"),
        Figure("unnoticed_slips", f"Slips missed, of {len(SLIP_CYCLES)} provoked"),
        *(
            Figure(f"stability_{tau_s}s_fs", f"Phase stability at {tau_s} s (fs)", str(value))
            for tau_s, value in PAPER_STABILITY_FS.items()
        ),
        *(
            Figure(f"allan_{tau_s}s", f"Allan deviation at {tau_s} s", f"{value:.2e}")
            for tau_s, value in PAPER_ALLAN.items()
        ),
        Figure("held_out_gain", "Feed-forward's gain on held-out data"),
    ),
    targets=(
        Target(Method.PUBLISHED, "deviation_pp_ps", 10, 20),
        Target(Method.ENHANCED, "deviation_pp_ps", high=1.5),
        *(Target(method, "measurement_error_fs", high=92.6, each_seed=True) for method in Method),
        *(Target(method, "unnoticed_slips", high=0, each_seed=True) for method in Method),
    ),
    run=run,
    draw=draw,
)
