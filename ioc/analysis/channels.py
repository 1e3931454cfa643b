"""Picks the signal and the temperature among the PVs of a log."""

from collections.abc import Collection

from ioc.analysis import units
from ioc.analysis.log import LogError, Options, listed, shown


def choose_pvs(
    names: Collection[str], options: Options, *, temperature: bool
) -> tuple[str, str | None]:
    """With `temperature`, the signal that is wanted is the temperature."""
    warm = [name for name in names if units.is_temperature(name.rpartition(":")[2])]
    flag = "--temperature" if temperature else "--value"
    if options.value:
        signal = _named(names, options.value, flag)
    else:
        errors = [name for name in names if name.endswith(":Error")]
        likely = (warm if temperature else errors or [n for n in names if n not in warm]) or names
        if len(likely) != 1:
            raise LogError(f"holds several PVs; choose with {flag} from {listed(list(names))}")
        (signal,) = likely
    if options.temperature:
        return signal, _named(names, options.temperature, "--temperature")
    sibling = f"{signal.rpartition(':')[0]}:Temp"
    others = [name for name in ([sibling] if sibling in names else warm) if name != signal]
    return signal, others[0] if len(others) == 1 else None


def _named(names: Collection[str], wanted: str, flag: str) -> str:
    """By its whole name, or by an end that only one has."""
    found = [wanted] if wanted in names else [n for n in names if n.endswith(f":{wanted}")]
    if len(found) != 1:
        cause = f"{'several PVs end in' if found else 'there is no PV'} {shown(wanted)}"
        raise LogError(f"{cause}; choose with {flag} from {listed(found or list(names))}")
    return found[0]
