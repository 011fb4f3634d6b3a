"""Tell the faults that a person must fix from those that pass, and check a pipeline for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kafka import errors

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.kafka.clients import TIMEOUT, Clients, within
from frscn_stream.daemon.kafka.logins import login_remedy
from frscn_stream.daemon.kafka.requirements import check_cluster, missing_permissions
from frscn_stream.daemon.kafka.topics import MissingSource, prepare
from frscn_stream.daemon.routing.avro import AvroReader
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.ownership import check_group, check_state
from frscn_stream.daemon.web import ServiceRefused
from frscn_stream.errors import InputError


class LoginRefused(InputError):
    """By a broker, a token endpoint or a registry. With settings that have worked, it may pass."""


def refusal(error: BaseException, pipeline: Pipeline) -> InputError | None:
    """What to tell the user, if the fault is no mere outage."""
    group, sources = pipeline.kafka.group, ", ".join(source.topic for source in pipeline.sources)
    own = f"{pipeline.state_topic} and {pipeline.repartition_topic}"
    logins: dict[type[BaseException], str] = {
        errors.SaslAuthenticationFailedError: login_remedy(pipeline.kafka),
        errors.UnsupportedSaslMechanismError: "choose a SASL mechanism that the broker offers",
    }
    remedies = logins | {
        errors.GroupAuthorizationFailedError: f"grant Read on the group {group}",
        errors.TransactionalIdAuthorizationFailedError: (
            f"grant Write on the transactional id prefix {group}-"
        ),
        errors.TopicAuthorizationFailedError: (
            f"grant Read on {sources}, Read and Write on {own}, and Write on "
            f"{pipeline.sink.topic} and {pipeline.dead_letter_topic}"
        ),
        errors.InconsistentGroupProtocolError: f"other programs use {group}; choose another group",
        errors.InvalidSessionTimeoutError: "raise session_timeout to what the broker allows",
    }
    if isinstance(error, ServiceRefused):
        return LoginRefused(str(error))
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return LoginRefused(f"the broker's certificate is not trusted ({error}); check tls.ca_file")
    for kind, remedy in remedies.items():
        if isinstance(error, kind) or kind.__name__ in str(error):
            text = f"Kafka refused ({kind.__name__}): {remedy}"
            return LoginRefused(text) if kind in logins else InputError(text)
    return None


@contextmanager
def explained(servers: list[str], pipeline: Pipeline | None = None) -> Iterator[None]:
    """For commands that end rather than wait: any fault of the cluster is an `InputError`."""
    try:
        yield
    except (MissingSource, ServiceRefused) as error:
        raise InputError(str(error)) from None
    except (errors.KafkaError, OSError) as error:
        raise (pipeline and refusal(error, pipeline)) or InputError(
            f"Kafka at {','.join(servers)} could not be used ({error}); check the address, "
            "the security settings, and that the broker is running"
        ) from None


def check(pipeline: Pipeline, report: Callable[[str], None]) -> None:
    """Raise at the first thing that would stop the daemon. Consumes and creates nothing."""
    catalogue = Catalogue(pipeline)
    for title, kind in catalogue.definitions.items():
        report(f"sensor {title}: {', '.join(kind.plan.targets)} from {', '.join(kind.plan.inputs)}")
    for warning in catalogue.warnings:
        report(f"warning: {warning}")
    for registry in pipeline.registries:
        try:
            AvroReader(registry).check()
        except (ServiceRefused, OSError) as error:
            raise InputError(f"the schema registry could not be used: {error}") from None
        report(f"connected to {registry.url}")
    clients = Clients(pipeline.kafka)
    with explained(pipeline.kafka.bootstrap_servers, pipeline), clients.open_admin() as admin:
        report(f"connected to {','.join(pipeline.kafka.bootstrap_servers)}")
        within(2 * TIMEOUT, lambda: check_cluster(admin))
        if missing := within(6 * TIMEOUT, lambda: missing_permissions(admin, pipeline)):
            raise InputError("this user lacks permissions; grant:\n  " + "\n  ".join(missing))
        report("the cluster has transactions, and this user has the permissions")
        signed = within(6 * TIMEOUT, lambda: check_group(admin, pipeline))
        layout = within(6 * TIMEOUT, lambda: prepare(admin, pipeline, create=False))
        if not signed and pipeline.state_topic not in layout.absent:
            check_state(clients, admin, pipeline)
    for warning in layout.warnings:
        report(f"warning: {warning}")
    report(f"topics are in order; state has {layout.partitions} partitions")
    for topic in layout.absent:
        report(f"the daemon will create {topic}")
