"""A strict stand-in for an Archiver Appliance's management API, with the quirks of its source."""

import json
import struct
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit


class MockAppliance:
    def __init__(self):
        self.pvs = {}  # name: {"status", "method", "period"}
        self.calls = []
        self.rewrite = {}  # action: function from the right reply to (code, bytes, headers) or JSON
        self.refuses = set()
        self.by_ca = set()  # whatever its default protocol is
        self._server = HTTPServer(("127.0.0.1", 0), self._handler())
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def finish_sampling(self):
        for pv in self.pvs.values():
            pv["status"] = "Being archived"

    def getPVStatus(self, names):
        return [{"pvName": name} | self._status(self.pvs.get(name)) for name in names]

    def archivePV(self, entries):
        reply = []
        for entry in entries:
            assert entry.keys() == {"pv", "samplingperiod", "samplingmethod"}
            assert entry["samplingmethod"] in ("MONITOR", "SCAN")
            name, period = entry["pv"], entry["samplingperiod"]
            if name.startswith("ca://"):
                self.by_ca.add(name := name.removeprefix("ca://"))
            if not isinstance(period, str):
                continue  # skipped, with no status
            status = "Already submitted"  # which leaves the sampling as it was
            if name in self.refuses:
                status = "Exception occured"  # sic
            elif name not in self.pvs:
                status = "Archive request submitted"
                sampling = {"method": entry["samplingmethod"], "period": max(0.1, float(period))}
                self.pvs[name] = {"status": "Initial sampling"} | sampling
            reply.append({"pvName": name, "status": status})
        return reply

    def changeArchivalParameters(self, query):
        pv = self.pvs.get(query["pv"])
        if not pv or pv["status"] != "Being archived" or query["pv"] in self.refuses:
            return {"validation": f"Unable to change the archival parameters for {query['pv']}"}
        pv.update(method=query["samplingmethod"], period=float(query["samplingperiod"]))
        return {"status": "ok"}

    @staticmethod
    def _status(pv):
        if not pv or pv["status"] != "Being archived":
            return {"status": pv["status"] if pv else "Not being archived"}
        (single,) = struct.unpack("f", struct.pack("f", pv["period"]))
        return {
            "status": pv["status"],
            "isMonitored": str(pv["method"] == "MONITOR").lower(),
            "samplingPeriod": repr(single),
            "connectionState": pv.get("connected", "true"),
        }

    def _answer(self, action, given):
        self.calls.append(action)
        reply = self.rewrite.get(action, lambda right: right)(getattr(self, action)(given))
        return reply if isinstance(reply, tuple) else (200, json.dumps(reply).encode(), {})

    def _handler(appliance):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                if url.path != "/mgmt/bpl/changeArchivalParameters":
                    return self.send_error(404)
                return self.send(*appliance._answer(url.path[10:], dict(parse_qsl(url.query))))

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                if self.path not in ("/mgmt/bpl/archivePV", "/mgmt/bpl/getPVStatus"):
                    return self.send_error(404)
                if self.headers["Content-Type"] != "application/json":
                    return self.send_error(400)
                return self.send(*appliance._answer(self.path[10:], json.loads(body)))

            def send(self, code, data, headers):
                self.send_response(code)
                for header in ({"Content-Length": len(data)} | headers).items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(data)

            def log_message(self, *_):
                pass

        return Handler
