"""KEKB's two tests: a day on installed fibre, and 200 m of ordinary fibre in an oven."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from drivers.sim.climate import DAY_S, HOUR_S
from drivers.sim.wdm import WdmPlant
from ioc.experiments.experiment import Experiment, Figure, Outcome, Setup, Target
from ioc.links import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STEP_S = 10.0
TIMING: dict[str, Any] = {"rate_hz": 1 / STEP_S, "sensor_period_s": STEP_S}
OVEN_S = 4 * HOUR_S  # assumed, as is the oven's 30 °C of warming
OVEN = {"length_km": 0.2, "fibre": "ordinary", "oven_degc_per_h": 7.5, "room_swing_degc": 2.0}
TWO_ROOMS = {"separate_rooms": True, "humidity_ps_per_percent": 0.1}  # assumed
SENSOR_FOR_EACH = Target(
    Method.ENHANCED,
    "received_pp_deg",
    high=0.15,
    sim={**TWO_ROOMS, "places": {"Near": "near"}},
    keys={"sensors": {"Near": "thermometer"}},
    label="two rooms and humidity, with a sensor for each",
)


def run(setup: Setup) -> Outcome:
    figures, curves = {}, {}
    simulation = setup.start(**TIMING)
    if setup.method is Method.ENHANCED:
        (figures["held_out_gain"],) = setup.commission(simulation, DAY_S, (0.0, 0.5))
    else:
        feedback_deg, received_deg = curves["oven_deg"], curves["oven_received_deg"] = _oven(setup)
        slope, intercept_deg = np.polyfit(feedback_deg, received_deg, 1)
        scatter_deg = np.subtract(received_deg, np.polyval((slope, intercept_deg), feedback_deg))
        figures["oven_gain"] = float(-1 / slope)
        figures["oven_scatter_deg"] = float(np.abs(scatter_deg).max())

    plant = cast(WdmPlant, simulation.plant)
    start_ps = plant.true_delay_ps()
    rows = [
        (
            time_s,
            plant.true_delay_ps() - start_ps,
            plant.feedback_deg(),
            simulation.signals["temp_degc"].value,
        )
        for time_s in setup.ticks(simulation, DAY_S, STEP_S, (0.5, 1.0))
    ]
    time_s, error_ps, feedback_deg, temp_degc = (list(column) for column in zip(*rows, strict=True))
    received_deg = [value_ps / plant.ps_per_deg for value_ps in error_ps]
    figures["received_pp_deg"] = float(np.ptp(received_deg))
    figures["feedback_pp_deg"] = float(np.ptp(feedback_deg))
    figures["true_rms_ps"] = float(np.std(error_ps))
    series = {
        "time_s": time_s,
        "true_error_ps": error_ps,
        "received_deg": received_deg,
        "feedback_deg": feedback_deg,
        "temp_degc": temp_degc,
    }
    return Outcome(figures, {**series}, {**curves})


def _oven(setup: Setup) -> tuple[list[float], list[float]]:
    """Received against feedback phase: the slope is −1/G, plus half the shifters' mismatch."""
    setup = replace(setup, sim={**setup.sim, **OVEN})
    simulation = setup.start(**TIMING)
    plant = cast(WdmPlant, simulation.plant)
    start_ps = plant.true_delay_ps()
    feedback_deg, received_deg = [], []
    for _ in setup.ticks(simulation, OVEN_S, 6 * STEP_S, (0.0, 0.5)):
        feedback_deg.append(plant.feedback_deg())
        received_deg.append((plant.true_delay_ps() - start_ps) / plant.ps_per_deg)
    return feedback_deg, received_deg


def draw(outcome: Outcome, left: "Axes", right: "Axes") -> None:
    series, curves = outcome.series, outcome.curves
    hours = np.divide(series["time_s"], HOUR_S)
    feedback_deg = np.subtract(series["feedback_deg"], series["feedback_deg"][0])
    left.plot(hours, feedback_deg, label="feedback")
    left.plot(hours, series["received_deg"], label="received")
    left.set(xlabel="time (h)", ylabel="phase (°)", title="Feedback and received phase")
    left.legend()
    if curves:
        right.plot(curves["oven_deg"], curves["oven_received_deg"], ".", markersize=3)
        right.set(xlabel="feedback phase (°)", ylabel="received phase (°)", title="Oven test")
    else:
        right.plot(series["temp_degc"], series["received_deg"], ".", markersize=1)
        right.set(xlabel="room (°C)", ylabel="received phase (°)", title="What feed-forward leaves")


EXPERIMENT = Experiment(
    title="KEKB: one day",
    figures=(
        Figure("received_pp_deg", "Received phase, peak to peak (°)", "2.1 at 4.8 km"),
        Figure("feedback_pp_deg", "Feedback phase, peak to peak (°)", "4.3 at 4.8 km"),
        Figure("true_rms_ps", "Far end, rms (ps)"),
        Figure("oven_gain", "Loop gain from the oven test", "106"),
        Figure("oven_scatter_deg", "Largest scatter in the oven test (°)", "< 0.1"),
        Figure("held_out_gain", "Feed-forward's gain on held-out data"),
    ),
    targets=(
        Target(Method.PUBLISHED, "received_pp_deg", 1.5, 2.7),
        Target(Method.PUBLISHED, "received_pp_deg", 1.05, 1.95, sim={"length_km": 3.2}),
        Target(
            Method.PUBLISHED,
            "received_pp_deg",
            0.252,
            0.468,
            sim={"length_km": 1.6, "room_swing_degc": 3.0},
        ),
        Target(Method.PUBLISHED, "oven_gain", 90, 115),
        Target(Method.ENHANCED, "received_pp_deg", high=0.14),
        SENSOR_FOR_EACH,
        Target(
            Method.ENHANCED,
            "received_pp_deg",
            high=1.1,
            sim={**TWO_ROOMS, "places": {"Near": "near", "Noise": "nowhere"}},
            keys={"sensors": {"Near": "thermometer", "Noise": "thermometer"}},
            label="the same with a sensor of pure noise, over the row above",
            over=SENSOR_FOR_EACH,
        ),
        # There is nothing to gain, so it is held to the published method's upper bound.
        Target(
            Method.ENHANCED,
            "received_pp_deg",
            high=2.7,
            sim={"separate_rooms": True, "places": {"thermometer": "near"}},
            label="two rooms, with the one thermometer at the wrong end",
        ),
    ),
    run=run,
    draw=draw,
)
