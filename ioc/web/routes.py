"""The addresses that are served. None of them changes anything."""

import asyncio
import json
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from ioc.app.history import History, HistoryError
from ioc.export.panels.cards import is_curve
from ioc.export.panels.navigation import operator_page
from ioc.web import history, metrics, values
from ioc.web.disk import Disk
from ioc.web.guard import FROM_DISK, Guard
from ioc.web.layout import Page
from ioc.web.public import Public, View

STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_JSON = "application/json"

Answer = Callable[[web.Request, View], Awaitable[web.Response]]


class Routes:
    def __init__(self, public: Public, history: History, guard: Guard) -> None:
        self._public, self._history, self._disk = public, history, Disk()
        self._curves, self._began_s = values.Curves(), time.monotonic()
        self._files = {p.name: p.read_bytes() for p in STATIC.iterdir() if p.suffix in _TYPES}
        self.app = web.Application(middlewares=[guard.middleware])
        self.app.router.add_get("/", self._file)
        self.app.router.add_get("/static/{name}", self._file)
        for path, answer in {
            "/metrics": self._metrics,
            "/api/layout": self._layout,
            "/api/live": self._live,
            f"{FROM_DISK}events": self._events,
            f"{FROM_DISK}trip": self._trip,
            f"{FROM_DISK}trip.csv": self._download,
        }.items():
            self.app.router.add_get(path, self._by_the_rules(answer))

    def _by_the_rules(self, answer: Answer) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            while True:  # until the rules have not changed in the meantime
                view = await self._public.view()
                response = await answer(request, view)
                if self._public.is_current(view):
                    return response

        return handler

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[Path(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _metrics(self, _: web.Request, view: View) -> web.Response:
        body = b""
        for family in metrics.exposition(view.catalogue):
            body += family
            await asyncio.sleep(0)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _layout(self, request: web.Request, view: View) -> web.Response:
        """The links, and a page if there is one of that name."""
        page = _page(request, view)
        names = [link.group.name for link in view.catalogue.links]
        content = {
            "edition": view.edition,
            "ioc": view.catalogue.own.prefix.removesuffix(":"),
            "links": [{"text": name, "page": operator_page(name)} for name in names],
            "page": page.layout or None,
            "pvs": {name: values.describe(view.pvs[name]) for name in page.shown},
        }
        return web.Response(body=_encode(content), content_type=_JSON)

    async def _live(self, request: web.Request, view: View) -> web.Response:
        """Every value of a page, and the curves that have changed since the given time."""
        page, alarm = _page(request, view), view.catalogue.own.pvs.get("alarm")
        plotted = (view.pvs[name] for name in page.plotted)
        curves = self._curves.since(
            _number(request, "since", 0), (pv.record for pv in plotted if is_curve(pv))
        )
        rest = {
            "edition": view.edition,
            "time": time.time(),
            "uptime": time.monotonic() - self._began_s,
            "alarm": alarm.record.severity if alarm else 0,
            "values": {name: values.reading(view.pvs[name]) for name in page.shown},
        }
        body = b'{"curves":' + curves.encode() + b"," + _encode(rest)[1:]
        return web.Response(body=body, content_type=_JSON)

    async def _events(self, request: web.Request, view: View) -> web.Response:
        link, show = request.query.get("link", ""), request.query.get("show", "")
        if show not in history.SHOWN:
            raise web.HTTPBadRequest(text=f"show is none of {[*history.SHOWN]}.")
        until_s = _number(request, "until", math.inf)
        most = int(min(max(_number(request, "most", math.inf), 1), history.MOST_EVENTS))
        read = partial(history.events, self._history, view, link, show, until_s, most)
        return await self._from_disk(request, view, lambda: _encode(read()))

    async def _trip(self, request: web.Request, view: View) -> web.Response:
        read = partial(history.trip, self._history, view, request.query.get("name", ""))
        return await self._from_disk(request, view, lambda: _encode(it) if (it := read()) else None)

    async def _download(self, request: web.Request, view: View) -> web.Response:
        read = partial(history.download, self._history, view, request.query.get("name", ""))
        return await self._from_disk(request, view, read, "text/csv")

    async def _from_disk(
        self, request: web.Request, view: View, job: Callable[[], bytes | None], kind: str = _JSON
    ) -> web.Response:
        try:
            body = await self._disk.read((view.edition, request.path_qs), job)
        except HistoryError as error:
            cause = "" if view.hidden else f": {error}"  # it may name a link
            raise web.HTTPServiceUnavailable(text=f"The history cannot be read{cause}") from None
        if body is None:
            raise web.HTTPNotFound(text="It has made room for later ones, or is hidden.")
        return web.Response(body=body, content_type=kind, charset="utf-8")


def _number(request: web.Request, name: str, default: float) -> float:
    with suppress(ValueError):
        if not math.isnan(number := float(request.query.get(name) or default)):
            return number
    raise web.HTTPBadRequest(text=f"{name} is not a number.")


def _page(request: web.Request, view: View) -> Page:
    return view.page(request.query.get("page", ""), request.query.get("branch", "")) or Page()


def _encode(content: object) -> bytes:
    return json.dumps(content, separators=(",", ":"), allow_nan=False).encode()
