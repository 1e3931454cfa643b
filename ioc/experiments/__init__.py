"""Each paper's experiment, run with the IOC's own link code in virtual time."""

from importlib import import_module

from ioc.experiments.experiment import Experiment, ExperimentError, Outcome, Setup


def load_experiment(kind: str) -> Experiment:
    experiment: Experiment = import_module(f"{__name__}.{kind}").EXPERIMENT
    return experiment


__all__ = ["Experiment", "ExperimentError", "Outcome", "Setup", "load_experiment"]
