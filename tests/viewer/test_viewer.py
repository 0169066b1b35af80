"""The viewer: its server by plain requests, and its page in a real browser."""

import http.client
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import time
from base64 import b64decode
from contextlib import contextmanager, suppress
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from playwright.sync_api import Error as PlaywrightError
from playwright.sync_api import expect, sync_playwright

import schelling_gpu as sg
from schelling_gpu import UserError
from schelling_gpu.plots import style
from schelling_gpu.store.files import digest_of
from tests.helpers import COMMAND, census_town, cli, interrupted_sweep, process, scattered_town, sweep

PATIENCE = 60  # seconds. The engine may have to compile first.
SWEEP = {"f1": "0:1/2:1/8", "f2": "0:1/2:1/8", "size": 16, "density": 0.9, "steps": 40, "snapshot_every": 10, "seed": 1}
HOSTILE = "<img src onerror&#61x>"


class Server:
    def __init__(self, running):
        self.running = running
        self.address = re.search(r"http\S+", running.stdout.readline())[0]
        self.port, self.token = urlsplit(self.address).port, urlsplit(self.address).query

    def fetch(self, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        headers |= {"Content-Type": "application/x-www-form-urlencoded"}
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read()

    def ask(self, request, **fields):
        """`fields` make it a change."""
        _, body = self.fetch(
            f"/api/{request}{'&' if '?' in request else '?'}{self.token}", urlencode(fields) if fields else None
        )
        end = 4 + int.from_bytes(body[:4], "little")
        return json.loads(body[4:end]) | {"content": body[end:]}

    def grid(self):
        return np.loadtxt(self.ask("grid")["content"].decode().splitlines(), int, delimiter=",")


@contextmanager
def viewing(*words):
    with subprocess.Popen(
        [*COMMAND, "view", "--no-browser", *map(str, words)], stdout=subprocess.PIPE, text=True
    ) as running:
        try:
            yield Server(running)
        finally:
            running.kill()


def assert_lines_repeat(python, command, grid):
    exec(python, names := {})
    np.testing.assert_array_equal(names["model"].color, grid)
    view, *of_a_sweep = (shlex.split(line)[1:] for line in command.splitlines())
    cli(*view, "-o", "repeated.csv", "--overwrite")
    np.testing.assert_array_equal(np.loadtxt("repeated.csv", int, delimiter=","), grid)
    for words in of_a_sweep:
        cli(*words, "--overwrite")
        np.testing.assert_array_equal(sg.load("run.h5")["color"][0, -1, -1], grid)


def test_only_the_printed_address_is_answered_and_ctrl_c_ends_it():
    with viewing("--size", 12) as server:
        page, port = f"/?{server.token}", server.port
        assert (
            server.fetch(page)[0] == server.fetch(page, Host="localhost:8080", Origin="http://localhost:8080")[0] == 200
        )
        refused = [
            *(
                server.fetch(path)
                for path in ("/", "/?token=", f"{page}x", "/?token=%ff", "/live.js", "/api/details", "/nothing")
            ),
            server.fetch("/api/step", ""),
            server.fetch(page, Host=f"other.test:{port}"),
            server.fetch(page, Host=f"127.0.0.1:{port}.other.test"),
            *(
                server.fetch(f"/api/step?{server.token}", "", Origin=origin)
                for origin in ("http://other.test", "null", "http://127.0.0.1:1")
            ),
        ]
        assert {status for status, _ in refused} == {403} and server.ask("details")["step"] == 0
        assert server.fetch(f"/..%2Fserver.py?{server.token}")[0] == 404
        assert server.fetch(f"/api/set?{server.token}", "value=" + "1" * 10**5)[0] == 413
        listening = [
            line.split()[1] for line in Path("/proc/net/tcp").read_text().splitlines() if line.split()[3] == "0A"
        ]
        assert [address for address in listening if address.endswith(f":{port:04X}")] == [f"0100007F:{port:04X}"]

        Path("grid.csv").write_text("1,2,0\n" * 3)
        for name in ("initial", "mask", "utility", "city", "design", "initial_thresholds", "output"):
            assert "not on offer" in server.ask("set", name=name, value="grid.csv")["problem"]
        assert "2,048" in server.ask("set", name="size", value=10**5)["problem"]
        assert "several values" in server.ask("set", name="f1", value="0:1:1/4")["problem"]
        assert f"port {port} is in use" in process("view", "--port", port).stderr

        server.ask("speed", value="all")
        server.ask("run", now=1)
        server.running.send_signal(signal.SIGINT)
        assert server.running.wait(5) == 130
    with socket.create_server(("127.0.0.1", port)):
        pass


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--tolerance", 5], "out of range"),
        (["--change", "5:size=9"], "at step 5: size is settled"),
        (["--change", "tolerance"], "no change at a step"),
        (["a.h5", "--tolerance", 0], "Add --point"),
        (["--point", 1], "Give its file"),
    ],
)
def test_bad_options_are_refused_before_it_serves(words, message):
    with pytest.raises(UserError, match=message):
        cli("view", *words, "-o", "a.csv")


