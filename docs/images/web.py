"""Renews the pictures of the web page, from the demo: python -m docs.images.web"""

import tempfile
from pathlib import Path

from PIL import Image

from tests.support.browser import chromium, new_page
from tests.support.ioc import RunningIoc
from tests.support.web import Site

HERE = Path(__file__).parent


def shoot(page, name):
    page.wait_for_timeout(1500)  # for the trends' next point
    page.screenshot(path=HERE / name)
    Image.open(HERE / name).convert("RGB").quantize(256).save(HERE / name, optimize=True)


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningIoc(Path(folder), "--web", 0, prefix="PHR:") as ioc,
        chromium() as browser,
    ):
        url = Site.of(ioc).url
        ioc.wait_for("IOC:LockedLinks", 4)
        for step in range(1, 9):
            ioc.run_cycles("KEKB", 80)
            ioc.put("KEKB:Sim:Disturbance", 0.8 * min(step, 10 - step))
        ioc.run_cycles("KEKB", 50)
        page = new_page(browser, device_scale_factor=1.5)
        page.goto(f"{url}#/operator-KEKB")
        page.wait_for_selector(".trace")
        shoot(page, "web-link.png")

        ioc.put("KEKB:Sim:Disturbance", 30)
        ioc.run_cycles("KEKB", 50)
        ioc.put("KEKB:Sim:Fault", "NoSignal")
        page = new_page(browser, color_scheme="dark")
        page.goto(f"{url}#/events")
        page.get_by_role("link", name="Post-mortem").first.click()
        page.wait_for_selector(".trace")
        shoot(page, "web-trip.png")


if __name__ == "__main__":
    main()
