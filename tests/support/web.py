"""An IOC's web server, as a script sees it."""

import json
import re
import socket
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode

from prometheus_client.parser import text_string_to_metric_families


class Site:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}/"

    @classmethod
    def of(cls, ioc):
        """At the address that the IOC has printed."""
        return cls(int(re.search(r"web page is at http://127\.0\.0\.1:(\d+)/", ioc.log)[1]))

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=60)

    def request(self, path, method="GET", **options):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, **options)
            response = connection.getresponse()
            response.text = response.read().decode()
        return response

    def text(self, path):
        response = self.request(path)
        assert response.status == 200, response.text
        return response.text

    def api(self, name, /, **query):
        return json.loads(self.text(f"/api/{name}?{urlencode(query, doseq=True)}"))

    def metrics(self):
        """Each sample's value, by its name and its labels' values."""
        return {
            (sample.name, *sample.labels.values()): sample.value
            for family in text_string_to_metric_families(self.text("/metrics"))
            for sample in family.samples
        }


def cells(layout):
    """Every object within a page's layout."""
    if isinstance(layout, dict):
        yield layout
        layout = list(layout.values())
    for each in layout if isinstance(layout, list) else ():
        yield from cells(each)
