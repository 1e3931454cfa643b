"""The PV reference in Markdown: one table for each template, however many links use it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ioc.export.catalogue import Catalogue, Group, Pv

INTRODUCTION = """\
# PV reference

Generated from the record templates: edit those, not this page.

A PV's full name is one of the prefixes above its table, then the name in the table. **Write** says
who may write: anyone, or only the access group named; panels ask before they write where it says
"confirm". **Archive** is the sampling method and its period in seconds. **Alarm** marks the PVs
that raise `LockAlarm`, `SpecAlarm` or `OtherAlarm`. Their guidance follows the table.
"""
MOST_PREFIXES = 8
_MARKUP = re.compile(r"[\\`*_\[\]<>|&~$#]")


@dataclass
class _Table:
    prefixes: dict[str, None] = field(default_factory=dict)
    pvs: dict[str, Pv] = field(default_factory=dict)


def pv_reference(catalogue: Catalogue, others: Iterable[Group] = ()) -> str:
    tables: dict[str, _Table] = {}
    for group in (*catalogue.groups, *others):
        for part in (group, *group.branches):
            for pv in part.pvs.values():
                template = Path(pv.record.definition.source.rpartition(":")[0]).name
                table = tables.setdefault(template, _Table())
                short = pv.name.removeprefix(part.prefix)
                if short != pv.name:
                    table.prefixes[part.prefix] = None
                table.pvs.setdefault(short, pv)
    return "\n".join([INTRODUCTION, *("\n".join(_lines(*each)) for each in tables.items())])


def _lines(template: str, table: _Table) -> Iterator[str]:
    prefixes = [f"`{prefix}`" for prefix in table.prefixes]
    if len(prefixes) > MOST_PREFIXES:
        prefixes[MOST_PREFIXES - 1 : -1] = [f"{len(prefixes) - MOST_PREFIXES} more"]
    yield f"## {_text(template)}\n"
    yield f"Prefixes: {', '.join(prefixes)}\n" if prefixes else "These names are given in full.\n"
    yield "| PV | Record | Unit or states | Meaning | Write | Archive | Alarm |"
    yield "|---|---|---|---|---|---|---|"
    for name, pv in table.pvs.items():
        writer = (pv.field("ASG") or "anyone") + (", confirm" if pv.question else "")
        cells = (
            pv.type + (f" of {pv.field('NELM') or 1}" if pv.type == "waveform" else ""),
            ", ".join(pv.states.values()) or pv.field("EGU"),
            pv.field("DESC"),
            writer if pv.record.writable else "",
            str(pv.sampling or ""),
            "yes" if pv.guidance else "",
        )
        yield f"| `{name}` | {' | '.join(map(_text, cells))} |"
    yield ""
    if guided := [(name, pv.guidance) for name, pv in table.pvs.items() if pv.guidance]:
        yield from (f"- `{name}`: {_text(guidance)}" for name, guidance in guided)
        yield ""


def _text(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text)
