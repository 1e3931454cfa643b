"""The three calls that we make to an EPICS Archiver Appliance, and checks on what it answers."""

import http.client
import json
import re
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import urlencode, urlsplit

from ioc.export.catalogue import Sampling, plain

BATCH = 500
LARGEST_REPLY_BYTES = 16 * 2**20

Row = dict[str, Any]


class ApplianceError(Exception):
    """The appliance cannot be reached, or its reply cannot be trusted."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one as a GET, without the list of PVs."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def archive_request(samplings: Mapping[str, Sampling]) -> list[dict[str, str]]:
    """The body of archivePV. The appliance skips a PV whose period is not a JSON string."""
    return [
        {"pv": name, "samplingperiod": str(each.period_s), "samplingmethod": each.method}
        for name, each in samplings.items()
    ]


class Appliance:
    def __init__(self, url: str, timeout_s: float, protocol: str = "") -> None:
        """Take the address of the server or of any page under /mgmt, or raise ValueError.

        A `protocol` such as "ca://" goes before submitted names. The appliance does not store it.
        """
        parts = urlsplit(url.strip())
        is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        if not is_web or not re.fullmatch(r"[!-~]+", parts.netloc + parts.path):
            raise ValueError("write it like http://archiver.example.org:17665")
        if "@" in parts.netloc:
            raise ValueError("a user name or password in the address is not supported")
        root = re.sub(r"/mgmt(/.*)?$", "", parts.path).rstrip("/")
        self.url = f"{parts.scheme}://{parts.netloc}{root}/mgmt/bpl"
        self._timeout_s, self._protocol = timeout_s, protocol

    def statuses(self, names: Sequence[str]) -> dict[str, Row]:
        rows = {}
        for batch in _batches(names):
            rows.update(self._rows("getPVStatus", batch, batch))
        return rows

    def submit(self, samplings: Mapping[str, Sampling]) -> dict[str, Row]:
        rows = {}
        for batch in _batches(list(samplings)):
            body = archive_request({self._protocol + name: samplings[name] for name in batch})
            rows.update(self._rows("archivePV", batch, body))
        return rows

    def change(self, name: str, sampling: Sampling) -> str:
        """Change how a PV is sampled, which submitting it again does not. Return any refusal."""
        (query,) = archive_request({name: sampling})
        reply = self._call("changeArchivalParameters", query=f"?{urlencode(query)}")
        if isinstance(reply, dict) and reply.get("status") == "ok":
            return ""
        return excerpt(reply.get("validation", reply) if isinstance(reply, dict) else reply)

    def _rows(self, action: str, names: Sequence[str], body: object) -> dict[str, Row]:
        reply = self._call(action, body)
        if not isinstance(reply, list) or not all(map(_is_row, reply)):
            raise self._error(action, f"the reply is not a list of statuses: {excerpt(reply)}")
        rows = {row["pvName"]: row for row in reply}
        if missing := [name for name in names if name not in rows]:
            count = f"{len(missing)} of {len(names)} PVs"
            raise self._error(action, f"the reply leaves out {count}, first {missing[0]}")
        if len(reply) != len(names):
            raise self._error(action, f"the reply has {len(reply)} entries for {len(names)} PVs")
        return rows

    def _call(self, action: str, body: object = None, query: str = "") -> Any:
        request = urllib.request.Request(f"{self.url}/{action}{query}")
        if body is not None:
            request.data = json.dumps(body).encode()
            request.add_header("Content-Type", "application/json")  # a charset would spoil it
        try:
            opener = urllib.request.build_opener(_NoRedirects)
            with opener.open(request, timeout=self._timeout_s) as response:
                data = response.read(LARGEST_REPLY_BYTES)
        except urllib.error.HTTPError as error:
            with error:
                raise self._error(action, _refusal(error)) from None
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise self._error(action, self._silence(getattr(error, "reason", error))) from None
        try:
            return json.loads(data)
        except (ValueError, RecursionError):
            text = excerpt(data.decode(errors="replace"))
            raise self._error(action, f"the reply is cut short or is not JSON: {text}") from None

    def _silence(self, reason: object) -> str:
        if isinstance(reason, TimeoutError):
            return f"no answer within {self._timeout_s:g} s"
        return f"no answer: {excerpt(getattr(reason, 'strerror', None) or reason)}"

    def _error(self, action: str, cause: str) -> ApplianceError:
        return ApplianceError(f"{self.url}/{action}: {cause}")


def excerpt(reply: object) -> str:
    text = plain(str(reply)[:1000]) or "(empty)"
    return text if len(text) <= 120 else f"{text[:120]}..."


def _refusal(error: urllib.error.HTTPError) -> str:
    hint = ""
    if place := error.headers.get("Location"):
        hint = f"; it points to {excerpt(place)}"
    elif error.code == http.client.NOT_FOUND:
        hint = "; is this the appliance's management address?"
    return f"HTTP {error.code} {excerpt(error.reason)}{hint}"


def _is_row(row: object) -> bool:
    return isinstance(row, dict) and all(isinstance(row.get(k), str) for k in ("pvName", "status"))


def _batches(names: Sequence[str]) -> Iterator[Sequence[str]]:
    return (names[at : at + BATCH] for at in range(0, len(names), BATCH))
