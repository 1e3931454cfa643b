"""What every request passes through: its turn, the refusals, and the headers of its answer."""

import logging
import re
from collections.abc import Collection

from aiohttp import web
from aiohttp.typedefs import Handler

from ioc.web.limits import Connection, Turns

log = logging.getLogger("phaseref.web")

FROM_DISK = "/api/history/"
_HEADERS = {
    "Allow": "GET, HEAD",
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "phaseref",
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(\[[0-9a-f:]+\]|[^:]+?)\.?(?::[0-9]+)?")
_THIS_MACHINE = re.compile(r"127(\.[0-9]{1,3}){3}|\[::1\]|([a-z0-9-]+\.)*localhost")


class Guard:
    def __init__(self, own_names: Collection[str] | None) -> None:
        """With `own_names`, a request must name one of those hosts, or else this machine."""
        self._own_names = own_names
        self._turns, self._disk_turns = Turns(), Turns()  # a slow disk holds up no live value
        self._failures: set[type] = set()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        turns = self._disk_turns if request.path.startswith(FROM_DISK) else self._turns
        try:
            async with turns.take():
                self._check(request)
                response = await handler(request)
        except web.HTTPException as refusal:
            response = web.Response(status=refusal.status, text=f"{refusal.text}\n")
        except Exception as error:
            if type(error) not in self._failures:  # once: browsers ask again twice a second
                self._failures.add(type(error))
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
