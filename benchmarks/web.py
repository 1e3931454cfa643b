"""What the web page costs the loops: one link's cycles, while browsers are open on five links.

python -m benchmarks.web [replayed] [chromium] [--counts 20] [--seconds 60]
"""

import asyncio
import itertools
import os
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import aiohttp
import numpy as np
import psutil

from benchmarks.links import KINDS, QUIET, lateness_ms, monitored_ioc, run_parts
from tests.support import browser
from tests.support.web import Site

LINKS = {"Quiet": QUIET, **{kind: f"kind: {kind}" for kind in KINDS}}
PAGES = ["overview", *(f"{sort}-{kind}" for sort in ("operator", "expert") for kind in KINDS)]
PERIOD_S, EVENTS_PERIOD_S = 0.5, 2.5  # the page's own
VISIT_S = 20
PAUSES_S = {"browsers' requests": PERIOD_S, "scripts that never pause": 0}


@contextmanager
def timing(ioc, readers):
    """Prints a row on the quiet link's cycles, by the server's stamps."""
    process, cycles = psutil.Process(ioc.process.pid), ioc.monitor("Quiet:Cycles")
    testing = ioc.monitor("wdm:Cycles")
    process.cpu_percent()
    yield
    late_ms = lateness_ms(cycles)
    print(
        f"| {readers} | {len(late_ms)} | {100 * np.mean(late_ms <= 10):.1f} "
        f"| {np.percentile(late_ms, 99):.1f} | {late_ms.max():.1f} "
        f"| {100 * np.mean(lateness_ms(testing) <= 10):.1f} "
        f"| {process.cpu_percent():.0f} | {os.getloadavg()[0]:.1f} |",
        flush=True,
    )


@contextmanager
def serving(options):
    """An IOC, first timed without readers: a busy machine makes cycles late by itself."""
    print(
        "| Readers | Cycles | Within 10 % of the period, % | 99th percentile, ms | Worst, ms "
        "| With test moves: within, % | CPU, % of a core | Load average |\n"
        "|---|---|---|---|---|---|---|---|"
    )
    with monitored_ioc(LINKS, "--web", 0) as (ioc, _, _):
        with timing(ioc, "None"):
            time.sleep(options.seconds / 2)
        yield ioc, Site.of(ioc)


async def stall(site):
    """Ask for much and read nothing, and do so again whenever the server hangs up."""
    request = b"GET /api/live?page=expert-star HTTP/1.1\r\nHost: localhost\r\n\r\n"
    loop = asyncio.get_running_loop()
    while True:
        with socket.socket() as connection, suppress(ConnectionError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            connection.setblocking(False)
            await loop.sock_connect(connection, ("127.0.0.1", site.port))
            while True:
                await loop.sock_sendall(connection, request * 20)
                await asyncio.sleep(PERIOD_S)
        await asyncio.sleep(PERIOD_S)


async def browse(site, number, pause_s):
    """The requests of a browser that opens another page every VISIT_S."""
    async with aiohttp.ClientSession(site.url, raise_for_status=True) as session:

        async def get(path, **query):
            async with session.get(path, params=query) as response:
                return await response.json(content_type=None) if "api" in path else None

        await asyncio.sleep(number * 0.137)
        for page in itertools.islice(itertools.cycle(PAGES), number, None):
            await get("api/layout", page=page)
            await get("metrics")
            since = ""
            for beat in range(round(VISIT_S / PERIOD_S)):
                since = (await get("api/live", page=page, since=since))["time"]
                if beat % round(EVENTS_PERIOD_S / PERIOD_S) == 0:
                    await get("api/history/events", link=page.partition("-")[2], most=6)
                await asyncio.sleep(pause_s)


async def for_a_while(seconds, *jobs):
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(*jobs), seconds)


def replayed(options):
    """Browsers are on other machines, so only their requests are made here."""
    with serving(options) as (ioc, site):
        for count, (what, pause_s) in itertools.product(options.counts, PAUSES_S.items()):
            browsers = (browse(site, number, pause_s) for number in range(count))
            with timing(ioc, f"{count} {what}, and one stalled"):
                asyncio.run(for_a_while(options.seconds, stall(site), *browsers))


def chromium(options):
    """Real pages. They are drawn on the IOC's own machine, so they get the lowest priority."""

    def show(count):
        os.nice(19)  # on Linux, of this thread and of what it starts
        with browser.chromium() as running:
            pages = [browser.new_page(running) for _ in range(count)]
            for page, name in zip(pages, itertools.cycle(PAGES)):
                page.goto(f"{site.url}#/{name}", timeout=120_000)
                page.wait_for_selector(".value", timeout=120_000, state="attached")
            with timing(ioc, f"{count} pages in Chromium, and one stalled"):
                threads.submit(asyncio.run, for_a_while(options.seconds, stall(site))).result()
            return sum(page.is_hidden("#lost") for page in pages)

    with serving(options) as (ioc, site), ThreadPoolExecutor() as threads:
        live = [threads.submit(show, count).result() for count in options.counts]
    print(f"\nPages that were live at the end: {', '.join(map(str, live))}")


if __name__ == "__main__":
    run_parts(__doc__, (replayed, chromium), "20", 60.0)
