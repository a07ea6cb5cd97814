"""The explorer in Chromium and Firefox, used as people use it."""

import os
import random
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains, Keys

import emulator
from emulator.cli import main
from emulator.models.model import surrogate_of
from tests.browser.explorer import Explorer
from tests.export.test_formats import assert_agrees
from tests.kinds import model_of, points_for

INPUTS = ["diameter", "wall", "alloy", "ribs", "load"]
NUMERIC = ["diameter", "wall", "ribs", "load"]
LEVELS = ["stainless steel 304L", "stainless steel 316Ti"]
SCALARS = ["mass", "buckling", "stiffness", "chatter", "version"]
# The elements that stick out of the frames that should hold them.
OVERFLOWING = """
return [...document.querySelectorAll("figure > svg > text")].filter(text => {
  const [inner, outer] = [text, text.parentNode].map(element => element.getBoundingClientRect());
  return inner.left < outer.left - 1 || inner.right > outer.right + 1;
}).map(text => text.textContent);
"""


def assert_reads(text, predicted, name, part):
    """A number on screen is the predicted one, but for its own rounding and the export's error."""
    value = predicted[f"{name}_{part}"]
    last_digit = 10.0 ** Decimal(text).normalize().as_tuple().exponent
    rounding = min(last_digit / 2, 0.005 * abs(value))
    export_error = 0.01 * predicted[f"{name}_sd"] + 1e-5 * abs(value)
    assert abs(float(text) - value) <= rounding + export_error, name


def assert_screens_are_of_predict(screens, results, folder):
    """Each screen has the outputs of `emulator predict` at its inputs, or a message and none."""
    assert all(bool(screen.problem) != bool(screen.outputs) for screen in screens)
    screens = [screen for screen in screens if screen.outputs]
    points = pd.DataFrame([screen.entries for screen in screens], columns=INPUTS)
    points.to_csv(folder / "points.csv", index=False)
    files = [results / "models/gp.npz", folder / "points.csv", "-o", folder / "predicted.csv"]
    assert not main(["predict", *map(str, files)])
    table = pd.read_csv(folder / "predicted.csv").to_dict("records")
    for screen, predicted in zip(screens, table, strict=True):
        for name in SCALARS:
            shown = re.fullmatch(
                r"\w+ = (\S+) .*\((\S+) to (\S+)\)", screen.outputs[name]["heading"]
            )
            for text, part in zip(shown.groups(), ["mean", "lower", "upper"], strict=True):
                assert_reads(text, predicted, name, part)
        sway = screen.outputs["sway"]
        highest, time = re.search(r"highest (\S+) at time = ([\d.]+)", sway["heading"]).groups()
        assert_reads(highest, predicted, f"sway[{round(8 * float(time))}]", "mean")
        for k, (_, mean, _, _) in enumerate(sway["table"]):
            assert_reads(mean, predicted, f"sway[{k}]", "mean")
        is_guess = bool(predicted["outside"]) or predicted["failure"] >= 0.5
        assert ("This is a guess" in sway["cautions"]) == is_guess
        if abs(predicted["buckling_mean"] - 1) > 1e-3:
            is_broken = "buckling <= 1 is broken" in screen.outputs["buckling"]["cautions"]
            assert is_broken == (predicted["buckling_mean"] > 1)


def act_at_random(page, rng):
    """Do one thing that a user might, and end on the explorer."""
    driver = page.driver
    name = rng.choice(NUMERIC)

    def away_and_back():
        driver.find_element("link text", "Back to the report").click()
        driver.back()

    def back_and_forward():
        driver.back()
        driver.forward()

    def drag():
        chain = ActionChains(driver, duration=0).click_and_hold(page.slider(name))
        chain.move_by_offset(rng.randint(-120, 120), 0).release().perform()

    def edit_address():
        driver.get(f"{driver.current_url.split('#')[0]}#{name}={rng.choice(['4', '45', 'x'])}")
        page.wait_for_drawing()

    keys = [Keys.UP, Keys.DOWN, Keys.PAGE_UP, Keys.HOME, Keys.END]
    texts = ["", "0", "-3", "1e", "abc", "1,500", "2.5", "3", "4e1", "1e3"]
    actions = [
        lambda: page.type(**{name: rng.choice(texts)}),
        lambda: page.type(diameter=rng.randint(25, 75), wall=round(rng.uniform(1, 7), 2)),
        lambda: page.box(name).send_keys(rng.choice([*keys, Keys.BACKSPACE, Keys.ENTER, "5"])),
        lambda: page.box(name).send_keys(Keys.CONTROL, "z"),
        lambda: page.slider(name).send_keys(rng.choice(keys)),
        lambda: page.choose("alloy", rng.choice(LEVELS)),
        lambda: rng.choice(page.find(".starts button")).click(),
        lambda: [summary.click() for summary in page.find("summary")],
        drag,
        driver.refresh,
        away_and_back,
        back_and_forward,
        edit_address,
    ]
    rng.choice(actions)()


