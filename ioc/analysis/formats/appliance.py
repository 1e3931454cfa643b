"""Asks an Archiver Appliance for PVs over a period."""

import re
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import parse_qs, quote, urlencode, urlsplit, urlunsplit
from urllib.request import urlopen

import numpy as np

from ioc.analysis.formats.archiver import open_archiver
from ioc.analysis.formats.zones import moment_s
from ioc.analysis.log import Channel, Log, LogError, Options, Series, Unreachable

_SLICE_S = 86400  # of one request, so that no reply is large or slow
_MOST_SLICES = 4000
_UNCOVERED_SHARE = 0.1


def is_url(place: object) -> bool:
    return isinstance(place, str) and bool(re.match(r"(?i)(https?|pbraw)://", place))


def open_appliance(url: str, pvs: Sequence[str], options: Options) -> Log:
    """The URL's own `pv`, `from` and `to` come before the options. A PV is fetched when read."""
    try:
        parts = urlsplit(re.sub("(?i)^pbraw", "http", url))
        if not parts.hostname or parts.port == 0 or parts.username:
            raise ValueError
    except ValueError:
        raise LogError("is not an archiver's URL, such as http://HOST:17668/retrieval") from None
    query = parse_qs(parts.query.replace("+", "%2B"))
    root = re.sub(r"(/(retrieval|mgmt)(/.*)?|/data/getData.*|/*)$", "", parts.path, count=1)
    endpoint = urlunsplit((*parts[:2], f"{root}/retrieval/data/getData.json", "", ""))
    listed = query.get("pv", [])
    names = listed + [pv for pv in pvs if not any(f":{n}".endswith(f":{pv}") for n in listed)]
    if not listed and not options.value:
        raise LogError("an archiver needs the PV's whole name; give it with --value")
    if not (start := query.get("from", [options.start])[0]):
        raise LogError("an archiver needs a period; give --start, and --end unless that is now")
    start_s = moment_s(start, "--start", options.zone)
    end_s = moment_s(query.get("to", [options.end or "now"])[0], "--end", options.zone)
    if not 0 < end_s - start_s <= _MOST_SLICES * _SLICE_S:
        raise LogError(f"--end must be after --start, by at most {_MOST_SLICES} days")
    names, notes = list(dict.fromkeys(names)), list[str]()

    def read(chosen: Sequence[int]) -> list[Series]:
        return [_fetched(endpoint, names[n], start_s, end_s, options, notes) for n in chosen]

    return Log("archiver", [Channel(name) for name in names], read, notes)


def _iso(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _fetched(
    endpoint: str, pv: str, start_s: float, end_s: float, options: Options, notes: list[str]
) -> Series:
    parts, last_s = [], -np.inf
    for from_s in np.arange(start_s, end_s, _SLICE_S):
        period = {"from": _iso(from_s), "to": _iso(min(from_s + _SLICE_S, end_s))}
        url = f"{endpoint}?{urlencode({'pv': pv} | period, quote_via=quote)}"
        try:
            log = open_archiver(_reply(url, pv, options.timeout_s).strip() or "[]")
        except LogError as error:
            if error.line is None:
                raise
            raise Unreachable(f"{pv}: the reply {error.message}") from error
        for series in log.read(range(len(log.channels))[:1]):
            # Each reply leads with the last sample before its period.
            part = series[(series.time_s > last_s) & (series.time_s <= end_s)]
            parts.append(part)
            last_s = part.time_s.max(initial=last_s)
    whole = Series.joined(parts) if parts else Series(pv, None, np.empty(0), np.empty(0))
    early = int(np.sum(whole.time_s < start_s))
    if early and start_s - whole.time_s[early - 1] < (options.hold_s or 0):
        early -= 1
        whole.time_s[early] = start_s
    if not (whole := whole[early:]).time_s.size:
        raise LogError(f"{pv} has no samples from {_iso(start_s)} to {_iso(end_s)}")
    if np.ptp(whole.time_s) < (1 - _UNCOVERED_SHARE) * (end_s - start_s):
        covered = f"from {_iso(whole.time_s[0])} to {_iso(whole.time_s[-1])}"
        notes.append(f"{pv} has samples for only a part of the period, {covered}.")
    return Series(pv, whole.unit, whole.time_s, whole.values)


def _reply(url: str, pv: str, timeout_s: float) -> str:
    deadline_s, body = time.monotonic() + timeout_s, bytearray()
    try:
        with urlopen(url, timeout=timeout_s) as reply:
            while more := reply.read1(2**20):
                body += more
                if time.monotonic() > deadline_s:
                    raise TimeoutError
    except HTTPError as error:
        error.close()
        if error.code in (400, 404):
            cause = f"the archiver does not know {pv} (HTTP {error.code})"
            raise LogError(f"{cause}; check the PV, and that this is its retrieval URL") from error
        raise Unreachable(f"{pv}: the archiver answers {error.code} {error.reason}") from error
    except (OSError, ValueError, HTTPException) as error:
        reason = error.reason if isinstance(error, URLError) else error
        if isinstance(reason, TimeoutError):
            cause = f"{pv}: no whole reply within {timeout_s:g} s; --timeout-s allows more"
            raise Unreachable(cause) from error
        failure = "cannot be reached" if isinstance(error, URLError) else "broke off its reply"
        raise Unreachable(f"the archiver {failure}: {reason}") from error
    return body.decode(errors="replace")
