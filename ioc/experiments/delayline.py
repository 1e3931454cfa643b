"""AWAKE's test: 8 h on 3 km of dual fibre, scored while there is beam."""

from typing import TYPE_CHECKING, cast

import numpy as np

from drivers.sim.climate import HOUR_S
from drivers.sim.delayline import STRESS_PERIOD_S, TEST_S, DelayLinePlant
from ioc.control.stability import gaussian_fwhm
from ioc.experiments.experiment import Experiment, ExperimentError, Figure, Outcome, Setup, Target
from ioc.links import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STEP_S = 4.0  # every beam is sampled at least once
TIMING = {
    "rate_hz": 1 / STEP_S,
    "ki": 1 / STEP_S,
    "sensor_period_s": STEP_S,
    "response_period_s": 50 * STEP_S,
}
COMMISSIONING_S = 8 * HOUR_S  # assumed
STRESS_STEP_S = 0.1
STRESS_TIMING = {"rate_hz": 1 / STRESS_STEP_S, "ki": 8.0}
STRESS_S = 3 * STRESS_PERIOD_S
COLUMNS = ("time_s", "true_error_ps", "monitor_ps", "correction_ps", "fine_ps", "temp_degc")


def run(setup: Setup) -> Outcome:
    """Under stress only the fine range is in question: that run is short, without feed-forward."""
    figures = {}
    if setup.sim.get("stress_ps_per_s"):
        simulation, start_share = setup.start(sim=None, **STRESS_TIMING), 0.0
        duration_s, step_s = STRESS_S, STRESS_STEP_S
    else:
        simulation, start_share = setup.start(sim=None, **TIMING), 0.5
        duration_s, step_s = TEST_S, STEP_S
        (figures["held_out_gain"],) = setup.commission(simulation, COMMISSIONING_S, (0.0, 0.5))

    plant, signals = cast(DelayLinePlant, simulation.plant), simulation.signals
    pair = (plant.forward, plant.back)
    steps_before = sum(chip.coarse.changes for chip in pair)
    rows, saturated = [], 0
    for time_s in setup.ticks(simulation, duration_s, step_s, (start_share, 1.0)):
        if plant.surroundings.gap_s() <= 0:
            saturated += any(chip.saturated for chip in pair)
            rows.append(
                (
                    time_s,
                    plant.true_delay_ps(),
                    signals["out_of_loop_ps"].value,
                    signals["correction_ps"].value,
                    plant.forward.fine.setting,
                    signals["temp_degc"].value,
                )
            )
    if not rows:
        raise ExperimentError("there was no beam to score; set sim.beam to Cycle or On")

    columns = dict(zip(COLUMNS, np.transpose(rows), strict=True))
    for name in ("true_error_ps", "monitor_ps"):  # neither has a zero of its own
        columns[name] = columns[name] - columns[name].mean()
    chips = (*pair, plant.quadrature, *plant.pulses)
    figures |= {
        "fwhm_ps": gaussian_fwhm(columns["monitor_ps"]),
        "true_rms_ps": float(columns["true_error_ps"].std()),
        "true_pp_ps": float(np.ptp(columns["true_error_ps"])),
        "correction_pp_ps": float(np.ptp(columns["correction_ps"])),
        "coarse_steps": sum(chip.coarse.changes for chip in pair) - steps_before,
        "coarse_steps_in_beam": sum(chip.coarse.changes_in_beam for chip in chips),
        "saturated_in_beam_percent": 100 * saturated / len(rows),
    }
    return Outcome(figures, {name: column.tolist() for name, column in columns.items()})


def draw(outcome: Outcome, left: "Axes", right: "Axes") -> None:
    series = outcome.series
    hours = np.divide(series["time_s"], HOUR_S)
    correction_ps = np.subtract(series["correction_ps"], np.mean(series["correction_ps"]))
    left.plot(hours, correction_ps, label="correction")
    left.plot(hours, series["fine_ps"], ".", markersize=1, label="forward fine setting")
    left.set(xlabel="time (h)", ylabel="delay (ps)", title="Correction and fine delay in beam")
    left.legend()
    right.hist(series["monitor_ps"], bins=50, histtype="stepfilled", alpha=0.5, label="monitor")
    right.hist(series["true_error_ps"], bins=50, histtype="step", label="true")
    right.set(xlabel="far end (ps)", ylabel="samples", title="Histogram in beam")
    right.legend()


EXPERIMENT = Experiment(
    title="AWAKE: 8 h",
    figures=(
        Figure("fwhm_ps", "Far end at the monitor, Gaussian FWHM (ps)", "0.72"),
        Figure("true_rms_ps", "Far end, rms (ps)"),
        Figure("true_pp_ps", "Far end, peak to peak (ps)"),
        Figure("correction_pp_ps", "Correction, one way, peak to peak (ps)", "about 50, both ways"),
        Figure("coarse_steps", "Coarse steps of both lines"),
        Figure("coarse_steps_in_beam", "Coarse steps in beam", "none"),
        Figure("saturated_in_beam_percent", "Beam time with a fine delay at its limit (%)"),
        Figure("held_out_gain", "Feed-forward's gain on held-out data"),
    ),
    targets=(
        Target(Method.PUBLISHED, "fwhm_ps", 0.55, 0.90),
        Target(Method.ENHANCED, "true_rms_ps", high=0.065),
        *(
            Target(method, "coarse_steps_in_beam", high=0, each_seed=True, sim=sim)
            for method in Method
            for sim in ({}, {"stress_ps_per_s": 2.0})
        ),
        *(
            Target(Method.ENHANCED, "saturated_in_beam_percent", high=0, each_seed=True, sim=sim)
            for sim in ({}, {"stress_ps_per_s": 2.0})
        ),
    ),
    run=run,
    draw=draw,
)