def test_the_lines_that_it_shows_repeat_any_history():
    with viewing(
        "--groups", "old=2,new one=1", "--tolerance", "1/3", "--size", 14, "--density", 0.8, "--replica", 1
    ) as server:

        def check():
            details = server.ask("details")
            assert_lines_repeat(details["python"], details["command"], server.grid())
            return details

        def change(*pairs, steps=0):
            for name, value in pairs:
                assert "problem" not in server.ask("set", name=name, value=value)
            for _ in range(steps):
                server.ask("step", now=1)

        change(("move_rate", "0.3"), steps=2)
        assert "schelling-gpu sweep" in check()["command"]
        change(("way", "two subgroups"), ("f1", "0"), ("f2", "1"), ("f2", "1/2"), ("window", "diamond"), steps=2)
        change(("way", "by group"), ("f_new_one", "1/4"), steps=1)
        change(("way", "with weights"), ("way", "one for all"))
        details = check()
        assert details["changes"] == [2, 4, 5] and ".set(tolerance='12/24')" in details["python"]

        Path("scenario.toml").write_bytes(server.ask("spec")["content"])
        scenario = sg.load(sweep("scenario.h5", "scenario.toml", replicas=2))
        np.testing.assert_array_equal(scenario["color"].sel(point=0, replica=1, snapshot_step=5), server.grid())
        assert scenario["snapshot_step"].values.tolist() == [0, 2, 4, 5, 10] and scenario["tolerance_at_5"] == 0.5
        Path("onward.toml").write_bytes(server.ask("onward")["content"])
        onward = sg.load(sweep(spec="onward.toml", steps=1, replicas=1))
        np.testing.assert_array_equal(onward["color"][0, 0, 0], server.grid())
        assert (onward["window"].item(), onward["move_rate"].item(), onward["thresholds"].item()) == (
            "diamond",
            0.3,
            0.5,
        )
        change(("size", "10"), ("seed", "7"), steps=1)
        assert check()["changes"] == [] and server.grid().shape == (10, 10)
        shown = shlex.split(details["command"].splitlines()[0])[2:]
    with viewing(*shown) as server:
        while server.ask("details")["step"] < 5:
            time.sleep(0.05)
        assert server.ask("details")["changes"] == details["changes"]
        assert_lines_repeat(details["python"], details["command"], server.grid())
        server.ask("set", name="tolerance", value="1/24")
        server.ask("step", now=1)
        assert check()["changes"] == [2, 4, 5]


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("The tests of the viewer's page need Chromium.")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """It must have no error in its console, and ask for nothing from elsewhere."""
    with browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on(
            "request",
            lambda request: urlsplit(request.url).hostname in (None, "127.0.0.1") or faults.append(request.url),
        )
        yield page
    assert not faults


@contextmanager
def opened(page, *words):
    with viewing(*words) as server:
        page.goto(server.address)
        yield server
        unlabelled = (
            "[...document.querySelectorAll('input, select')].filter((one) => !one.labels.length && !one.ariaLabel)"
        )
        assert not page.evaluate(f"{unlabelled}.length")
        assert (
            page.evaluate("[document.body.scrollWidth <= innerWidth, document.body.scrollHeight <= innerHeight]")
            == [True] * 2
        )
        page.goto("about:blank")


