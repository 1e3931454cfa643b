"""/metrics: some of the PVs, in Prometheus's names and base units."""

from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from ioc.epics import Severity
from ioc.export.catalogue import Catalogue, Group, Pv

Labelled = list[tuple[list[str], Group]]


class Series(NamedTuple):
    """A name that ends in `_total` is a counter's. A scale of None gives a series per state."""

    key: str
    name: str
    help: str
    scale: float | None = 1.0


_OF_AN_END = (
    Series("state", "state", "1 for the present state", None),
    Series("error_ps", "error_seconds", "In-loop error, one way", 1e-12),
    Series("correction_ps", "correction_seconds", "Delay applied by the actuators", 1e-12),
    Series("out_of_loop_ps", "out_of_loop_seconds", "The far end, by its monitor", 1e-12),
    Series("temp_degc", "temperature_celsius", "Main thermometer"),
)
_OF_A_LINK = (
    *_OF_AN_END,
    Series("in_spec", "in_spec", "1 if the far end meets its tolerance"),
    Series("alarm", "alarm", "Summary of the alarms: 0 none, 1 minor, 2 major"),
    Series("headroom_percent", "headroom_ratio", "Actuator range that is left", 0.01),
    Series("stability.rms_ps", "rms_seconds", "The far end's rms over 10 min", 1e-12),
    Series("cycles", "cycles_total", "Loop cycles done"),
    Series("overruns", "overruns_total", "Loop deadlines missed"),
    Series("lock_losses", "lock_losses_total", "Unplanned losses of lock since the start"),
    Series("total.trips", "trips_total", "Trips in the link's lifetime"),
)
_OF_AN_INSTRUMENT = (
    Series("connected", "connected", "1 if the right instrument answers"),
    Series("latency_ms", "latency_seconds", "Time that a recent operation took", 0.001),
    Series("errors", "errors_total", "Failed operations and connections"),
)
_OF_THE_IOC = (
    Series("alarm", "alarm", "Summary of the alarms: 0 none, 1 minor, 2 major"),
    Series("locked_links", "locked_links", "Links that are Locked"),
    Series("clients", "clients", "Channel Access clients"),
    Series("ioc_cpu_percent", "cpu_ratio", "Share of one core that the IOC uses", 0.01),
    Series("memory_used", "memory_bytes", "Resident memory"),
    Series("starts", "starts_total", "Starts of the IOC"),
)


class _Only(NamedTuple):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


def exposition(catalogue: Catalogue) -> Iterator[bytes]:
    """One family at a time, so that the loops can run in between."""
    links = [link.group for link in catalogue.links]
    branches = [([link.name, each.name], each) for link in links for each in link.branches]
    instruments = [([name], each) for name, each in catalogue.instruments.items()]
    own: Labelled = [([], catalogue.own)]
    for subject, labels, groups, table in (
        ("link", ["link"], [([each.name], each) for each in links], _OF_A_LINK),
        ("branch", ["link", "branch"], branches, _OF_AN_END),
        ("instrument", ["instrument"], instruments, _OF_AN_INSTRUMENT),
        ("ioc", [], own, _OF_THE_IOC),
    ):
        for series in table:
            family = _family(f"phaseref_{subject}_{series.name}", series, labels, groups)
            if family.samples:
                yield generate_latest(_Only(family))


def _family(name: str, series: Series, labels: list[str], groups: Labelled) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(name, series.help, labels=[*labels, "state"] if series.scale is None else labels)
    for values, group in groups:
        if not (pv := group.pvs.get(series.key)) or not _has_number(pv):
            continue
        if series.scale is not None:
            family.add_metric(values, pv.record.value * series.scale)
            continue
        for at, state in pv.states.items():
            family.add_metric([*values, state], at == pv.record.value)
    return family


def _has_number(pv: Pv) -> bool:
    """An invalid value is left out, which ends its series. A site may have made a record text."""
    return pv.record.severity != Severity.INVALID and isinstance(pv.record.value, int | float)
