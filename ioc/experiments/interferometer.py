"""The European XFEL's test: calibrate, then cycle the main cable in a climate chamber."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from drivers.sim.climate import HOUR_S
from drivers.sim.devices import SimDevice
from drivers.sim.interferometer import InterferometerPlant
from ioc.experiments.experiment import Experiment, Figure, Outcome, Setup, Target
from ioc.links import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DURATION_S = 85 * HOUR_S  # published
MEAN_S = 60.0
SAMPLES_PER_MEAN = 7  # they fall on every part of the loop's cycle in turn
# The original's PLL is analogue. This one is slow, for speed, and its lag and noise are scored.
TIMING: dict[str, Any] = {"rate_hz": 0.4, "ki": 0.4, "sensor_period_s": 10 * MEAN_S}
PEAK_SHARE = 0.3  # of the largest slope: a swing from beyond this to beyond minus this is a peak
POOR_MATCH = {"mismatch_db": -30.0}


def run(setup: Setup, duration_s: float = DURATION_S) -> Outcome:
    simulation = setup.start(**TIMING)
    plant, signals = cast(InterferometerPlant, simulation.plant), simulation.signals
    figures = {
        "operations": float(_operations(plant)),
        "calibration_s": signals["cal_duration_s"].value,
        "null_dbc": plant.true_null_dbc(),
        "suppression_estimate": signals["suppression_estimate"].value,
    }
    if setup.method is Method.PUBLISHED:
        figures["peaks"] = float(count_peaks(signals["scan_slope"].value))

    start_ps = plant.true_delay_ps()
    samples = [
        (time_s, plant.true_delay_ps() - start_ps, plant.cable_ps())
        for time_s in setup.ticks(simulation, duration_s, MEAN_S / SAMPLES_PER_MEAN, (0.0, 1.0))
    ]
    rows = np.reshape(samples, (-1, SAMPLES_PER_MEAN, 3))
    _, error_ps, cable_ps = rows.mean(axis=1).T
    figures["cable_pp_ps"] = float(np.ptp(cable_ps))
    figures["output_pp_fs"] = float(1000 * np.ptp(error_ps))
    figures["suppression_factor"] = float(np.ptp(cable_ps) / np.ptp(error_ps))
    figures["true_rms_ps"] = float(np.std(error_ps))
    series = {"time_s": rows[:, -1, 0].round(6), "true_error_ps": error_ps, "cable_ps": cable_ps}
    curves = {
        name: signals[name].value
        for name in ("scan_line_deg", "scan_balance_db", "scan_slope", "scan_suppression_estimate")
    }
    return Outcome(figures, {name: column.tolist() for name, column in series.items()}, curves)


def count_peaks(slopes: Sequence[float]) -> int:
    """The suppression peaks where the slope changes sign. The scan's end joins its start."""
    threshold = PEAK_SHARE * min(max(slopes), -min(slopes))
    signs = [slope > 0 for slope in slopes if abs(slope) > threshold]
    return sum(sign != signs[n - 1] for n, sign in enumerate(signs))


def _operations(plant: InterferometerPlant) -> int:
    """As the plant's devices have counted them, the PLL's aside."""
    return sum(
        cast(SimDevice, plant.devices[name]).operations
        for name, need in plant.needs.items()
        if need.required and not name.startswith("pll_")
    )


def draw(outcome: Outcome, left: "Axes", right: "Axes") -> None:
    series, curves = outcome.series, outcome.curves
    left.plot(series["cable_ps"], np.multiply(series["true_error_ps"], 1000), ".", markersize=1)
    left.set(xlabel="cable drift (ps)", ylabel="output (fs)", title="Output against cable drift")
    if "peaks" in outcome.figures:
        right.semilogy(curves["scan_line_deg"], curves["scan_suppression_estimate"], ".-")
        right.set(xlabel="line shifter (°)", title="Scan of the line")
    else:
        estimates = curves["scan_suppression_estimate"]
        right.semilogy(range(len(estimates)), estimates, "o-")
        right.set(xlabel="trims of the balance", xticks=range(len(estimates)), title="Balancing")
    right.axhline(outcome.figures["suppression_factor"], linestyle="--", color="grey", label="true")
    right.set(ylabel="suppression, by the dither's estimate")
    right.legend()


EXPERIMENT = Experiment(
    title="European XFEL: 85 h of cable drift",
    figures=(
        Figure("suppression_factor", "Suppression factor, on 60 s means", "200"),
        Figure("output_pp_fs", "Output, peak to peak (fs)", "< 50"),
        Figure("cable_pp_ps", "Cable drift, peak to peak (ps)", "+4.6 / -5.7"),
        Figure("true_rms_ps", "Far end, rms (ps)"),
        Figure("suppression_estimate", "The dither's estimate of the suppression"),
        Figure("null_dbc", "Leak after nulling (dBc)", "-50"),
        Figure("peaks", "Suppression peaks in 180°", "2"),
        Figure("operations", "Settings and readings to calibrate, the PLL's aside"),
        Figure("calibration_s", "Time to calibrate (s)"),
    ),
    targets=(
        Target(Method.PUBLISHED, "suppression_factor", 140, 300),
        Target(Method.PUBLISHED, "peaks", 2, 2),
        Target(Method.PUBLISHED, "null_dbc", high=-50),
        Target(Method.ENHANCED, "null_dbc", high=-50),
        # Together, these two hold the enhanced method to a tenth of the published one's operations.
        Target(Method.PUBLISHED, "operations", low=2000),
        Target(Method.ENHANCED, "operations", high=200),
        Target(Method.ENHANCED, "suppression_factor", 350),
        Target(Method.ENHANCED, "suppression_factor", 200, each_seed=True),
        Target(Method.ENHANCED, "suppression_factor", 350, sim=POOR_MATCH),
        Target(Method.ENHANCED, "suppression_factor", 200, each_seed=True, sim=POOR_MATCH),
    ),
    run=run,
    draw=draw,
)
