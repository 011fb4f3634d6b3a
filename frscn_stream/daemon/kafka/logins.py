"""TLS and SASL settings, as options of the client."""

import importlib
import logging
import ssl
import threading
import time
from typing import Any
from urllib.parse import quote_plus

from kafka.net.sasl import register_sasl_mechanism
from kafka.net.sasl.msk import SaslMechanismAwsMskIam
from kafka.net.sasl.oauth import AbstractTokenProvider

from frscn_stream.daemon.settings import Kafka, Sasl
from frscn_stream.daemon.web import ServiceRefused, ask
from frscn_stream.errors import InputError

log = logging.getLogger(__name__)

_PROVIDER = "sasl_oauth_token_provider"  # the one option that takes an object to a mechanism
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
                except (OSError, ServiceRefused, InputError) as error:
                    if now >= self._expires_at:
                        raise
                    self._renew_at = (now + self._expires_at) / 2
                    log.warning("the token is kept, since it could not be renewed: %s", error)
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


class _IamLogin(SaslMechanismAwsMskIam):  # type: ignore[misc]
    """The client's own makes an AWS session for each login. Each would assume a role under
    another name, and a broker refuses a connection that comes back as another principal."""

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        if session := config.get(_PROVIDER):
            self._boto_session_cls = lambda: session


register_sasl_mechanism("AWS_MSK_IAM", _IamLogin, overwrite=True)


class Logins:
    """Files are read again for each client, so a daemon follows a new password or certificate."""

    def __init__(self, settings: Kafka) -> None:
        self._tls, self._sasl = settings.tls, settings.sasl
        sasl = settings.sasl
        self._tokens = Tokens(sasl) if sasl and sasl.mechanism == "OAUTHBEARER" else None
        self._from_settings()
        if sasl and sasl.mechanism in _EXTRAS:
            module, extra = _EXTRAS[sasl.mechanism]
            try:
                importlib.import_module(module)
            except (ImportError, OSError):
                raise InputError(
                    f'{sasl.mechanism} needs {module}; run pip install ".[{extra}]" in the clone'
                ) from None

    def options(self) -> dict[str, Any]:
        """A source of credentials may only be down for a while, so their lack is an `OSError`."""
        try:
            options = self._from_settings()
            if self._tokens:
                self._tokens.token()
                options[_PROVIDER] = self._tokens
        except InputError as error:
            raise ServiceRefused(str(error)) from None
        if options.get("sasl_mechanism") == "AWS_MSK_IAM":
            options[_PROVIDER] = _aws_session()
        return options

    def _from_settings(self) -> dict[str, Any]:
        tls, sasl = self._tls, self._sasl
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
        if sasl:
            options["sasl_mechanism"] = sasl.mechanism
            options["sasl_kerberos_service_name"] = sasl.service_name
            if sasl.username and not self._tokens:
                options["sasl_plain_username"] = sasl.username
                options["sasl_plain_password"] = sasl.password()
        return options


def _aws_session() -> Any:
    session = importlib.import_module("botocore.session").Session()
    try:
        region, credentials = session.get_config_variable("region"), session.get_credentials()
    except Exception as error:
        raise OSError(f"the AWS credentials cannot be loaded ({error})") from None
    if not region:
        raise ServiceRefused("AWS_MSK_IAM needs the cluster's region; set AWS_DEFAULT_REGION")
    if credentials is None:
        raise OSError("no AWS credentials were found; attach a role, or set AWS_PROFILE")
    return session


def login_remedy(settings: Kafka) -> str:
    mechanism = settings.sasl.mechanism if settings.sasl else ""
    return _REMEDIES.get(mechanism, "check the username and password")
