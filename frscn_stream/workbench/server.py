"""Serve the page until the user stops it."""

import asyncio
import logging
import secrets
import signal
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import OutputTransform, RequestHandler, stream_request_body

from frscn_stream.errors import InputError
from frscn_stream.workbench.data_files import DataFiles
from frscn_stream.workbench.guard import Guard, loopback_address
from frscn_stream.workbench.project import Project
from frscn_stream.workbench.transfers import DownloadHandler, UploadHandler
from frscn_stream.workbench.views.page import build_page

_POLL_SECONDS = 0.05
_LONGEST_MESSAGE = 2**22  # bytes, of anything but an upload


def serve(
    paths: list[str], settings_file: Path | None, listen: str, announce: Callable[[str], None]
) -> None:
    host, port = loopback_address(listen)
    _quieten_libraries()
    with TemporaryDirectory(prefix="frscn-workbench-") as folder:
        project = Project(DataFiles.given(Path(folder), paths), settings_file)
        try:
            asyncio.run(_serve(project, host, port, announce))
        finally:
            project.close()


def _quieten_libraries() -> None:
    logging.getLogger("tornado.access").disabled = True  # its lines would hold the token
    logging.getLogger("bokeh.server.views.ws").setLevel(logging.ERROR)  # a reload during a redraw
    silence(EMPTY_LAYOUT)  # lists of files and of edits start empty
    # BokehJS sends back in full a model that it has just been sent, and the server keeps its own.
    warnings.filterwarnings("ignore", "reference already known")


async def _serve(project: Project, host: str, port: int, announce: Callable[[str], None]) -> None:
    try:
        sockets = bind_sockets(port, host)
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}); pass another port with --listen"
        ) from None
    guard = Guard(host, sockets[0].getsockname()[1])
    application = _GuardedApplication(project, guard)
    http = HTTPServer(application, max_body_size=_LONGEST_MESSAGE)
    http.add_sockets(sockets)
    server, stop = BaseServer(IOLoop.current(), application, http), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    server.start()
    announce(guard.address)
    while not stop.is_set():
        project.poll()
        await asyncio.sleep(_POLL_SECONDS)
    http.stop()


@stream_request_body  # so that it answers before any body is read
class _Refusal(RequestHandler):
    def initialize(self, reason: str) -> None:
        self._objection = reason

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._objection)

    def data_received(self, chunk: bytes) -> None:
        pass


class _GuardedApplication(BokehTornado):
    """The guard comes before all routes, Bokeh's own included."""

    def __init__(self, project: Project, guard: Guard) -> None:
        def build(document: Document) -> None:
            build_page(document, project, guard)

        class WithHeaders(OutputTransform):
            def transform_first_chunk(
                self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
            ) -> tuple[int, HTTPHeaders, bytes]:
                headers.update(guard.headers())
                return status_code, headers, chunk

        super().__init__(
            build,
            extra_websocket_origins=guard.hosts,
            extra_patterns=[
                ("/upload", UploadHandler, {"project": project}),
                ("/download/([a-z-]+)", DownloadHandler, {"project": project}),
            ],
            secret_key=secrets.token_bytes(32),
            sign_sessions=True,
            include_headers=[],
            include_cookies=[],
            websocket_max_message_size_bytes=_LONGEST_MESSAGE,
            transforms=[WithHeaders],
        )
        self._guard = guard

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        if reason := self._guard.objection(request):
            return self.get_handler_delegate(request, _Refusal, {"reason": reason})
        return super().find_handler(request, **options)
