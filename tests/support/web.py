"""A JSON service on loopback, to stand in for a token endpoint or a schema registry."""

import base64
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl


@contextmanager
def serving(answer):
    """`answer(path, login, fields)` gives the status and the document. Yields the address.

    The fields are those of the body, or else of the query. A document that is text is sent as it is.
    """

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            path, _, query = self.path.partition("?")
            fields = json.loads(body) if body.startswith("{") else dict(parse_qsl(body or query))
            scheme, _, login = self.headers.get("Authorization", "").partition(" ")
            login = base64.b64decode(login).decode() if scheme == "Basic" else ""
            status, document = answer(path, login, fields)
            self.send_response(status)
            self.end_headers()
            text = document if isinstance(document, str) else json.dumps(document)
            self.wfile.write(text.encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