@pytest.mark.parametrize("seed", os.environ.get("EXPLORER_SEEDS", "1").split())
def test_after_random_actions_the_outputs_are_those_of_predict(page, results, tmp_path, seed):
    rng = random.Random(f"{seed} {page.driver.name}")
    screens = []
    for _ in range(40):
        act_at_random(page, rng)
        screens.append(page.screen())
    assert len({tuple(screen.entries) for screen in screens if screen.outputs}) >= 5
    assert_screens_are_of_predict(screens, results, tmp_path)


def test_a_strut_that_buckles_still_does_after_back_forward_and_reload(page, results, tmp_path):
    page.type(diameter=32, wall=1.6, load=70)
    page.choose("alloy", LEVELS[1])
    page.wait_for_address()
    typed = page.screen()
    assert "The limit buckling <= 1 is broken" in typed.outputs["buckling"]["cautions"]
    page.driver.back()
    assert page.driver.current_url.endswith("report.html")
    page.driver.forward()
    assert page.screen() == typed
    page.driver.refresh()
    assert page.screen() == typed
    assert_screens_are_of_predict([typed], results, tmp_path)


def test_an_entry_that_is_no_value_gives_a_message_and_no_outputs(page):
    for name, text, words in (
        ("load", "0", "load must be above 0"),
        ("wall", "", "wall needs a number"),
        ("diameter", "1,500", "diameter needs a number"),
        ("ribs", "2.5", "ribs needs a whole number"),
    ):
        page.type(**{name: text})
        screen = page.screen()
        assert words in screen.problem
        assert words in page.control(name, ".message").text
        assert not screen.outputs
        page.find(".starts button")[0].click()
    page.type(wall="2.5")
    with_point = page.screen().outputs
    page.type(wall="2,5")
    assert page.screen().outputs == with_point != {}


def test_one_key_press_is_one_step_that_suits_the_range(page):
    page.type(wall=3, ribs=2, load=30)
    page.box("wall").send_keys(Keys.UP)
    page.box("load").send_keys(Keys.DOWN)
    page.slider("ribs").send_keys(Keys.RIGHT)
    assert (page.value("wall"), page.value("ribs")) == (3.05, 3)
    assert 28 < page.value("load") < 30
    page.slider("diameter").send_keys(Keys.END)
    assert page.value("diameter") == 70


def test_failures_and_broken_constraints_are_named_beside_each_value(page):
    for entries, words in (
        ({"diameter": 68, "wall": 5.7}, r"This is a guess.*a run fails here is [5-9]\d%"),
        ({"diameter": 60, "wall": 2}, r"The constraint diameter <= 25 \* wall is broken"),
        ({"diameter": 20, "wall": 3}, "diameter is below its range, which ends at 30"),
    ):
        page.type(**entries)
        assert all(re.search(words, seen["cautions"]) for seen in page.screen().outputs.values())
    page.type(diameter=45, wall=3, load=30)
    assert not any(seen["cautions"] for seen in page.screen().outputs.values())


def test_it_opens_at_the_best_design_with_the_reports_verdicts_and_links_back(page):
    screen = page.screen()
    assert page.find(".starts button")[0].text == "The best design"
    assert screen.outputs["chatter"]["verdict"].startswith("Trust it? No.")
    page.driver.find_element("link text", "Back to the report").click()
    report = page.find("header")[0].text
    assert "diameter = {} mm, wall = {} mm".format(*screen.entries) in report
    for row in page.find(".verdicts tr[class]"):
        name, trust = (row.find_element("class name", cell).text for cell in ("name", "trust"))
        assert screen.outputs[name]["verdict"].startswith(f"Trust it? {trust}.")


