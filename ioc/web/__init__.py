"""The read-only web page and /metrics, served from the IOC's own event loop."""

from ioc.web.server import WebServer

__all__ = ["WebServer"]
