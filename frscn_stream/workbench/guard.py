"""Who may talk to the server, and what its page may load."""

import hmac
import ipaddress
import secrets
from dataclasses import dataclass, field

from tornado.httputil import HTTPServerRequest

from frscn_stream.errors import InputError


def loopback_address(listen: str) -> tuple[str, int]:
    """
    >>> loopback_address("localhost:8050")
    ('127.0.0.1', 8050)
    """
    host, _, port = listen.rpartition(":")
    host = "127.0.0.1" if host == "localhost" else host
    try:
        if ipaddress.IPv4Address(host).is_loopback and 0 <= int(port) < 2**16:
            return host, int(port)
    except ValueError:
        pass
    raise InputError(
        f'--listen: "{listen}" is not a loopback address with a port, such as 127.0.0.1:8050. To '
        "work from another computer, forward that port with ssh -L"
    )


@dataclass(frozen=True)
class Guard:
    """Every request carries the token. A cookie would also be sent to this host's other ports."""

    host: str
    port: int
    token: str = field(default_factory=secrets.token_urlsafe)
    nonce: str = field(default_factory=secrets.token_hex)  # of the page's own scripts

    @property
    def address(self) -> str:
        return f"http://{self.host}:{self.port}/?token={self.token}"

    @property
    def hosts(self) -> list[str]:
        port = f":{self.port}" * (self.port != 80)
        return [self.host + port, "localhost" + port]

    def objection(self, request: HTTPServerRequest) -> str | None:
        host = request.headers.get("Host", "").lower()
        if host not in self.hosts:
            return f"The workbench answers only as {self.hosts[0]}."
        if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
            return "The workbench answers only its own page."
        given = request.query_arguments.get("token", [b""])[0]
        if not hmac.compare_digest(given, self.token.encode()):
            return "Open the address that `frscn workbench` printed, with its token."
        return None

    def headers(self) -> dict[str, str]:
        sockets = " ".join(f"ws://{host}" for host in self.hosts)
        return {
            "Content-Security-Policy": (
                f"default-src 'none'; script-src 'nonce-{self.nonce}'; style-src 'unsafe-inline'; "
                f"img-src data:; connect-src {sockets}; form-action 'self'; base-uri 'none'; "
                "frame-ancestors 'none'"
            ),
            "Referrer-Policy": "same-origin",  # with none at all, a form's Origin would be null
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-store",
        }
