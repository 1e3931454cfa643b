"""An instrument's PVs."""

import re
from pathlib import Path

from drivers.emulators import Fault, RsNrp, SteadySensor, TcpServer
from drivers.roles import Role
from ioc.app.instruments import instrument_signals
from ioc.links.signals import Quality
from tests.support.emulated import in_event_loop
from tests.support.racks import eventually, failure_of, one_device

TEMPLATE = Path(__file__).parents[2] / "db/instrument.template"


@in_event_loop
async def test_the_signals_follow_an_outage_and_show_nothing_stale_as_good():
    server = TcpServer(RsNrp(SteadySensor()))
    async with one_device(server, "rs-nrp", Role.POWER_METER) as (meter, instruments):
        signals = instrument_signals(instruments, "box")
        assert set(signals.by_name) == set(re.findall(r'bind, "(\w+)"', TEMPLATE.read_text()))
        assert (signals["connected"].value, signals["identity"].good) == (False, False)

        await meter.read()
        assert signals["identity"].value.startswith("ROHDE&SCHWARZ,NRP")
        await server.inject(Fault.RUBBISH, times=1)
        await failure_of(meter.read())
        assert (signals["connected"].value, signals["errors"].value) == (False, 1)
        assert signals["latency_ms"].quality is signals["identity"].quality is Quality.GARBLED

        await eventually(meter.read)
        assert signals["connected"].value
        assert signals["latency_ms"].good
        assert "FETC?" in signals["last_error"].value
