"""What `check --connect` has measured, as keys for the configuration."""

import math
import re
from collections.abc import Iterator, Mapping

import yaml

from drivers.visa import Finding, RoleSettings
from ioc.config import Config

Findings = Mapping[str, Mapping[str, Finding]]  # by link and role

MARGIN = 1.2  # on the longest reading that was seen
CYCLE_OVERHEAD_S = 0.002  # assumed: the link's own work, and waking late
IN_EVERY_CYCLE = {  # by kind: the roles that an ordinary cycle waits for
    "wdm": "meter|shifter",
    "interferometer": "pll_meter|pll_shifter",
    "delayline": r"detector|(forward|return|pulse\d)_fine",
    "star": r"B\d+_dds1",
}
ONE_AT_A_TIME = ("star",)  # a cycle that is short of time leaves the other words for the next


def report(config: Config, findings: Findings) -> Iterator[str]:
    """Lines of YAML. A sensor's line holds all of its keys, so it can replace the one it has."""
    yield "# Measured with nothing moving. Each line can replace its own in the configuration."
    yield "# No move was timed: rate_hz rests on each actuator's move_s, or its driver's figure."
    yield "links:"
    for link, found in findings.items():
        yield f"  {_key(link)}:"
        yield f"    {_highest_rate(config, findings, link)}"
        yield "    roles:"
        for role, finding in found.items():
            if finding.senses:
                keys = _measured_keys(config.links[link].roles[role], finding)
                yield f"      {role}: {_on_one_line(keys)}{_remark(finding)}"
            elif finding.trouble:
                yield f"      # {role}: {finding.trouble}"


def _on_one_line(keys: Mapping[str, object]) -> str:
    line = yaml.safe_dump(keys, default_flow_style=True, sort_keys=False, width=math.inf).strip()
    return line.replace("${", "$${")  # or the configuration would take it for a variable


def _key(name: str) -> str:
    return name if yaml.safe_load(name) == name else f'"{name}"'


def _measured_keys(settings: RoleSettings, finding: Finding) -> dict[str, object]:
    keys = settings.model_dump(mode="json", exclude_unset=True)
    if finding.read_s is not None:
        keys["read_s"] = _time_s(finding)
    if finding.figures.renewal_s:  # with a noise, each repeated value would look frozen
        keys.pop("noise", None)
    if noise := finding.figures.noise:
        keys["noise"] = float(f"{noise:.2g}")
    if step := finding.figures.step:
        keys["step"] = float(f"{step:.3g}")
    return keys


def _remark(finding: Finding) -> str:
    if finding.trouble:
        return f"  # not measured: {finding.trouble}"
    if renewal_s := finding.figures.renewal_s:
        return f"  # it has a new value only every {renewal_s:.2g} s: state no noise"
    quiet = finding.steady and not finding.figures.noise
    return "  # its noise is too small to see" if quiet else ""


def _time_s(finding: Finding) -> float:
    """Of a reading, or of a move: as stated, but no less than setting and reading back."""
    read_s = _two_digits(MARGIN * (finding.read_s or 0.0), up=True)
    return read_s if finding.senses else max(finding.move_s, 2 * read_s)


def _highest_rate(config: Config, findings: Findings, link: str) -> str:
    """The rate at which a cycle is in time, even behind all others who use its instruments."""
    found, own = findings[link], _in_every_cycle(config, findings, link)
    if unknown := [role for role, finding in own.items() if finding.read_s is None]:
        return f"# rate_hz is not known, since {unknown[0]} was not measured"
    used = frozenset[str]().union(*(finding.instruments for finding in own.values()))
    times_s = {role: _time_s(finding) for role, finding in own.items()}
    times_s["a read-back"] = max(each.read_s or 0.0 for each in found.values() if not each.senses)
    times_s["others on its instruments"] = sum(
        _time_s(finding)
        for other, theirs in findings.items()
        for role, finding in theirs.items()
        if finding.instruments & used and not (other == link and role in own)
        if finding.senses or role in _in_every_cycle(config, findings, other)
    )
    renewal_s = max(finding.figures.renewal_s or 0.0 for finding in own.values())
    rate_hz = _two_digits(1 / max(sum(times_s.values()) + CYCLE_OVERHEAD_S, renewal_s), up=False)
    parts = ", ".join(f"{name} {time_s:.2g} s" for name, time_s in times_s.items() if time_s)
    return f"rate_hz: {rate_hz:g}  # at most: {parts}"


def _in_every_cycle(config: Config, findings: Findings, link: str) -> dict[str, Finding]:
    kind = config.links[link].settings.kind
    pattern = IN_EVERY_CYCLE.get(kind, ".*")
    own = {role: each for role, each in findings[link].items() if re.fullmatch(pattern, role)}
    if kind in ONE_AT_A_TIME:
        slowest = max(own, key=lambda role: _time_s(own[role]))
        return {slowest: own[slowest]}
    return own


def _two_digits(value: float, *, up: bool) -> float:
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{(math.ceil if up else math.floor)(value / unit) * unit:.2g}")
