"""The web server of a real IOC: its address, its answers, its refusals and its limits."""

import socket
from contextlib import ExitStack, suppress

import pytest

from ioc.config import ConfigError, load_config
from ioc.config.address import DEFAULT_PORT, WebAddress
from ioc.web import limits
from tests.support.ca import wait_until
from tests.support.ioc import ONE_LINK, RunningIoc, phaseref, write_config
from tests.support.web import Site

GET = b"GET /api/live?page=expert-L1 HTTP/1.1\r\nHost: localhost\r\n\r\n"


@pytest.fixture(scope="module")
def ioc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    with ExitStack() as stack:
        with suppress(OSError):  # then another program has it already
            stack.enter_context(socket.create_server(("127.0.0.1", DEFAULT_PORT)))
        config = write_config(folder, ONE_LINK + "web: true\n")
        running = stack.enter_context(RunningIoc(folder, config, "--speed", 5))
        running.wait_for("L1:State", "Locked")
        yield running


@pytest.fixture(scope="module")
def site(ioc):
    return Site.of(ioc)


def read_to_end(connection):

    received = b""
    with suppress(ConnectionError):
        while data := connection.recv(65536):
            received += data
    return received


def test_a_taken_default_port_gives_way_to_another(site):
    assert site.port != DEFAULT_PORT
    assert "<title>phaseref</title>" in site.text("/")


def test_a_port_that_was_asked_for_and_is_taken_is_an_error(site, tmp_path):
    done = phaseref("run", write_config(tmp_path), "--web", site.port, "--state-dir", tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith(f"web: cannot serve on 127.0.0.1 port {site.port}: another")


@pytest.mark.parametrize(
    ("line", "address"),
    [
        ("", None),
        ("web:", None),
        ("web: off", None),
        ("web: yes", WebAddress()),
        ("web: 8080", WebAddress("127.0.0.1", 8080)),
        ("web: 0", WebAddress("127.0.0.1", 0)),
        ("web: 0.0.0.0:80", WebAddress("0.0.0.0", 80)),
        ('web: "[::1]:8080"', WebAddress("::1", 8080)),
        ("web: ${NOT_SET:-false}", None),
    ],
)
def test_the_key_web(tmp_path, line, address):
    assert load_config(write_config(tmp_path, ONE_LINK + line)).web == address


@pytest.mark.parametrize("text", ["localhost", "70000", "-1", "http://localhost:80", "{port: 80}"])
def test_a_malformed_address_is_refused_with_its_line(tmp_path, text):
    with pytest.raises(ConfigError, match=r"site.yaml:4: web: .* is not"):
        load_config(write_config(tmp_path, f"{ONE_LINK}web: {text}"))


def test_a_trend_keeps_the_peak_of_a_disturbance_for_a_page_that_opens_later(ioc, site):
    def curves(**query):
        return site.api("live", page="overview", **query)["curves"]

    ioc.put("L1:Sim:Disturbance", 0.8)
    wait_until(lambda: max(each or 0 for each in curves()["LAB:L1:ErrorPast"]["points"]) > 0.5)
    assert "LAB:L1:PastTime" in curves()
    assert "LAB:L1:PastTime" not in curves(since=site.api("live")["time"])  # it never changes
    assert site.request("/api/live?since=then").status == 400


def test_the_metrics_are_the_pvs_and_an_invalid_value_is_in_neither_them_nor_the_page(ioc, site):
    ioc.wait_for("L1:State", "Locked")
    metrics = site.metrics()
    assert metrics["phaseref_link_state", "L1", "Locked"] == 1
    assert metrics["phaseref_link_state", "L1", "Holding"] == 0
    assert abs(metrics["phaseref_link_error_seconds", "L1"]) < 2e-12
    assert metrics["phaseref_link_temperature_celsius", "L1"] == pytest.approx(
        ioc.get("L1:Temp"), abs=1
    )
    assert metrics["phaseref_link_headroom_ratio", "L1"] == pytest.approx(1, abs=0.05)
    assert metrics["phaseref_link_overruns_total", "L1"] <= ioc.get("L1:Overruns")
    trips = metrics["phaseref_link_trips_total", "L1"]

    ioc.put("L1:Sim:Fault", "Disconnect")
    ioc.wait_for("L1:State", "Holding")
    metrics = site.metrics()
    assert metrics["phaseref_link_state", "L1", "Holding"] == 1
    assert metrics["phaseref_link_trips_total", "L1"] == trips + 1
    assert ("phaseref_link_error_seconds", "L1") not in metrics
    assert site.api("live", page="overview")["values"]["LAB:L1:Error"] == ["", "", 3, "COMM"]
    ioc.put("L1:Sim:Fault", "None")
    ioc.wait_for("L1:State", "Locked")


@pytest.mark.parametrize("method", ["PUT", "POST", "PATCH", "DELETE", "OPTIONS"])
def test_only_reading_is_allowed(site, method):
    for path in ("/", "/metrics", "/api/live?page=operator-L1"):
        assert site.request(path, method, body=b"1").status == 405


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost", 200),
        ("LOCALHOST.:9000", 200),  # a tunnel has a port of its own
        ("[::1]:80", 200),
        ("example.org", 403),
        ("localhost.example.org", 403),
        ("127.0.0.1.example.org:8064", 403),
        ("localhost@example.org", 403),
    ],
)
def test_on_loopback_a_foreign_host_is_refused(site, host, status):
    for path in ("/", "/metrics", "/api/layout"):
        assert site.request(path, headers={"Host": host}).status == status


