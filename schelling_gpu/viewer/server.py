"""The web server: who may ask, and what each request does. The page asks for one thing at a time, so none piles up."""

import asyncio
import errno
import math
import secrets
import socket
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from aiohttp import web

from schelling_gpu import limits
from schelling_gpu.declarations.kinds import Number
from schelling_gpu.errors import PlainError, UserError, file_error
from schelling_gpu.inputs.options import parse_single
from schelling_gpu.limits import SEED_BITS
from schelling_gpu.viewer.browsing import Browsed
from schelling_gpu.viewer.driving import Driver, Task
from schelling_gpu.viewer.frames import packed
from schelling_gpu.viewer.history import History

LOOPBACK = "127.0.0.1"
HOST_NAMES = (LOOPBACK, "localhost")  # with any port, since a tunnel may end on another
MOST_REQUEST_BYTES = 2**16
FRAME_PATIENCE = 0.25  # seconds, after which the page hears only what the engine is busy with
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
HEADERS = {
    # Plotly sets styles in place.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
Query = Mapping[str, str]


class Viewer:
    def __init__(
        self, driver: Driver | None, browsed: Browsed | None, palette: str | None = None, update: str | None = None
    ) -> None:
        """`update` names the function of the result's runs. Only the command line can give it."""
        self.palette = palette
        self.options = {"update": update} if update else {}
        self.driver, self.browsed, self.token = driver, browsed, secrets.token_urlsafe(24)
        self.reader = ThreadPoolExecutor(1, "result")
        self.page_files = {file.name: file for file in (files(__package__) / "page").iterdir()}
        self.page_files["plotly.js"] = plotly_script()

    def application(self) -> web.Application:
        @web.middleware
        async def guarded(request: web.Request, handler: Callable[[web.Request], Awaitable[Any]]) -> Any:
            if not self.admits(request):
                raise web.HTTPForbidden(text="Open the whole address that `schelling-gpu view` printed.")
            return await handler(request)

        application = web.Application(middlewares=[guarded], client_max_size=MOST_REQUEST_BYTES)
        application.router.add_get("/api/{name}", self.answer)
        application.router.add_post("/api/{name}", self.answer)
        application.router.add_get("/{name:[^/]*}", self.page_file)
        return application

    def admits(self, request: web.Request) -> bool:
        host = request.headers.get("Host", "")
        name, _, port = host.partition(":")
        is_our_host = name in HOST_NAMES and (port or "0").isdigit()
        is_our_origin = request.headers.get("Origin") in (None, f"http://{host}")
        token = request.query.get("token", "").encode(errors="replace")
        return is_our_host and is_our_origin and secrets.compare_digest(token, self.token.encode())

    async def page_file(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"] or "index.html") not in self.page_files:
            raise web.HTTPNotFound
        content = self.page_files[name].read_bytes()
        if name == "index.html":
            content = content.replace(b"{token}", self.token.encode())
        return web.Response(body=content, content_type=TYPES[Path(name).suffix], charset="utf-8", headers=HEADERS)

    async def answer(self, request: web.Request) -> web.Response:
        """A bad value is an answer like any other, which the page shows beside its control."""
        is_a_change = request.method == "POST"
        query = {name: str(value) for name, value in (await request.post() if is_a_change else request.query).items()}
        try:
            result = await (self.change if is_a_change else self.look)(request.match_info["name"], query)
        except (PlainError, OSError, MemoryError) as error:
            result = {"problem": str(file_error(error) if isinstance(error, OSError) else error) or "Out of memory."}
        body = packed(*result) if isinstance(result, tuple) else packed(result or {})
        return web.Response(body=body, content_type="application/octet-stream", headers=HEADERS)

    async def look(self, name: str, query: Query) -> Any:
        of_the_model: dict[str, Task] = {
            "details": lambda watched: watched.details(),
            "agent": lambda watched: watched.agent(query.get("cell", "")),
            "map": lambda watched: watched.map(query),
            "observed": lambda watched: watched.observed_frame(self.palette),
            "grid": lambda watched: ({}, watched.grid_file()),
            "spec": lambda watched: ({}, watched.spec_file()),
            "onward": lambda watched: ({}, watched.onward_spec_file()),
        }
        of_the_result: dict[str, Callable[[Browsed], Any]] = {
            "follow": lambda browsed: browsed.follow(),
            "outline": lambda browsed: browsed.outline(),
            "summary": lambda browsed: browsed.summary(query.get("index", "")),
            "courses": lambda browsed: browsed.courses(query),
            "snapshot": lambda browsed: browsed.frame(query, self.palette),
            "snapshot-map": lambda browsed: browsed.map(query),
        }
        if name == "views":
            return {"live": bool(self.driver), "result": bool(self.browsed)}
        if name == "frame" and self.driver:
            return await self.frame(self.driver, query)
        if name in of_the_model and self.driver:
            return await awaited(self.driver.ask(of_the_model[name]))
        if name in of_the_result and self.browsed:
            return await awaited(self.reader.submit(of_the_result[name], self.browsed))
        raise web.HTTPNotFound

    async def frame(self, driver: Driver, query: Query) -> tuple[dict[str, Any], bytes]:
        try:
            about, content = await asyncio.wait_for(
                awaited(driver.ask(lambda watched: watched.frame(query, self.palette))), FRAME_PATIENCE
            )
        except TimeoutError:
            return driver.status(), b""
        return about | driver.status(), content

    async def change(self, name: str, query: Query) -> Any:
        if name in ("replay", "branch") and self.browsed:
            point, replica, step = await awaited(self.reader.submit(self.browsed.place, query))
            changes = {step: {"seed": secrets.randbits(SEED_BITS)}} if name == "branch" else {}
            if self.driver:
                self.driver.close()
            self.driver = Driver(
                History(self.options, None, replica, (self.browsed.path, point), changes), step if changes else 0
            )
            return None
        if not (driver := self.driver):
            raise web.HTTPNotFound
        if name == "speed":
            given = query.get("value")
            driver.chosen_speed = math.inf if given == "all" else parse_single("speed", given, Number(1, limits.STEPS))
            return None
        tasks: dict[str, Task] = {
            "run": driver.run,
            "pause": driver.pause,
            "step": driver.step,
            "reset": driver.reset,
            "new-start": driver.start_afresh,
            "set": lambda watched: watched.change(query.get("name", ""), query.get("value", "")),
        }
        if name not in tasks:
            raise web.HTTPNotFound
        return await awaited(driver.ask(tasks[name]))


def awaited(future: "Future[Any]") -> "asyncio.Future[Any]":
    """A task that has not begun is dropped if its request is."""
    return asyncio.wrap_future(future)


def plotly_script() -> Path:
    """Plotly's Python package brings its script. Nothing else of it is used, so it is not imported."""
    if not (spec := find_spec("plotly")) or not spec.origin:
        raise UserError("the viewer needs Plotly", "Run pip install plotly.")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def listening_socket(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
        raise UserError(f"port {port} {cause}", "Choose another with --port, or leave that out.") from None


async def serve(viewer: Viewer, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """Until it is cancelled."""
    runner = web.AppRunner(viewer.application(), access_log=None, handler_cancellation=True)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}/?token={viewer.token}")
    await asyncio.Event().wait()
