"""Picks the signal, the temperature and other inputs among a log's columns or PVs."""

from collections.abc import Callable, Collection, Sequence

from ioc.analysis import units
from ioc.analysis.log import Channel, Log, LogError, listed, shown

_ERRORS = ("error_ps", "error", "true_error")


def matching(channels: Sequence[Channel], wanted: str) -> list[int]:
    """By whole name, by the end of a PV's, in any spelling or without a unit, or by an alias."""
    spelt = units.plain(wanted)
    tests: list[Callable[[Channel], bool]] = [
        lambda channel: wanted in (channel.name, units.bare(channel.name)),
        lambda channel: units.bare(channel.name).endswith(f":{wanted}"),
        lambda channel: units.plain(channel.name) == spelt != "",
        lambda channel: units.split_unit(channel.name)[0] == spelt != "",
        lambda channel: wanted.casefold() in map(str.casefold, channel.aliases),
    ]
    found = ([n for n, channel in enumerate(channels) if test(channel)] for test in tests)
    return next(filter(None, found), [])


def named(log: Log, wanted: str, flag: str) -> int:
    found = matching(log.channels, wanted)
    names = [log.channels[number].name for number in found]
    if not found:
        raise _no_choice(log, f"there is no {_kind(log)} {shown(wanted)}", flag)
    if names.count(names[0]) > 1:
        cause = f"two columns are called {shown(names[0])}"
        raise LogError(
            f"{cause}; give one by number, such as {flag} {found[0] + 1}", log.header_line
        )
    if len(found) > 1 and units.bare(names[0]).endswith(f":{wanted}"):
        raise LogError(
            f"several PVs end in {shown(wanted)}; choose with {flag} from {listed(names)}"
        )
    best = next((n for n in found if _is_error_pv(log.channels[n])), found[0])
    if len(found) > 1:
        log.notes.append(
            f"{shown(wanted)} fits {listed(names)}: {log.channels[best].name} is taken."
        )
    return best


def choose_signal(log: Log, wanted: str | None, inputs: Collection[int] = ()) -> int:
    if wanted is not None:
        return named(log, wanted, "--value")
    free = {n: channel for n, channel in enumerate(log.channels) if n not in inputs}
    for usual in _ERRORS if _kind(log) == "column" else ():
        if any(n in free and ":" not in free[n].name for n in matching(log.channels, usual)):
            return named(log, usual, "--value")
    likely = [n for n, channel in free.items() if channel.likely]
    errors = [n for n in likely if _is_error_pv(free[n])]
    found = errors or [n for n in likely if not units.is_temperature(free[n].name)] or likely
    if len(found) != 1:
        cause = "holds several PVs" if _kind(log) == "PV" else 'there is no column "error_ps"'
        if _kind(log) == "column" and found and all(":" in free[n].name for n in found):
            cause = "holds several signals"
        raise _no_choice(log, cause, "--value")
    return found[0]


def choose_temperature(log: Log, wanted: str | None, signal: int | None) -> int | None:
    """A log without the signal must have one."""
    if wanted is not None:
        return named(log, wanted, "--temperature")
    others = {n: units.bare(each.name) for n, each in enumerate(log.channels) if n != signal}
    found = [n for n, name in others.items() if units.is_temperature(name)]
    if signal is None:
        found = found or [n for n in others if log.channels[n].measured]
        if len(found) != 1:
            raise _no_choice(log, "does not have just one temperature", "--temperature")
    else:
        owner = units.bare(log.channels[signal].name).rpartition(":")[0]
        found = [n for n in found if owner and others[n].rpartition(":")[0] == owner] or found
        found = [n for n in found if others[n] == f"{owner}:Temp"] or found
    if len(found) > 1:
        names = listed([others[number] for number in found])
        log.notes.append(f"For a temperature coefficient, choose with --temperature from {names}.")
    return found[0] if len(found) == 1 else None


def _is_error_pv(channel: Channel) -> bool:
    return units.bare(channel.name).endswith(":Error")


def _kind(log: Log) -> str:
    return "column" if log.format == "csv" else "PV"


def _no_choice(log: Log, cause: str, flag: str) -> LogError:
    names = [
        each.name for each in log.channels if each.name and (each.measured or log.format == "csv")
    ]
    return LogError(f"{cause}; choose with {flag} from {listed(names)}", log.header_line)