def until(page, holds):
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline
        page.wait_for_timeout(50)


def on_canvas(page, canvas):
    """Its colors as the numbers of a grid."""
    address = page.locator(canvas).evaluate("(one) => one.toDataURL()")
    pixels = np.asarray(Image.open(BytesIO(b64decode(address.split(",")[1]))).convert("RGB"))
    palette = 255 * np.array([to_rgb(color) for color in (style.WHITE, *style.GROUP_COLORS)])
    return abs(pixels[:, :, None] - palette).sum(axis=-1).argmin(axis=-1)


def step_shown(page):
    return int(re.sub(r"\D", "", page.locator("#time").inner_text()) or -1)


def pause(page, server):
    page.get_by_role("button", name="Pause").click()
    until(page, lambda: not server.ask("frame").get("running") and server.ask("details")["step"] == step_shown(page))
    expect(page.locator("#python")).to_have_text(server.ask("details")["python"])


def test_running_dragging_and_saving(page):
    with opened(page, "--tolerance", "8/24", "--size", 20, "--density", 0.9, "--seed", 1) as server:
        expect(page.locator("#time")).to_have_text("Step 0")
        model = sg.Model(tolerance="8/24", size=20, density=0.9, seed=1)
        np.testing.assert_array_equal(on_canvas(page, "#city"), model.color)
        page.get_by_role("button", name="Step").press("Enter")
        expect(page.locator("#time")).to_have_text("Step 1")
        np.testing.assert_array_equal(on_canvas(page, "#city"), model.step().color)

        box, (row, column) = page.locator("#city").bounding_box(), np.argwhere(model.color[2:-2, 2:-2] == 2)[0] + 2
        side = min(box["width"], box["height"])
        page.mouse.move(
            box["x"] + (box["width"] - side) / 2 + side * (column + 0.5) / 20, box["y"] + side * (row + 0.5) / 20
        )
        window = model.color[row - 2 : row + 3, column - 2 : column + 3]
        friends, neighbors = (window == 2).sum() - 1, (window > 0).sum() - 1
        utility = min(1, 3 * friends / neighbors)
        words = f"green, threshold 8/24, {friends} friends among {neighbors} neighbors, utility {utility:.2f}"
        expect(page.locator("#agent")).to_have_text(f"Row {row}, column {column}: {words}")
        page.locator("#city").press("ArrowDown")
        expect(page.locator("#agent")).to_contain_text(f"Row {row + 1}, column {column}:")

        page.get_by_role("button", name="Run").click()
        for folded in ("The rule:", "Repeat this run"):
            page.locator("summary", has_text=folded).click()
        slider = page.get_by_label("friends wanted slider")
        box = slider.bounding_box()
        slider.hover(position={"x": box["width"] / 3, "y": box["height"] / 2})
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"], steps=6)
        page.mouse.up()
        until(page, lambda: server.ask("details")["change_labels"] == ["friends wanted 12/24"])
        page.get_by_label("move rate slider").press("ArrowRight")
        expect(page.locator("#python")).to_contain_text(re.compile(r"tolerance='12/24'.*move_rate='0.02'", re.S))
        page.get_by_label("candidates").fill("many")
        page.get_by_label("candidates").press("Enter")
        expect(page.locator("#option-candidates-message")).to_contain_text("candidates: 'many' is not a number")
        step = step_shown(page)
        until(page, lambda: step_shown(page) > step + 3)
        pause(page, server)
        grid = on_canvas(page, "#city")
        assert_lines_repeat(page.locator("#python").inner_text(), page.locator("#command").inner_text(), grid)

        for button, name in (
            ("Save picture", "a.png"),
            ("Save grid", "grid.csv"),
            ("Save a sweep from here", "b.toml"),
        ):
            with page.expect_download() as download:
                page.get_by_role("button", name=button).click()
            download.value.save_as(name)
        assert Image.open("a.png").size == (1200, 1200)
        np.testing.assert_array_equal(sg.Model(initial="grid.csv", tolerance=0).color, grid)
        for layer, legend in (("partition", "integrated"), ("entropy", "1 bit")):
            page.get_by_label("Show").first.select_option(layer)
            expect(page.locator("#legend")).to_contain_text(legend)
        page.get_by_role("button", name="Reset").click()
        expect(page.locator("#python")).to_contain_text(re.compile(r"Model\(tolerance='12/24'.*\)\nmodel.step\(0\)"))


