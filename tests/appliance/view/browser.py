"""Headless Chromium, which is kept from the network."""

import os
import shutil
import time

import pytest

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)
MAP_MARGIN, PATIENCE_S = 34, 40
LAPTOP = {"width": 1366, "height": 768, "deviceScaleFactor": 1, "mobile": False}


def start_chromium():
    webdriver = pytest.importorskip("selenium.webdriver", reason="needs selenium")
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (chromium and driver):
        pytest.skip("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in FLAGS.split():
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # it does not start as root otherwise
    browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", LAPTOP)
    return browser


COUNT_PIXELS = """
const [canvas, colour, near] = arguments;
const box = near
  ? [canvas.width / 2 + near[0] - 13, canvas.height / 2 + near[1] - 13, 26, 26]
  : [0, 0, canvas.width, canvas.height];
const { data } = canvas.getContext("2d").getImageData(...box);
let count = 0;
for (let k = 0; k < data.length; k += 4) {
  count += data[k + 3] > 200 && (!colour || colour.every((part, c) => Math.abs(data[k + c] - part) < 3));
}
return count;
"""


def until(holds, describe=lambda: "it never came true"):
    deadline = time.monotonic() + PATIENCE_S
    while not holds():
        assert time.monotonic() < deadline, describe()
        time.sleep(0.05)


class Page:
    def __init__(self, browser):
        self.browser, self.open = browser, browser.get

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def style(self, name, key):
        return self.find(f"#{name}").value_of_css_property(key)

    def pixels(self, name, colour=None, near=None):
        """How many of a canvas's have this colour, or are painted at all. `near` is a `place`."""
        return self.browser.execute_script(COUNT_PIXELS, self.find(f"#{name}"), colour, near)

    def place(self, x, y, zoom=1):
        """A point of the example feeder, in pixels from the centre of the map."""
        scale = zoom * (self.find("#map").size["width"] - 2 * MAP_MARGIN) / 20
        return round((x - 10) * scale), round((2.5 - y) * scale)

    def point(self, x, y):
        from selenium.webdriver import ActionChains

        self.browser.execute_async_script("requestAnimationFrame(arguments[0])")  # what is due gets painted
        return ActionChains(self.browser, duration=0).move_to_element_with_offset(self.find("#map"), x, y)

    def expect(self, name, *texts):
        def written():
            return self.find(f"#{name}").get_property("textContent")

        until(lambda: all(text in written() for text in texts), lambda: f"{texts} not in {written()!r}")
