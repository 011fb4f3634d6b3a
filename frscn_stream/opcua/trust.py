"""The trust list: the certificates of the clients that may connect, or of their issuers."""

import logging
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.hashes import SHA1

from frscn_stream.errors import InputError
from frscn_stream.files import read_bytes

log = logging.getLogger(__name__)


def certificates_in(path: Path) -> list[x509.Certificate]:
    """A file as DER, or as PEM with any number of them."""
    data = read_bytes(path)
    with suppress(ValueError):
        return [x509.load_der_x509_certificate(data)]
    try:
        # Without its zero bytes, a file that Windows has saved as UTF-16 is plain PEM.
        return x509.load_pem_x509_certificates(data.replace(b"\0", b""))
    except ValueError:
        raise InputError(
            f"{path} is no certificate in DER or PEM; export it again, or take it out of "
            "opcua.trusted_clients"
        ) from None


class TrustList:
    """It is read for each login, so a change needs no restart."""

    def __init__(self, path: Path) -> None:
        self._path = path
        for file in self._files():
            certificates_in(file)

    def refusal(self, client: x509.Certificate) -> str | None:
        """Why this client may not connect, and what to do about it."""
        name = f"{client.subject.rfc4514_string()} (thumbprint {client.fingerprint(SHA1()).hex()})"
        if not _is_current(client):
            return f"the certificate {name} has expired or is not yet valid; renew it"
        for file in self._files():
            try:
                if any(each == client or _issued(each, client) for each in certificates_in(file)):
                    return None
            except InputError as error:
                log.error("%s", error)
        return f"the certificate {name} is not trusted; to let it in, add it to {self._path}"

    def _files(self) -> list[Path]:
        if not self._path.is_dir():
            return [self._path]
        found = self._path.iterdir()
        return sorted(each for each in found if each.is_file() and not each.name.startswith("."))


def _is_current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _issued(issuer: x509.Certificate, client: x509.Certificate) -> bool:
    try:
        client.verify_directly_issued_by(issuer)
        is_authority = issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return False
    return is_authority and _is_current(issuer)
