"""Requests to the services beside Kafka: a token endpoint and a schema registry."""

import base64
import json
import ssl
import urllib.parse
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

_SECONDS = 10


class ServiceRefused(Exception):
    """A setting is wrong or, if it has worked before, the service is. No message is to blame."""


def ask(
    url: str,
    login: tuple[str, str] | None,
    ca_file: Path | None,
    form: dict[str, str] | None = None,
) -> tuple[int, dict[str, Any]]:
    """The status, and the JSON object if there is one. An outage is an `OSError`."""
    request = urllib.request.Request(url, urllib.parse.urlencode(form).encode() if form else None)
    if login:
        basic = base64.b64encode(":".join(login).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {basic}")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise ServiceRefused(f"{ca_file} cannot be loaded ({error}); check ca_file") from None
    try:
        with urllib.request.urlopen(request, timeout=_SECONDS, context=context) as reply:
            status, body = reply.status, reply.read()
    except HTTPError as error:
        status, body = error.code, error.read()
    except (OSError, HTTPException) as error:
        if isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError):
            raise ServiceRefused(f"{url} is not trusted ({error}); check its ca_file") from None
        raise OSError(f"{url} does not answer ({error})") from None
    if status >= 500 or status in (408, 429):
        raise OSError(f"{url} answers {status}")
    try:
        document = json.loads(body)
    except ValueError:
        document = None
    return status, document if isinstance(document, dict) else {}
