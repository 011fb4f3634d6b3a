"""Logins and permissions, on the broker's listener for SASL over TLS."""

import base64
import json
import os
import sys
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)
from kafka.net.sasl import get_sasl_mechanism

from frscn_stream import InputError
from frscn_stream.daemon.kafka import logins
from frscn_stream.daemon.kafka.clients import Clients
from frscn_stream.daemon.settings import Kafka, read_pipeline
from frscn_stream.daemon.web import ServiceRefused
from tests.support.broker import PASSWORD, free_port
from tests.support.feeds import fleet
from tests.support.web import serving


def secured(site, column, mechanism, password, user="sensor", trusted=True):
    (site.folder / "password").write_text(password + "\n")
    tls = f'ca_file = "{site.broker.ca_file}"' * trusted
    sasl = f'mechanism = "{mechanism}"\nusername = "{user}"\n'
    sasl += 'password_env = "SECRET"' if mechanism == "PLAIN" else 'password_file = "password"'
    site.configure(
        {"butane": column.model}, kafka=f"[kafka.tls]\n{tls}\n[kafka.sasl]\n{sasl}",
        more='[logging]\nlevel = "debug"', address=site.broker.secure_address,
    )  # fmt: skip
    return os.environ | {"SECRET": password}


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_sasl_over_tls_with_the_right_and_a_wrong_password(plain, column, mechanism):
    plain.send(fleet(["a"], 10))
    wrong = plain.start(secured(plain, column, mechanism, "a-wrong-password"))
    assert wrong.process.wait(60) == 2
    assert "check the username and password" in wrong.log
    right = plain.start(secured(plain, column, mechanism, PASSWORD))
    assert len(plain.outcome(10)["butane", "a"]) == 10
    assert "a-wrong-password" not in wrong.log
    assert PASSWORD not in right.log


def test_an_untrusted_certificate_and_a_missing_permission_are_named(frscn, plain, column):
    secured(plain, column, "SCRAM-SHA-512", PASSWORD, trusted=False)
    assert "certificate" in frscn("check", plain.pipeline, code=2).err
    daemon = plain.start(secured(plain, column, "PLAIN", PASSWORD, user="stranger"))
    assert daemon.process.wait(60) == 2
    assert f"grant Read on the group {plain.group}" in daemon.log


def test_check_names_each_missing_permission_and_they_are_enough(frscn, plain, column, monkeypatch):
    def grant(kind, name, operation, pattern=ACLResourcePatternType.LITERAL):
        resource = ResourcePattern(ResourceType[kind], name, pattern)
        rule = ACL("User:limited", "*", ACLOperation[operation], ACLPermissionType.ALLOW, resource)
        with plain.broker.admin() as admin:
            admin.create_acls([rule])

    def missing():
        lines = frscn("check", plain.pipeline, code=2).err.splitlines()
        return {line.strip() for line in lines[1:]}

    def complaint():
        daemon = plain.start(environment)
        assert daemon.process.wait(60) == 2
        return daemon.log

    environment = secured(plain, column, "PLAIN", PASSWORD, user="limited")
    monkeypatch.setenv("SECRET", PASSWORD)
    state, repartition, dead = (
        f"{plain.group}.{n}" for n in ("state", "repartition", "dead-letters")
    )
    on_topics = [("Read", each) for each in (plain.readings, state, repartition)]
    on_topics += [("Write", each) for each in (state, repartition, plain.sink, dead)]
    on_topics += [("DescribeConfigs", state)]
    on_group, on_id = (
        f"Read on the group {plain.group}",
        f"Write on the transactional id prefix {plain.group}-",
    )
    assert missing() == {f"{what} on the topic {topic}" for what, topic in on_topics} | {
        on_group,
        on_id,
    }
    grant("GROUP", plain.group, "READ")
    assert f"{plain.readings}; grant Describe" in complaint()
    for what, topic in on_topics:
        grant("TOPIC", topic, what.upper().replace("ECON", "E_CON"))
    assert missing() == {on_id}

    assert "Grant Create on it" in complaint()
    # An administrator makes the topics, so Create is never granted.
    plain.create(state, 2, cleanup_policy="compact,delete", retention_ms=-1)
    for topic in (repartition, plain.sink, dead):
        plain.create(topic, 2)
    assert "grant Write on the transactional id" in complaint()
    grant("TRANSACTIONAL_ID", f"{plain.group}-", "WRITE", ACLResourcePatternType.PREFIXED)
    plain.send(fleet(["a"], 10))
    plain.start(environment)
    assert "is ready to run" in frscn("check", plain.pipeline).out
    assert len(plain.outcome(10)["butane", "a"]) == 10


@pytest.fixture
def token_endpoint():
    """Its tokens are unsigned, which the test broker accepts."""
    asked = []

    def answer(path, login, form):
        asked.append(form)
        if login != f"the-client:{PASSWORD}":
            return 401, {"error": "invalid_client"}
        if path in ("/503", "/404"):
            return int(path[1:]), {}
        claims = {"sub": "sensor", "exp": time.time() + (-600 if path == "/stale" else 600)}
        parts = (
            base64.urlsafe_b64encode(json.dumps(each).encode())
            for each in ({"alg": "none"}, claims)
        )
        return 200, {
            "access_token": b".".join(parts).decode().replace("=", "") + ".",
            "expires_in": 600,
        }

    with serving(answer) as url:
        yield url, asked


def with_oauth(site, column, url, secret=PASSWORD):
    secured(site, column, "OAUTHBEARER", secret, user="the-client")
    more = f'[kafka.sasl]\ntoken_url = "{url}"\nscope = "kafka"\nextensions = {{logicalCluster = "lkc"}}'
    site.pipeline.write_text(site.pipeline.read_text().replace("[kafka.sasl]", more))
    return site.pipeline