def test_nothing_but_the_pages_own_files_is_served(site):
    for path in ("/static/../routes.py", "/static/..%2Froutes.py", "/static/", "/state.json"):
        assert site.request(path).status == 404
    assert site.api("layout", page="operator-L1", branch="nowhere")["page"] is None
    assert "default-src 'self'" in site.request("/").headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("sent", "statuses"),
    [
        (b"GET /" + b"a" * 9000 + b" HTTP/1.1\r\n\r\n", [b"400"]),
        (b"GET / HTTP/1.1\r\n" + (b"Cookie: " + b"a" * 1000 + b"\r\n") * 33, [b"431"]),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\n", [b"413"]),
        (b"\x16\x03\x01\x02\x00 a browser that tries https\r\n\r\n", [b"400"]),
    ],
    ids=["address", "headers", "body", "not HTTP"],
)
def test_a_large_or_malformed_request_ends_its_connection_and_is_not_logged(
    ioc, site, sent, statuses
):
    with site.connect() as connection:
        connection.sendall(sent)
        assert read_to_end(connection).split()[1:2] == statuses
    assert "ERROR" not in ioc.log


def test_the_cookies_of_other_servers_on_this_host_lock_nobody_out(site):
    assert site.request("/", headers={"Cookie": "jupyter=" + "a" * 20_000}).status == 200


def test_connections_are_limited_and_idle_or_stalled_ones_lock_nobody_out(ioc, site):
    def is_served():
        with suppress(ConnectionError):
            return site.request("/").status == 200

    with ExitStack() as stack:
        stalled = stack.enter_context(site.connect())
        stalled.sendall(GET * 400)
        idle = [stack.enter_context(site.connect()) for _ in range(limits.MOST_CONNECTIONS + 20)]
        wait_until(is_served)
        ioc.run_cycles("L1", 5)
        for connection in idle:
            connection.setblocking(False)
        ended = 0
        for connection in idle:
            with suppress(BlockingIOError):
                read_to_end(connection)
                ended += 1
        assert ended >= 20


def test_a_connection_is_dropped_when_patience_ends(monkeypatch):
    class Transport:
        aborted = False

        def abort(self):
            self.aborted = True

    door, silent, answered, now_s = limits.Door(), Transport(), Transport(), [0.0]
    monkeypatch.setattr(limits, "monotonic", lambda: now_s[0])
    assert door.admit(silent) and door.admit(answered)
    now_s[0] = limits.PATIENCE_S + 1
    door.renew(answered)
    door.sweep()
    assert (silent.aborted, answered.aborted) == (True, False)


def test_a_damaged_history_is_said_to_be_and_the_ioc_stops_cleanly_beside_a_reader(ioc, site):
    ioc.state_dir.joinpath("post-mortems").mkdir(exist_ok=True)
    name = "L1_20200101T000000.000Z.csv"
    ioc.state_dir.joinpath("post-mortems", name).write_text("time_s,utc,note,state\n1,2\n")
    answer = site.request(f"/api/history/trip?name={name}")
    assert answer.status == 503 and f"{name}:2: it has 2 cells" in answer.text
    with site.connect() as reader:
        reader.sendall(GET * 100)
        assert ioc.stop() == 0
    assert ioc.log.rstrip().endswith("Stopped")
