"""The addresses that are served. None of them changes anything."""

import asyncio
import json
import logging
import re
import time
from collections.abc import Awaitable, Callable, Collection
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from ioc.export.panels.navigation import operator_page
from ioc.web import metrics, values
from ioc.web.layout import Page
from ioc.web.limits import Connection, Turns
from ioc.web.public import Public, View
from ioc.web.trends import Trends

log = logging.getLogger("phaseref.web")

STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "phaseref",
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(\[[0-9a-f:]+\]|[^:]+?)\.?(?::[0-9]+)?")
_THIS_MACHINE = re.compile(r"127(\.[0-9]{1,3}){3}|\[::1\]|([a-z0-9-]+\.)*localhost")

Answer = Callable[[web.Request, View], Awaitable[web.Response]]


class Routes:
    def __init__(self, public: Public, trends: Trends, own_names: Collection[str] | None) -> None:
        """With `own_names`, a request must name one of those hosts, or else this machine."""
        self._public, self._trends, self._own_names = public, trends, own_names
        self._files = {path.name: path.read_bytes() for path in STATIC.iterdir()}
        self._turns = Turns()
        self._failed: set[type] = set()
        self.app = web.Application(middlewares=[self._guard])
        self.app.router.add_get("/", self._file)
        self.app.router.add_get("/static/{name}", self._file)
        for path, answer in {
            "/metrics": self._metrics,
            "/api/layout": self._layout,
            "/api/live": self._live,
            "/api/curves": self._curves,
        }.items():
            self.app.router.add_get(path, self._by_the_rules(answer))

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            async with self._turns.take():
                self._check(request)
                response = await handler(request)
        except web.HTTPException as refusal:
            response = web.Response(status=refusal.status, text=f"{refusal.text}\n")
            response.headers["Allow"] = "GET, HEAD"
        except Exception as error:
            if type(error) not in self._failed:  # once: browsers ask again twice a second
                self._failed.add(type(error))
                log.exception("The web page could not answer %s", request.path)
            response = web.Response(status=500, text="See the IOC's log.\n")
        response.headers.update(_HEADERS)
        if request.body_exists:
            response.force_close()
        if request.transport and isinstance(own := request.transport.get_protocol(), Connection):
            own.answered()
        return response

    def _check(self, request: web.Request) -> None:
        # Another site's script can reach loopback by pointing its own name at 127.0.0.1.
        if self._own_names is not None and "Host" in request.headers:
            match = _HOST.fullmatch(request.headers["Host"].lower())
            if not (match and (match[1] in self._own_names or _THIS_MACHINE.fullmatch(match[1]))):
                raise web.HTTPForbidden(text="This page answers only as localhost or 127.0.0.1.")
        if request.method not in ("GET", "HEAD"):
            raise web.HTTPMethodNotAllowed(request.method, ["GET"], text="This page is read-only.")
        if request.body_exists:
            raise web.HTTPRequestEntityTooLarge(0, text="A request may have no body.")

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
        return _json(
            edition=view.edition,
            ioc=view.catalogue.own.prefix.removesuffix(":"),
            links=[{"text": name, "page": operator_page(name)} for name in names],
            page=page.layout or None,
            pvs={name: values.describe(view.pvs[name]) for name in page.shown},
        )

    async def _live(self, request: web.Request, view: View) -> web.Response:
        page = _page(request, view)
        try:
            since_s = float(request.query.get("since", "-1"))
        except ValueError:
            raise web.HTTPBadRequest(text="since is not a number.") from None
        alarm = view.catalogue.own.pvs.get("alarm")
        return _json(
            edition=view.edition,
            time=time.time(),
            alarm=alarm.record.severity if alarm else 0,
            values={name: values.reading(view.pvs[name]) for name in page.shown},
            trends=self._trends.since(since_s, page.trended),
        )

    async def _curves(self, request: web.Request, view: View) -> web.Response:
        names = _page(request, view).plotted.intersection(request.query.getall("pv", ()))
        return _json(curves={name: values.points(view.pvs[name].record) for name in names})


def _page(request: web.Request, view: View) -> Page:
    return view.page(request.query.get("page", ""), request.query.get("branch", "")) or Page()


def _json(**content: Any) -> web.Response:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return web.Response(text=text, content_type="application/json")
