"""What the web page costs the loops: one link's cycles, while browsers are open on the demo.

python -m benchmarks.web [replayed] [flood] [chromium] [--counts 20] [--seconds 60]
"""

import asyncio
import itertools
import os
import socket
import time
from contextlib import contextmanager, suppress

import aiohttp
import numpy as np

from benchmarks.links import KINDS, monitored_ioc, run_parts
from tests.support.web import Site

LINKS = {"Quiet": "kind: wdm", **{kind: f"kind: {kind}" for kind in KINDS}}
PAGES = ["overview", *(f"{sort}-{kind}" for sort in ("operator", "expert") for kind in KINDS)]
PERIOD_S, EVENTS_PERIOD_S = 0.5, 2.5  # the page's own
VISIT_S = 20


@contextmanager
def measured(what):
    """Yields the site of an IOC with one stalled reader. Then reports on the time in between."""
    with monitored_ioc(LINKS, "--web", 0) as (ioc, process, _):
        site = Site.of(ioc)
        idle_percent = process.cpu_percent(5)

        @contextmanager
        def timing():
            cycles = ioc.monitor("Quiet:Cycles")
            process.cpu_percent()
            yield
            counts, stamps_s = np.transpose([(e.value, e.stamp) for e in cycles.events[1:]])
            offsets_s = stamps_s - 0.1 * counts
            late_ms = 1000 * np.abs(offsets_s - np.median(offsets_s))
            print(
                f"| {what} | {len(late_ms)} | {100 * np.mean(late_ms <= 10):.1f} "
                f"| {np.percentile(late_ms, 99):.1f} | {late_ms.max():.1f} "
                f"| {idle_percent:.0f} | {process.cpu_percent():.0f} | {os.getloadavg()[0]:.1f} |"
            )

        print(
            "| Readers | Cycles | Within 10 % of the period, % | 99th percentile, ms | Worst, ms "
            "| CPU before, % | CPU, % | Load average |\n|---|---|---|---|---|---|---|---|"
        )
        yield site, timing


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


def replay(what, count, pause_s, seconds):
    with measured(f"{count} {what}, and one stalled") as (site, timing), timing():
        browsers = (browse(site, number, pause_s) for number in range(count))
        asyncio.run(for_a_while(seconds, stall(site), *browsers))


def replayed(options):
    """Browsers are on other machines, so only their requests are made here."""
    for count in options.counts:
        replay("browsers' requests", count, PERIOD_S, options.seconds)


def flood(options):
    for count in options.counts:
        replay("scripts that never pause", count, 0, options.seconds)


def chromium(options):
    """Real pages. They draw on the IOC's own machine, so they get the lowest priority."""
    from concurrent.futures import ThreadPoolExecutor

    from tests.support import browser

    for count in options.counts:
        with measured(f"{count} pages in Chromium, and one stalled") as (site, timing):

            def show(site=site, count=count):
                os.nice(19)  # on Linux, of this thread and what it starts
                with browser.chromium() as running, ThreadPoolExecutor() as pool:
                    pages = [browser.new_page(running) for _ in range(count)]
                    for page, name in zip(pages, itertools.cycle(PAGES)):
                        page.goto(f"{site.url}#/{name}", timeout=120_000)
                        page.wait_for_selector(".value", timeout=120_000, state="attached")
                    time.sleep(5)
                    with timing():
                        pool.submit(asyncio.run, for_a_while(options.seconds, stall(site))).result()
                    lost = sum(page.is_visible("#lost") for page in pages)
                    print(f"\n{count - lost} of the {count} pages were live at the end.")

            with ThreadPoolExecutor() as pool:
                pool.submit(show).result()


if __name__ == "__main__":
    run_parts(__doc__, (replayed, chromium, flood), "20", 60.0)
