"""A real MIT Kerberos realm on loopback, and a broker that takes its tickets."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

from tests.support.broker import PASSWORD, free_port, running_broker

_PATH = f"{os.environ['PATH']}:/usr/sbin"
_CONFIG = """
[libdefaults]
default_realm = PLANT.TEST
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
qualify_shortname = ""
rdns = false
udp_preference_limit = 1
[realms]
PLANT.TEST = {{
  kdc = 127.0.0.1:{port}
  kdc_listen = 127.0.0.1:{port}
  kdc_tcp_listen = 127.0.0.1:{port}
  database_name = {folder}/principals
  key_stash_file = {folder}/stash
}}
"""
_BROKER = """
sasl.enabled.mechanisms=GSSAPI
sasl.kerberos.service.name=broker
sasl.kerberos.principal.to.local.rules=RULE:[1:$1]
listener.name.secure.gssapi.sasl.jaas.config=\
com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true storeKey=true \
isInitiator=false keyTab="{folder}/broker.keytab" principal="broker/127.0.0.1@PLANT.TEST";
"""


def has_kerberos():
    return all(shutil.which(each, path=_PATH) for each in ("krb5kdc", "kadmin.local"))


@contextmanager
def running_realm(folder):
    """Yields the broker, whose service name is `broker`, a client's `env`, and `sensor`'s keytab."""
    (config := folder / "krb5.conf").write_text(_CONFIG.format(folder=folder, port=free_port()))
    client = {"KRB5_CONFIG": str(config), "KRB5CCNAME": f"FILE:{folder}/tickets"}
    env = client | {"KRB5_KDC_PROFILE": str(config), "PATH": _PATH}

    def run(*command):
        subprocess.run(command, env=env, check=True, capture_output=True)

    run("kdb5_util", "create", "-s", "-P", PASSWORD)
    for name, principal in (("broker", "broker/127.0.0.1"), ("sensor", "sensor")):
        run("kadmin.local", "addprinc", "-randkey", principal)
        run("kadmin.local", "ktadd", "-k", folder / f"{name}.keytab", principal)
    java = mock.patch.dict(os.environ, JAVA_TOOL_OPTIONS=f"-Djava.security.krb5.conf={config}")
    with java, subprocess.Popen(["krb5kdc", "-n"], env=env) as kdc:
        try:
            with running_broker(secure=True, more=_BROKER.format(folder=folder)) as broker:
                yield SimpleNamespace(broker=broker, env=client, keytab=folder / "sensor.keytab")
        finally:
            kdc.kill()
