import os

import pytest

from tests.support.broker import why_no_broker
from tests.support.daemons import Site, until
from tests.support.feeds import by_asset, fleet, undisturbed
from tests.support.kerberos import has_kerberos, running_realm

pytestmark = pytest.mark.slow


@pytest.fixture
def realm(tmp_path):
    pytest.importorskip("gssapi")
    if reason := why_no_broker() or (not has_kerberos() and "MIT Kerberos is not installed"):
        pytest.skip(reason)
    with running_realm(tmp_path) as running:
        yield running


def test_a_keytab_logs_in_and_each_mistake_is_named(realm, column, tmp_path):
    with Site(realm.broker, tmp_path) as site:

        def start(service_name, keytab):
            login = f'[kafka.tls]\nca_file = "{realm.broker.ca_file}"\n'
            login += f'[kafka.sasl]\nmechanism = "GSSAPI"\nservice_name = "{service_name}"'
            site.configure(
                {"butane": column.model}, kafka=login, address=realm.broker.secure_address
            )
            return site.start(os.environ | realm.env | {"KRB5_CLIENT_KTNAME": str(keytab)})

        site.create(site.readings)
        site.send(messages := fleet(["a"], 10))
        for mistake, words in (
            (("broker", tmp_path / "absent"), "No Kerberos credentials"),
            (("kafka", realm.keytab), "not found in Kerberos database"),
        ):
            daemon = start(*mistake)
            until(lambda: "ticket or keytab, and service_name" in daemon.log, "the remedy")  # noqa: B023
            assert words in daemon.log.split("the login failed")[1].splitlines()[0]
            assert daemon.stop() == 0
        start("broker", realm.keytab)
        assert by_asset(site.outcome(10)) == undisturbed(column.model, messages)
