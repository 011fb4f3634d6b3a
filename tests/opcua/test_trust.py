from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from frscn_stream import InputError
from frscn_stream.opcua.trust import TrustList


def certificate(name, issuer=None, authority=False, days=1):
    """With its key. `issuer` is another such pair."""
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")  # fmt: skip
    end = datetime.now(UTC) + timedelta(days)
    builder = x509.CertificateBuilder(
        issuer[0].subject if issuer else subject, subject, key.public_key(), 1, end - timedelta(9), end
    ).add_extension(x509.BasicConstraints(authority, None), critical=True)  # fmt: skip
    return builder.sign(issuer[1] if issuer else key, SHA256()), key


def test_a_client_is_let_in_by_its_own_certificate_or_its_authoritys(tmp_path):
    listed, expired = certificate("pi"), certificate("old", days=-1)
    plant, lapsed = certificate("plant", authority=True), certificate("ca", None, True, -1)
    (tmp_path / "pi.der").write_bytes(listed[0].public_bytes(Encoding.DER))
    pem = b"".join(each[0].public_bytes(Encoding.PEM) for each in (expired, lapsed, plant))
    (tmp_path / "others.pem").write_bytes(pem)
    trust = TrustList(tmp_path)
    assert trust.refusal(listed[0]) is trust.refusal(certificate("new", plant)[0]) is None
    assert "CN=old" in trust.refusal(expired[0])
    assert "has expired" in trust.refusal(expired[0])
    namesake = certificate("plant", authority=True)
    for stranger in (
        certificate("pi"),
        *(certificate("x", by) for by in (listed, lapsed, namesake)),
    ):
        assert "is not trusted" in trust.refusal(stranger[0])


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_pem_may_be_saved_as_windows_does(tmp_path, encoding):
    client = certificate("pi")[0]
    text = client.public_bytes(Encoding.PEM).decode().replace("\n", "\r\n")
    (path := tmp_path / "pi.cer").write_bytes(text.encode(encoding))
    assert TrustList(path).refusal(client) is None


def test_a_file_that_is_no_certificate_is_named_and_later_locks_nobody_out(tmp_path, caplog):
    client = certificate("pi")[0]
    (tmp_path / "pi.der").write_bytes(client.public_bytes(Encoding.DER))
    trust = TrustList(tmp_path)
    (tmp_path / "notes.txt").write_text("ask the historian's owner")
    assert trust.refusal(client) is None
    assert "notes.txt is no certificate" in caplog.text
    with pytest.raises(InputError, match=r"notes\.txt is no certificate"):
        TrustList(tmp_path)
    with pytest.raises(InputError, match="absent"):
        TrustList(tmp_path / "absent")
