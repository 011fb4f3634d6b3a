"""TLS and SASL settings, as options of the client."""

import importlib
import ssl
import threading
import time
from typing import Any
from urllib.parse import quote_plus

from kafka.net.sasl.oauth import AbstractTokenProvider

from frscn_stream.daemon.settings import Kafka, Sasl
from frscn_stream.daemon.web import ServiceRefused, ask
from frscn_stream.errors import InputError

_EXTRAS = {"AWS_MSK_IAM": ("botocore", "aws"), "GSSAPI": ("gssapi", "kerberos")}
_REMEDIES = {
    "OAUTHBEARER": "the token was not accepted; check its scope, its audience and the extensions",
    "AWS_MSK_IAM": "check the AWS credentials, and that they allow kafka-cluster:Connect",
    "GSSAPI": "check the Kerberos ticket or keytab, and service_name",
}


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """OAuth's client credentials grant. All the clients of a process share one token."""

    def __init__(self, sasl: Sasl) -> None:
        self._sasl, self._lock = sasl, threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0

    def token(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._token, seconds = self._fetch()
                    self._renew_at, self._expires_at = now + 0.7 * seconds, now + seconds
                except OSError:
                    if now >= self._expires_at:
                        raise
            return self._token

    def extensions(self) -> dict[str, str]:
        return self._sasl.extensions

    def _fetch(self) -> tuple[str, float]:
        sasl, form = self._sasl, {"grant_type": "client_credentials"}
        assert sasl.token_url and sasl.username
        if sasl.scope:
            form["scope"] = sasl.scope
        login = quote_plus(sasl.username), quote_plus(sasl.password())
        status, answer = ask(sasl.token_url, login, sasl.ca_file, form)
        if not isinstance(token := answer.get("access_token"), str):
            raise ServiceRefused(
                f"{sasl.token_url} gave no token ({status} {answer.get('error', '')!s:.100}); "
                "check token_url, scope, the client's id in username, and its secret"
            )
        return token, float(answer.get("expires_in") or 60)


def security_options(settings: Kafka) -> dict[str, Any]:
    tls, sasl = settings.tls, settings.sasl
    options: dict[str, Any] = {
        "security_protocol": "SASL_" * bool(sasl) + ("SSL" if tls else "PLAINTEXT")
    }
    if tls:
        try:
            context = options["ssl_context"] = ssl.create_default_context(cafile=tls.ca_file)
            if tls.cert_file:
                context.load_cert_chain(tls.cert_file, tls.key_file, password="")
        except OSError as error:
            raise InputError(
                f"the files in [kafka.tls] cannot be loaded ({error}); check them"
            ) from None
    if sasl is None:
        return options
    options["sasl_mechanism"] = sasl.mechanism
    if sasl.mechanism in _EXTRAS:
        module, extra = _EXTRAS[sasl.mechanism]
        try:
            importlib.import_module(module)
        except (ImportError, OSError):
            raise InputError(
                f'{sasl.mechanism} needs {module}; run pip install ".[{extra}]" in the clone'
            ) from None
        return options | {"sasl_kerberos_service_name": sasl.service_name}
    if sasl.mechanism == "OAUTHBEARER":
        return options | {"sasl_oauth_token_provider": Tokens(sasl)}
    return options | {"sasl_plain_username": sasl.username, "sasl_plain_password": sasl.password()}


def check_credentials(options: dict[str, Any]) -> None:
    """A source of credentials may only be down for a while, so their lack is an `OSError`."""
    if tokens := options.get("sasl_oauth_token_provider"):
        tokens.token()
    elif options.get("sasl_mechanism") == "AWS_MSK_IAM":
        session = importlib.import_module("botocore.session").Session()
        try:
            region, credentials = session.get_config_variable("region"), session.get_credentials()
        except Exception as error:
            raise OSError(f"the AWS credentials cannot be loaded ({error})") from None
        if not region:
            raise ServiceRefused("AWS_MSK_IAM needs the cluster's region; set AWS_DEFAULT_REGION")
        if credentials is None:
            raise OSError("no AWS credentials were found; attach a role, or set AWS_PROFILE")


def login_remedy(settings: Kafka) -> str:
    mechanism = settings.sasl.mechanism if settings.sasl else ""
    return _REMEDIES.get(mechanism, "check the username and password")
