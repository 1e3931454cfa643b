"""Simulated links: one plant a kind, offering the same roles as instruments do."""

from importlib import import_module

from drivers.sim.faults import Beam, Fault
from drivers.sim.plant import Plant, PlantSettings


def load_plant(kind: str) -> type[Plant]:
    plant: type[Plant] = import_module(f"{__name__}.{kind}").PLANT
    return plant


__all__ = ["Beam", "Fault", "Plant", "PlantSettings", "load_plant"]
