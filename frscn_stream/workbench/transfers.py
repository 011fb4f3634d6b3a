"""Uploads and downloads."""

from urllib.parse import quote

from tornado.httputil import HTTPFile, HTTPInputError, parse_body_arguments
from tornado.web import RequestHandler, stream_request_body

from frscn_stream.errors import InputError
from frscn_stream.workbench import data_files
from frscn_stream.workbench.project import Project

_LONGEST_BODY = 2**40  # Tornado hangs up beyond this, and a browser then shows no reason


class _ProjectHandler(RequestHandler):
    def initialize(self, project: Project) -> None:
        self.project = project


class DownloadHandler(_ProjectHandler):
    def get(self, kind: str) -> None:
        if (download := self.project.download(kind)) is None:
            self.set_status(404)
            self.finish("There is no such file yet. Run a backtest first.")
            return
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header(
            "Content-Disposition", f"attachment; filename*=UTF-8''{quote(download.name)}"
        )
        self.finish(download.data)


@stream_request_body
class UploadHandler(_ProjectHandler):
    """What is over the limit is counted and not kept."""

    def prepare(self) -> None:
        self.request.connection.set_max_body_size(_LONGEST_BODY)  # type: ignore[union-attr]
        self._chunks: list[bytes] = []
        self._room = self.project.files.room()

    def data_received(self, chunk: bytes) -> None:
        self._room -= len(chunk)
        if self._room < 0:
            self._chunks.clear()
        else:
            self._chunks.append(chunk)

    def post(self) -> None:
        self.project.attempt(lambda: self.project.upload(self._uploads()))
        self.redirect(f"/?token={self.get_query_argument('token')}", status=303)

    def _uploads(self) -> dict[str, bytes]:
        if self._room < 0:
            raise InputError(
                f"uploads may total {data_files.MAX_UPLOAD_BYTES / 1e6:,g} MB; name larger files "
                "on the command line, as in: frscn workbench unit.csv"
            )
        found: dict[str, list[HTTPFile]] = {}
        body, self._chunks = b"".join(self._chunks), []
        try:
            parse_body_arguments(self.request.headers.get("Content-Type", ""), body, {}, found)
        except HTTPInputError as error:
            raise InputError(f"the upload could not be read ({error}); try again") from None
        if not found.get("files"):
            raise InputError("no file was chosen; choose one, and then press Upload")
        return {each.filename: each.body for each in found["files"]}
