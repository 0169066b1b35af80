"""The viewer's frames a second on a large grid, and its steps against those of a bare model. It needs Chromium.

python -m scripts.benchmarks.viewer_speed
"""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import schelling_gpu as sg

SECONDS = 8
OPTIONS = {"tolerance": "8/24", "seed": 1}


@contextmanager
def at_full_speed(page: Page, size: int) -> Iterator[int]:
    flags = [f"--{name}={value}" for name, value in OPTIONS.items()]
    command = [sys.executable, "-m", "schelling_gpu", "view", "--no-browser", f"--size={size}", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(re.search(r"http\S+", server.stdout.readline())[0])
            page.get_by_text("Step 0").wait_for()
            page.get_by_label("Mark the dissatisfied").check()
            page.get_by_label("Speed").press("End")
            page.get_by_role("button", name="Run").click()
            page.wait_for_timeout(2000)
            yield server.pid
        finally:
            page.goto("about:blank")
            server.kill()


def progress(page: Page) -> tuple[int, int, float]:
    return *page.evaluate("[views.live.frames, views.live.frame.step]"), time.monotonic()


def processor_seconds(process: int) -> float:
    user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def bare_steps(seconds: float) -> tuple[float, float]:
    """Steps a second, by the clock and by processor time."""
    model = sg.Model(**OPTIONS).step(10_000)
    started, used = time.monotonic(), time.thread_time()
    while time.monotonic() < started + seconds:
        model.step(10_000)
    steps = model.time - 10_000
    return steps / (time.monotonic() - started), steps / (time.thread_time() - used)


def main() -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        with at_full_speed(page, 500):
            frames, steps, started = progress(page)
            page.wait_for_timeout(1000 * SECONDS)
            last_frames, last_steps, ended = progress(page)
        frame_rate, step_rate = (last_frames - frames) / (ended - started), (last_steps - steps) / (ended - started)
        print(f"500×500: {frame_rate:.0f} frames and {step_rate:,.0f} steps a second")

        # Alone, the bare model has a core to itself. The viewer shares the machine with its browser.
        alone, _ = bare_steps(SECONDS / 2)
        with at_full_speed(page, 50) as server:
            _, steps, started = progress(page)
            page.wait_for_timeout(1000 * SECONDS)
            _, last_steps, ended = progress(page)
            by_the_clock = (last_steps - steps) / (ended - started)

            steps, used = last_steps, processor_seconds(server)
            _, beside = bare_steps(SECONDS)
            by_processor = (progress(page)[1] - steps) / (processor_seconds(server) - used)
        print(f"50×50: {by_processor / beside:.0%} of a bare model's steps, run at once and by processor time")
        print(f"50×50: {by_the_clock / alone:.0%} by the clock, one after the other")


if __name__ == "__main__":
    main()
