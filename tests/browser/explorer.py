"""The explorer as its user meets it: controls to work, and text to read off the screen."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

READ_SCREEN = """
const all = (root, selector) => [...root.querySelectorAll(selector)];
const text = (root, selector) => root.querySelector(selector)?.innerText ?? "";
return {
  entries: all(document, ".control").map(c => c.querySelector("select, [type=text]").value),
  problem: text(document, "#problem"),
  outputs: all(document, "section").map(section => ({
    heading: text(section, "h2"),
    cautions: text(section, ".cautions"),
    verdict: text(section, ".verdict"),
    text: section.innerText,
    table: all(section, "tr").slice(1).map(row => all(row, "td").map(cell => cell.textContent)),
  })),
};
"""


@dataclass
class Screen:
    """What is in each input's box, any message in place of outputs, and each output by name."""

    entries: list[str]
    problem: str
    outputs: dict[str, dict]


class Explorer:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.driver.find_elements("css selector", selector)

    def control(self, name, selector):
        path = f"//div[@class='control'][starts-with(label/span, '{name}')]"
        return self.driver.find_element("xpath", path).find_element("css selector", selector)

    def box(self, name):
        return self.control(name, "[type=text]")

    def slider(self, name):
        return self.control(name, "[type=range]")

    def type(self, **texts):
        for name, text in texts.items():
            box = self.box(name)
            box.send_keys(Keys.CONTROL, "a")
            box.send_keys(Keys.DELETE, str(text))

    def choose(self, name, level):
        Select(self.control(name, "select")).select_by_visible_text(level)

    def value(self, name):
        return float(self.box(name).get_property("value"))

    def wait_for_address(self):
        """Wait until the address holds the state, which takes a fraction of a second."""
        entries = self.screen().entries

        def is_there(driver):
            pairs = parse_qsl(urlsplit(driver.current_url).fragment, keep_blank_values=True)
            return [text for _, text in pairs] == entries

        WebDriverWait(self.driver, 20, 0.05).until(is_there)

    def wait_for_drawing(self):
        """Wait for the events that are queued, such as that for an edited address."""
        self.driver.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")

    def screen(self):
        seen = self.driver.execute_script(READ_SCREEN)
        outputs = {output["heading"].split()[0].rstrip(":"): output for output in seen["outputs"]}
        return Screen(seen["entries"], seen["problem"], outputs)
