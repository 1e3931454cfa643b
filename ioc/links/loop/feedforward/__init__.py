"""Feed-forward: takes off the far-end drift that slow sensors predict and the loop cannot see."""

from ioc.links.loop.feedforward.commissioning import Commissioning, Stage
from ioc.links.loop.feedforward.inputs import FIBRE, HUMIDITY, TEMPERATURE, Scheme, Source
from ioc.links.loop.feedforward.output import FeedForward

__all__ = [
    "FIBRE",
    "HUMIDITY",
    "TEMPERATURE",
    "Commissioning",
    "FeedForward",
    "Scheme",
    "Source",
    "Stage",
]
