"""Drives the controller's web page in headless Chromium, with the mouse and keys of a user."""

import json
import os
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.by import By

from support import eventually

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]

# d3 keeps each element's node or link in __data__.
NODES = """return [...document.querySelectorAll('.node')].map(node => {
    const {x, y, width} = node.getBoundingClientRect();
    return {name: node.__data__.name, x: x + width / 2, y: y + width / 2, width,
            fill: getComputedStyle(node).fill};
})"""
LINKS = """return [...document.querySelectorAll(arguments[0])].map(
    link => link.__data__.key.split('\\n').sort().join(' '))"""
POINT_ON_LINK = """
    const link = [...document.querySelectorAll('.link')].find(
        link => link.__data__.key.split('\\n').sort().join(' ') == arguments[0]);
    const path = link.firstChild;
    for (let part = 0.5; part < 1; part += 0.02) {
        const {x, y} = path.getPointAtLength(part * path.getTotalLength())
            .matrixTransform(path.getScreenCTM());
        const point = [Math.round(x), Math.round(y)];
        if (link.contains(document.elementFromPoint(...point))) return point;
    }"""


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")),
                                       options=options)
        self.run = self.driver.execute_script
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": 1360, "height": 720, "deviceScaleFactor": 1, "mobile": False})

    def leave(self):
        """Also forgets what has been logged."""
        self.driver.get("about:blank")
        self.set_scheme("light")
        self.errors()
        self.requests()

    def open(self, url, n_nodes):
        self.driver.get(url)
        eventually(lambda: len(self.nodes()) == n_nodes, f"{n_nodes} nodes")

    def set_scheme(self, scheme):
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def errors(self):
        """The console's, since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] == "SEVERE"]

    def requests(self):
        """The URLs asked for since the last call."""
        events = [json.loads(entry["message"])["message"]
                  for entry in self.driver.get_log("performance")]
        return [event["params"]["request"]["url"] for event in events
                if event["method"] == "Network.requestWillBeSent"]

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of those that are shown."""
        return self.run("""return [...document.querySelectorAll(arguments[0])]
            .filter(each => each.checkVisibility())
            .map(each => each.innerText ?? each.textContent)""", selector)

    def rows(self, selector):
        return [text.split("\t") for text in self.texts(f"{selector} tbody tr")]

    def shows(self, selector, *words):
        eventually(lambda: all(word in "\n".join(self.texts(selector)) for word in words),
                   f"{words} in {selector}")

    def style(self, selector, name):
        return self.find(selector).value_of_css_property(name)

    def nodes(self):
        return {node["name"]: node for node in self.run(NODES)}

    def links(self, selector=".link"):
        """As texts such as "s1:1 s5:3", with the ends and the list sorted."""
        return sorted(self.run(LINKS, selector))

    def click(self, selector, text=""):
        eventually(lambda: [each for each in self.driver.find_elements(By.CSS_SELECTOR, selector)
                            if each.is_displayed() and each.text.startswith(text)])[0].click()

    def click_at(self, x, y):
        actions = ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(round(x), round(y)).click()
        actions.perform()

    def click_nodes(self, *names):
        for name in names:
            node = self.nodes()[name]
            self.click_at(node["x"], node["y"])

    def click_link(self, link):
        self.click_at(*self.run(POINT_ON_LINK, link))

    def drag(self, x, y):
        ActionChains(self.driver, duration=0).drag_and_drop_by_offset(
            self.find("#map"), x, y).perform()

    def enter(self, selector, text):
        self.find(selector).clear()
        self.find(selector).send_keys(text + Keys.ENTER)
