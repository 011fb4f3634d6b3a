import asyncio
import http.client
import socket
from urllib.parse import urlsplit

import pytest
from tornado.httpclient import AsyncHTTPClient
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application

from frscn_stream.workbench import data_files
from frscn_stream.workbench.data_files import DataFiles
from frscn_stream.workbench.project import Project
from frscn_stream.workbench.transfers import UploadHandler
from tests.support.workbench import running_workbench

PATHS = [
    "/",
    "/ws",
    "/metadata",
    "/autoload.js",
    "/static/js/bokeh.min.js",
    "/download/settings",
    "/upload",
    "/other",
]
SOCKET = {
    "Upgrade": "websocket",
    "Connection": "Upgrade",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "a" * 22 + "==",
}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with running_workbench(tmp_path_factory.mktemp("served")) as printed:
        yield urlsplit(printed)


def ask(address, path, query=None, method="GET", **headers):
    connection = http.client.HTTPConnection(address.netloc, timeout=60)
    connection.request(
        method, f"{path}?{address.query if query is None else query}", headers=headers
    )
    answer = connection.getresponse()
    connection.close()
    return answer


@pytest.mark.slow
def test_the_printed_address_opens_a_page_that_may_load_nothing_from_elsewhere(address):
    assert address.hostname == "127.0.0.1"
    answer = ask(address, "/")
    assert answer.status == 200
    assert answer.headers["Content-Security-Policy"].startswith("default-src 'none';")
    assert "Set-Cookie" not in answer.headers
    assert ask(address, "/", Host=f"localhost:{address.port}").status == 200
    assert ask(address, "/download/model").status == 404


@pytest.mark.slow
@pytest.mark.parametrize("path", PATHS)
def test_each_path_needs_the_token_the_host_and_the_origin(address, path):
    method = "POST" if path == "/upload" else "GET"
    for query in ("", "token=", "token=%FF", address.query[:-1]):
        assert ask(address, path, query, method).status == 403
    assert ask(address, path, None, method, Host=f"plant.example:{address.port}").status == 403
    for origin in ("http://plant.example", "null", f"http://127.0.0.1:{address.port + 1}"):
        assert ask(address, path, None, method, Origin=origin, **SOCKET).status == 403


def test_a_bad_command_line_says_what_to_do(frscn, tmp_path):
    for listen in ("0.0.0.0:8050", "8050", "127.0.0.1:99999", "127.0.0.1:"):
        assert (
            "is not a loopback address with a port"
            in frscn("workbench", "--listen", listen, code=2).err
        )
    assert "is not a file" in frscn("workbench", tmp_path / "absent.csv", code=2).err
    (data := tmp_path / "a.csv").write_text("a,b\n1,2\n")
    assert "would be overwritten" in frscn("workbench", data, "--settings", data, code=2).err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        assert "pass another port" in frscn("workbench", "--listen", listen, code=2).err


def test_uploads_are_limited_in_total_and_stay_in_their_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(data_files, "MAX_UPLOAD_BYTES", 10_000)
    (folder := tmp_path / "uploads").mkdir()
    project = Project(DataFiles(folder))

    async def upload(name, size, kind="multipart/form-data; boundary=B"):
        sockets = bind_sockets(0, "127.0.0.1")
        server = HTTPServer(Application([("/upload", UploadHandler, {"project": project})]))
        server.add_sockets(sockets)
        body = f'--B\r\nContent-Disposition: form-data; name="files"; filename="{name}"\r\n\r\n{"1" * size}\r\n--B--\r\n'
        answer = await AsyncHTTPClient().fetch(
            f"http://127.0.0.1:{sockets[0].getsockname()[1]}/upload?token=t", method="POST", body=body,
            headers={"Content-Type": kind}, follow_redirects=False, raise_error=False,
        )  # fmt: skip
        server.stop()
        assert answer.code == 303
        return project.error

    assert asyncio.run(upload("../a.csv", 6000)) == ""
    assert "uploads may total 0.01 MB" in asyncio.run(upload("b.csv", 6000))
    assert "could not be read" in asyncio.run(upload("c.csv", 10, "multipart/form-data"))
    project.close()
    assert [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.csv")] == [
        "uploads/a.csv"
    ]