def test_the_usual_lesson(page):
    def curve(title):
        return page.evaluate("byId('live-curves').data")[["Like share", "Dissatisfied agents"].index(title)]["y"]

    def marked():
        address = page.locator("#crosses").evaluate("(one) => one.toDataURL()")
        alpha = np.asarray(Image.open(BytesIO(b64decode(address.split(",")[1]))).convert("RGBA"))[..., 3]
        side = len(alpha) // 51
        return alpha[side // 2 :: side, side // 2 :: side] > 0 if side else None

    with opened(page, "--seed", 1, "--palette", "navy,gold") as server:
        expect(page.locator("#time")).to_have_text("Step 0")
        page.get_by_label("Model", exact=True).select_option("netlogo")
        expect(page.locator("#explanation")).to_contain_text("moves to a random vacancy")
        sliders = page.locator("#live input[type=range]:visible")
        expect(sliders).to_have_count(4)  # friends, density, groups and speed
        assert server.ask("frame")["colors"] == ["#ffffff", "#000080", "#ffd700"]

        color = sg.Model(model="netlogo", seed=1).color
        near = [np.roll(color, shift, (0, 1)) for shift in np.ndindex(3, 3)]
        near = np.roll(near, (-1, -1), (1, 2))
        dissatisfied = (color > 0) & ((near == color).sum(axis=0) - 1 < 0.3 * ((near > 0).sum(axis=0) - 1))
        until(page, lambda: np.array_equal(marked(), dissatisfied))
        until(page, lambda: curve("Dissatisfied agents") == [round(dissatisfied.sum() / (color > 0).sum(), 5)])

        for name, start in (("friends wanted", "0.3"), ("density", "0.95")):
            field = page.get_by_label(name, exact=True)
            page.get_by_label(f"{name} slider").press("ArrowRight")
            expect(field).not_to_have_value(start)
            page.get_by_label(f"{name} slider").press("ArrowLeft")
            expect(field).to_have_value(start)
        until(page, lambda: np.array_equal(server.grid(), color) and "0.3" in server.ask("details")["command"])

        page.get_by_role("button", name="Run").click()
        expect(page.locator("#counts")).to_contain_text("0 dissatisfied. Nobody can move any more")
        expect(page.get_by_role("button", name="Run")).to_be_visible()
        stalled = server.ask("details")["step"]
        assert stalled < 40 and not server.ask("frame")["running"] and server.ask("frame")["speed"] == 3
        like_share = sg.Model(model="netlogo", seed=1).step(stalled).measure()["like_share"]
        expect(page.locator("#meanings")).to_contain_text(f"Like share: {like_share:.0%}")
        page.get_by_label("friends wanted slider").press("End")
        expect(page.locator("#live-curves")).to_contain_text(f"{stalled}: friends wanted 1")
        layout = page.evaluate("byId('live-curves').layout")
        assert layout["xaxis"]["type"] == "linear" and layout["xaxis"]["range"][1] > stalled
        page.get_by_label("Logarithmic time").first.check()
        until(page, lambda: page.evaluate("byId('live-curves').layout.xaxis.type") == "log")

        page.locator("summary", has_text="The rule:").click()
        expect(page.get_by_label("temperature")).to_be_hidden()
        expect(page.get_by_label("candidates")).to_be_hidden()
        page.get_by_label("choice", exact=True).select_option("logit")
        expect(page.get_by_label("temperature")).to_be_visible()
        page.get_by_role("button", name="New start").click()
        expect(page.locator("#time")).to_have_text("Step 0")
        assert (server.grid() != color).any()

        page.set_viewport_size({"width": 390, "height": 700})
        page.evaluate("scrollTo(0, 0)")
        for shown in (page.get_by_role("button", name="Run"), page.locator("#city")):
            expect(shown).to_be_in_viewport(ratio=1)
        until(page, lambda: page.evaluate("document.body.scrollWidth <= innerWidth"))
        page.set_viewport_size({"width": 1280, "height": 720})


def test_a_census_city_beside_its_run(page):
    city = census_town(keep="rich", neighbors=8)
    city.save("town.h5")
    homes = "--income", 9, "--price", "rich", "--value", "poor=1", "--reach", "1km", "--attitude", "poor:new=1/2"
    with opened(page, "town.h5", "--tolerance", 0.5, "--seed", 1, *homes) as server:
        expect(page.locator("#meanings")).to_contain_text(f"observed {sg.measure(city.color, city=city)['theil']:.2f}")
        expect(page.get_by_label("Mark the dissatisfied")).not_to_be_checked()
        until(page, lambda: len(page.evaluate("byId('live-curves').data ?? []")) == 3)
        page.get_by_label("Draw Like share").check()
        until(page, lambda: len(page.evaluate("byId('live-curves').data")) == 4)
        assert min(page.locator("#observed").bounding_box()[side] for side in ("width", "height")) > 380

        def shows(canvas, colors):
            shown = on_canvas(page, canvas)
            homes = np.frombuffer(server.ask(f"map?pixels={max(shown.shape)}")["content"], "<i4")
            return homes.size == shown.size and (shown.ravel() == colors[homes])[homes >= 0].all()

        until(page, lambda: shows("#observed", city.color) and shows("#city", server.grid()))
        whole, start = on_canvas(page, "#observed"), server.grid()
        page.get_by_role("button", name="Step").click()
        until(page, lambda: (server.grid() != start).any() and shows("#city", server.grid()))
        np.testing.assert_array_equal(on_canvas(page, "#observed"), whole)
        page.get_by_label("Zoom in").click()
        until(page, lambda: (on_canvas(page, "#observed") != whole).any())

        pixels = [np.frombuffer(server.ask(f"map?zoom={zoom}")["content"], "<i4") for zoom in (1, 2)]
        assert all((one == -2).any() for one in pixels)  # the outlines
        east, north = city.places[np.unique(pixels[1][pixels[1] >= 0])].T - city.places.min(axis=0)[:, None]
        assert east.max() < 1250 and north.min() > 950  # the upper left quarter of 2,400 by 2,000 m

        page.get_by_label("Show").first.select_option("closed_poor")
        expect(page.locator("#legend")).to_contain_text("too dear")
        dear = int(np.flatnonzero((city.people[city.area, 1] == 15) & (server.grid() > 0))[0])
        assert "price 15 at an income of 9, and so the home is too dear" in server.ask(f"agent?cell={dear}")["text"]
        assert "only on the command line" in server.ask("set", name="home_value_poor", value="town.h5")["problem"]
        assert "problem" not in server.ask("set", name="model", value="netlogo")
        assert (np.bincount(city.area, server.grid() == 3) == city.people[:, 2]).all()
        values = {control["name"]: control["value"] for control in server.ask("details")["controls"]}
        assert values["density"] == f"{(city.color > 0).mean():.4g}" and values["price"] == "rich"
        for name, value in (("income", "12"), ("attitude_poor_new", "1"), ("reach", "500m")):
            assert "problem" not in server.ask("set", name=name, value=value)
        server.ask("step", now=1)
        details = server.ask("details")
        assert_lines_repeat(details["python"], details["command"], server.grid())


def test_a_model_keeps_the_homes_of_the_command_line_whose_controls_come_first(page):
    np.savetxt("price.csv", np.indices((12, 12)).sum(axis=0) / 10)
    homes = "--size 12 --density 0.6 --groups poor,rich --income poor=1.5 --income rich=3 --price price.csv"
    with opened(page, *homes.split(), "--tolerance", 0.3, "--seed", 1) as server:
        menu = page.get_by_label("Model", exact=True)
        menu.select_option("mesa")
        expect(page.locator("#explanation")).to_contain_text(re.compile("random vacancy.*1.5 for poor, 3 for rich"))
        expect(page.get_by_label("income, poor slider")).to_be_in_viewport(ratio=1)
        page.locator("summary", has_text="Prices, distance").click()
        for name in ("decay", "turnover", "growth", "price feedback"):
            page.get_by_label(f"{name} slider").press("ArrowRight")
        page.get_by_label("reach").fill("4")
        page.get_by_label("reach").press("Enter")
        expect(page.locator("#explanation")).to_contain_text(re.compile("mean income.*4 cells.*Nearer.*replace.*grow"))
        server.ask("step", now=1)
        details = server.ask("details")
        assert "--price price.csv" in details["command"]
        assert_lines_repeat(details["python"], details["command"], server.grid())


def test_a_refused_model_leaves_the_menu_and_marks_lie_above_the_chart(page):
    np.savetxt("start.csv", np.arange(16).reshape(4, 4) % 3, "%d")
    with opened(page, "--initial", "start.csv", "--model", "mesa", "--metric-radius", 1, "--seed", 1) as server:
        menu = page.get_by_label("Model", exact=True)
        menu.select_option("one threshold")  # Its window is wider than this torus.
        expect(page.locator("#model-message")).to_contain_text("would count cells twice")
        expect(menu).to_have_value("mesa")
        for value in ("1/8", "2/8", "3/8"):
            server.ask("step", now=1)
            server.ask("set", name="tolerance", value=value)
        marks = page.locator("#live-curves .annotation")
        expect(marks).to_have_count(3)
        boxes = sorted((mark.bounding_box() for mark in marks.all()), key=lambda box: box["y"])
        boxes.append(page.locator("#live-curves .nsewdrag").bounding_box())
        assert all(upper["y"] + upper["height"] <= lower["y"] + 3 for upper, lower in pairwise(boxes))


def test_an_update_has_a_curve_for_its_record_and_a_slider_for_its_parameter(page):
    Path("rules.py").write_text("def twice(state, rate):\n    state.record(doubled=2 * rate)\n")
    with opened(page, "--update", "rules.py:twice", "--parameters", "rate=0.2", "--size", 10) as server:
        page.get_by_label("rate slider", exact=True).press("End")
        expect(page.get_by_label("rate", exact=True)).to_have_value("0.5")
        until(page, lambda: "rate=0.5" in server.ask("details")["command"])
        page.get_by_role("button", name="Step").click()
        expect(page.locator("#meanings")).to_contain_text("doubled: 1 ")
        assert "not on offer" in server.ask("set", name="update", value="rules.py:twice")["problem"]


def test_an_agents_score_and_its_parts():
    np.savetxt("value.csv", np.full((3, 3), 0.25) + np.eye(3) / 2)
    np.savetxt("start.csv", [[1, 2, 0], [1, 0, 0], [0, 0, 0]], "%d")
    rule = "--edges bounded --radius 1 --tolerance 1 --attitude blue:green=1/2 --value value.csv --value-weight 2"
    with viewing("--initial", "start.csv", *rule.split()) as server:
        words = "1.5 friends among 2 neighbors, utility 0.75, value 0.75 at a weight of 2, score 2.25"
        assert server.ask("agent?cell=0")["text"].endswith(words)


def test_a_triangle_is_mirrored_and_old_thumbnails_are_pale(page):
    sweep(**SWEEP, triangle=True, replicas=2)
    with opened(page, "a.h5"):
        expect(page.locator("#diagram .heatmaplayer image")).to_have_count(1)
        texts = page.evaluate("byId('diagram').data[0].text")
        assert texts[3][1].startswith("f1 = 1/8, f2 = 3/8") and texts[1][3].startswith("f1 = 3/8, f2 = 1/8")
        pale, held = page.locator("#thumbnails [aria-busy=true]"), []
        expect(page.locator("#thumbnails button")).to_have_count(2)
        expect(pale).to_have_count(0)
        page.route("**/api/snapshot?*", lambda route: held.append(route))
        page.get_by_label("Point", exact=True).fill("3")
        page.get_by_label("Point", exact=True).press("Enter")
        expect(pale).to_have_count(2)
        until(page, lambda: held)
        page.unroute("**/api/snapshot?*")
        with suppress(PlaywrightError):  # taking the route away may have let it go on
            held[0].continue_()
        expect(pale).to_have_count(0)


def test_a_city_is_a_map_and_names_stay_text(page):
    scattered_town(300, 6).save("town.h5")
    sweep(
        city="town.h5", groups=[HOSTILE, "b"], tolerance=0.3, f_group={HOSTILE: "0, 0.5"}, steps=5, replicas=1, seed=1
    )
    with opened(page, "a.h5"):
        expect(page.locator("#snapshot-legend")).to_contain_text(HOSTILE)
        expect(page.locator("#diagram")).to_contain_text("f_<img_src_onerror&#61x>")
        page.get_by_role("button", name="Replay live").click()
        expect(page.locator("#legend")).to_contain_text(HOSTILE)
        assert max(on_canvas(page, "#city").shape) > 800 and not page.locator("img").count()
        page.locator("#city").press("ArrowRight")
        expect(page.locator("#agent")).to_contain_text("Home 0:")
        with page.expect_download() as download:
            page.get_by_role("button", name="Save as a sweep").click()
        download.value.save_as("elsewhere/onward.toml")
    assert process("sweep", "elsewhere/onward.toml", "--steps", 1, "--replicas", 1, "-o", "b.h5").returncode == 0
    np.testing.assert_array_equal(sg.load("b.h5")["color"][0, 0, 0], sg.load("a.h5")["color"][0, 0, 0])


def test_clicking_through_a_result_that_grows(page):
    interrupted_sweep(**SWEEP, replicas=2)
    with opened(page, "a.h5") as server:
        expect(page.locator("#status")).to_contain_text("50 replicas so far")
        sweep(**SWEEP, replicas=2)
        data = sg.load(sweep(extend=True, replicas=3))
        digest = digest_of(Path("a.h5"))
        expect(page.locator("#status")).to_have_text("a.h5: 75 replicas.")

        page.get_by_label("Index").select_option("clusters")
        expect(page.locator("#diagram")).to_contain_text("Clusters")
        means = sg.unstack(sg.measure(data, quiet=True))["clusters"][..., -1].mean("replica")
        np.testing.assert_allclose(page.evaluate("byId('diagram').data[0].z"), means.T, atol=1e-4)
        box = page.locator("#diagram .nsewdrag").bounding_box()
        page.mouse.click(box["x"] + 0.3 * box["width"], box["y"] + 0.1 * box["height"], delay=100)
        expect(page.locator("#point-label")).to_have_text("f1 = 1/8, f2 = 4/8")
        page.get_by_role("button", name="Replica 2").click()
        page.get_by_label("Snapshot").press("ArrowLeft")
        expect(page.locator("#snapshot-text")).to_have_text("step 30")
        stored = sg.select(data, f1="1/8", f2="1/2")["color"].sel(replica=2)
        until(page, lambda: np.array_equal(on_canvas(page, "#snapshot-canvas"), stored.sel(snapshot_step=30)))
        page.get_by_label("As", exact=True).select_option("curves")
        expect(page.locator("#diagram .legend .traces")).to_have_count(5)

        page.get_by_role("button", name="Branch here").click()
        expect(page.locator("#time")).to_have_text("Step 30")
        np.testing.assert_array_equal(on_canvas(page, "#city"), stored.sel(snapshot_step=30))
        page.get_by_role("button", name="Run").click()
        page.locator("summary", has_text="Repeat this run").click()
        until(page, lambda: step_shown(page) > 32)
        pause(page, server)
        assert_lines_repeat(
            page.locator("#python").inner_text(), page.locator("#command").inner_text(), on_canvas(page, "#city")
        )
        page.get_by_role("button", name="Result").click()
        page.get_by_role("button", name="Replay live").click()
        expect(page.locator("#time")).to_have_text("Step 0")
        for _ in range(10):
            server.ask("step", now=1)
        np.testing.assert_array_equal(server.grid(), stored.sel(snapshot_step=10))
    assert digest_of(Path("a.h5")) == digest and not Path("a.h5.parts").exists()