def test_oauth_with_client_credentials(frscn, plain, column, token_endpoint):
    url, asked = token_endpoint
    wrong = frscn("check", with_oauth(plain, column, f"{url}/token", "a-wrong-secret"), code=2).err
    assert "gave no token (401 invalid_client)" in wrong
    assert "token" in frscn("check", with_oauth(plain, column, f"{url}/stale"), code=2).err
    asked.clear()
    with_oauth(plain, column, f"{url}/token")
    plain.send(fleet(["a"], 10))
    daemon = plain.start()
    assert len(plain.outcome(10)["butane", "a"]) == 10
    assert asked == [{"grant_type": "client_credentials", "scope": "kafka"}]
    assert PASSWORD not in daemon.log


@pytest.mark.parametrize(("status", "failure"), [("503", OSError), ("404", ServiceRefused)])
def test_a_token_is_renewed_early_and_kept_through_an_outage(
    plain, column, token_endpoint, monkeypatch, status, failure
):
    (url, asked), now = token_endpoint, [1000.0]
    tokens = logins.Tokens(read_pipeline(with_oauth(plain, column, f"{url}/token")).kafka.sasl)
    monkeypatch.setattr(logins, "time", SimpleNamespace(monotonic=lambda: now[0]))
    first = tokens.token()
    now[0] += 500
    assert (second := tokens.token()) != first
    tokens._sasl = read_pipeline(with_oauth(plain, column, f"{url}/{status}")).kafka.sasl
    now[0] += 500
    assert (tokens.token(), tokens.token(), len(asked)) == (second, second, 3)
    now[0] += 500
    with pytest.raises(failure, match=status):
        tokens.token()


@pytest.mark.parametrize(
    ("mechanism", "module", "extra"),
    [("AWS_MSK_IAM", "botocore", "aws"), ("GSSAPI", "gssapi", "kerberos")],
)
def test_a_mechanism_without_its_extra_says_what_to_install(monkeypatch, mechanism, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    settings = {
        "bootstrap_servers": "127.0.0.1:9092",
        "group": "g",
        "tls": {},
        "sasl": {"mechanism": mechanism},
    }
    with pytest.raises(InputError, match=rf"needs {module}.*\[{extra}\]"):
        Clients(Kafka.model_validate(settings))


@pytest.fixture
def iam(tmp_path, monkeypatch):
    """Clients for MSK, with no AWS settings at all, and no instance metadata to ask."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    address, sasl = f"127.0.0.1:{free_port()}", {"mechanism": "AWS_MSK_IAM"}
    return Clients(Kafka(bootstrap_servers=address, group="g", tls={}, sasl=sasl))


def test_iam_names_what_it_lacks(iam, monkeypatch):
    with pytest.raises(ServiceRefused, match="set AWS_DEFAULT_REGION"):
        iam.admin()
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")
    with pytest.raises(OSError, match="no AWS credentials were found"):
        iam.admin()
    monkeypatch.setenv("AWS_PROFILE", "misspelt")
    with pytest.raises(OSError, match=r"cannot be loaded .*misspelt"):
        iam.admin()


def test_iam_signs_as_the_aws_library_does(iam, monkeypatch):
    keys = {"ACCESS_KEY_ID": "test-id", "SECRET_ACCESS_KEY": PASSWORD, "SESSION_TOKEN": "a/b+c="}
    for name, value in (keys | {"DEFAULT_REGION": "eu-west-1"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    options = logins.Logins(iam.settings).options()
    mechanism = get_sasl_mechanism(options["sasl_mechanism"])(host="kafka.example", **options)
    sent = json.loads(mechanism.auth_bytes())

    request = AWSRequest("GET", "https://kafka.example/?Action=kafka-cluster%3AConnect")
    request.context["timestamp"] = sent["x-amz-date"]
    signer = SigV4QueryAuth(Credentials(*keys.values()), "kafka-cluster", "eu-west-1", 900)
    signer._modify_request_before_signing(request)  # `add_auth` would take the time afresh
    text = signer.string_to_sign(request, signer.canonical_request(request))
    assert sent["x-amz-signature"] == signer.signature(text, request)


def test_iam_keeps_its_principal_when_it_assumes_its_role_again(iam, monkeypatch, tmp_path):
    names = []

    def sts(path, login, form):
        names.append(form["RoleSessionName"])
        expiry = (datetime.now(UTC) + timedelta(minutes=5)).isoformat()  # due for renewal at once
        fields = {"AccessKeyId": len(names), "SecretAccessKey": "s", "SessionToken": "t", "Expiration": expiry}  # fmt: skip
        credentials = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        return 200, f"<R><AssumeRoleResult><Credentials>{credentials}</Credentials></AssumeRoleResult></R>"  # fmt: skip

    (config := tmp_path / "config").write_text(
        "[default]\nregion = eu-west-1\nrole_arn = arn:aws:iam::123456789012:role/sensor\n"
        "source_profile = base\n[profile base]\naws_access_key_id = a\naws_secret_access_key = b\n"
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(config))
    with serving(sts) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        options, keys = logins.Logins(iam.settings).options(), []
        for _ in range(2):
            mechanism = get_sasl_mechanism("AWS_MSK_IAM")(host="kafka.example", **options)
            keys.append(json.loads(mechanism.auth_bytes())["x-amz-credential"].split("/")[0])
            time.sleep(1.1)  # botocore names a session by the second
    assert keys[0] != keys[1]
    assert len(set(names)) == 1
