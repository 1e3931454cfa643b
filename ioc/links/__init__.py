"""The supervisor, and one subpackage for each kind of link."""

from importlib import import_module

from ioc.links.controller import Kind, Part
from ioc.links.settings import LinkSettings
from ioc.links.states import CalState, Method, Mode, State
from ioc.links.supervision.supervisor import Link

KINDS = ("wdm", "interferometer", "delayline", "star")
"""Each names a subpackage here with a `KIND`, and a module in drivers.sim with a `PLANT`."""


def load_kind(name: str) -> Kind:
    kind: Kind = import_module(f"{__name__}.{name}").KIND
    return kind


__all__ = [
    "KINDS",
    "CalState",
    "Kind",
    "Link",
    "LinkSettings",
    "Method",
    "Mode",
    "Part",
    "State",
    "load_kind",
]