def test_a_series_is_drawn_on_its_own_axis_with_values_to_read(page):
    page.find("summary")[0].click()
    page.type(load=40)
    assert [float(row[0]) for row in page.screen().outputs["sway"]["table"]] == [
        k / 8 for k in range(21)
    ]
    ticks = [tick.text for tick in page.find(".wide text[text-anchor=middle]")]
    assert ticks[:4] == ["0", "0.5", "1", "1.5"]
    assert page.find(".wide figcaption")[0].text == "time"


def test_a_curve_that_leaves_the_frame_is_clipped_and_the_point_stays_inside(page):
    page.type(diameter=50, wall=2.1, load=30)
    curves = page.driver.execute_script(
        """return [...document.querySelectorAll(".curve")].map(curve => ({
          heights: [...curve.points].map(point => point.y / curve.parentNode.height.baseVal.value),
          overflow: getComputedStyle(curve.parentNode).overflow}))"""
    )
    leaving = [curve for curve in curves if min(curve["heights"]) < 0]
    assert {curve["overflow"] for curve in leaving} == {"hidden"}
    page.type(diameter=200)
    for figure in page.find(".panels:not(.wide) figure")[:10]:
        dot, frame = (figure.find_element("class name", name).rect for name in ("here", "frame"))
        for start, size in (("x", "width"), ("y", "height")):
            assert -1 <= dot[start] + dot[size] / 2 - frame[start] <= frame[size] + 1


def test_long_levels_large_numbers_and_a_constant_are_written_in_full(page):
    outputs = page.screen().outputs
    assert all(level in outputs["mass"]["text"] for level in LEVELS)
    assert re.match(r"stiffness = \d\.\d+e1[01] ", outputs["stiffness"]["heading"])
    assert outputs["version"]["heading"].startswith("version = 3 ")
    assert not re.search(r"(?i)\bnan\b|undefined", page.find("body")[0].text)
    assert page.driver.execute_script(OVERFLOWING) == []


def test_on_a_phone_every_input_shows_and_only_a_sideways_touch_moves_a_slider(phone):
    def swipe(across, down):
        x, y = run(
            "const box = arguments[0].getBoundingClientRect();"
            " return [box.left + 0.8 * box.width, box.top + box.height / 2]",
            phone.slider("ribs"),
        )
        for step in range(7):
            points = [{"x": x + across * step / 6, "y": y + down * step / 6}]
            touch = {"type": "touchMove" if step else "touchStart", "touchPoints": points}
            phone.driver.execute_cdp_cmd("Input.dispatchTouchEvent", touch)
        lift = {"type": "touchEnd", "touchPoints": []}
        phone.driver.execute_cdp_cmd("Input.dispatchTouchEvent", lift)

    run = phone.driver.execute_script
    assert run("return document.documentElement.scrollWidth") <= 360
    assert run("return form.scrollHeight <= form.clientHeight")
    (summary,) = phone.find("#summary")
    assert "mass = " in summary.text
    assert run("return arguments[0].getBoundingClientRect().bottom", summary) <= 641
    phone.type(ribs=3)
    run("scrollTo(0, 0)")
    swipe(-270, 4)
    assert phone.value("ribs") == 1
    swipe(4, -150)
    assert run("return scrollY") > 0
    assert phone.value("ribs") == 1


@pytest.mark.parametrize("kind", ["mixed", "unthinned", "series"])
def test_an_exported_page_is_whole_and_agrees_with_predict(browser, kind, tmp_path):
    model = model_of(kind)
    model.export(path := tmp_path / "page.html")
    assert not re.search(r"(src|href)=|@import|fetch\(", path.read_text())
    browser.get(path.as_uri())
    X = points_for(model)
    found = browser.execute_script("return arguments[0].map(predict)", X.tolist())
    parts = {name: [p[name] for p in found] for name in ("mean", "sd", "lower", "upper")}
    assert_agrees(model, X, **parts)
    assert all(name in Explorer(browser).find("form")[0].text for name in model.inputs)


def test_the_page_knows_where_runs_fail_as_the_model_does(page, results):
    model = emulator.load(results / "models/gp.npz")
    X = points_for(model, 300)
    failure, is_outside = np.transpose(
        page.driver.execute_script(
            "return arguments[0].map(x => [predict(x).failure[0],"
            " reasonsOutside(x, predict(x)).length > 0])",
            X.tolist(),
        )
    )
    domain = surrogate_of(model).domain
    assert np.ptp(failure) > 0.5
    np.testing.assert_allclose(failure, domain.crash_probability(X), atol=1e-6)
    np.testing.assert_array_equal(is_outside, domain.outside(X))
