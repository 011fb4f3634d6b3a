"""The pipeline file."""

import os
import re
from contextlib import suppress
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from frscn_stream.errors import InputError, suggest
from frscn_stream.files import read_bytes
from frscn_stream.historian.files.encodings import read_toml
from frscn_stream.historian.messages.decoder import Decoder, Format
from frscn_stream.historian.messages.mapping import FieldMapping
from frscn_stream.historian.times import SECOND, parse_duration, parse_zone


def _seconds(text: object) -> float:
    if not isinstance(text, str):
        raise ValueError('give a duration with its unit, such as "10s"')
    return parse_duration(text) / SECOND


def _beside_the_file(path: str, info: ValidationInfo) -> Path:
    if not isinstance(path, str):
        raise ValueError("give a path in quotes")
    return Path((info.context or {}).get("folder", ""), Path(path).expanduser())


def topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,220}", name):
        raise ValueError("use up to 220 letters, digits, dots, dashes and underscores")
    return name


def address(text: str) -> tuple[str, int]:
    host, _, port = text.strip().rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16) or "/" in host:
        raise InputError(f'"{text}" is not HOST:PORT; write one like 127.0.0.1:9092')
    return host.strip("[]"), int(port)


def servers(given: object) -> list[str]:
    listed = given.split(",") if isinstance(given, str) else given
    if not isinstance(listed, list) or not listed:
        raise InputError('give "HOST:PORT", or a list of them')
    return [str(each).strip() for each in listed if address(str(each))]


def _url(text: str) -> str:
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("give an address that starts with https:// or http://")
    if "@" in parts.netloc:
        raise ValueError("leave the login out of the address, and give username instead")
    return text


def _start(given: object) -> object:
    if given in ("earliest", "latest"):
        return given
    moment = None
    with suppress(ValueError):
        moment = datetime.fromisoformat(str(given))
    if moment is None or moment.tzinfo is None:
        example = "2025-03-13T08:00:00Z"
        raise ValueError(f'give "earliest", "latest", or a time with a zone, as "{example}"')
    if moment > datetime.now(moment.tzinfo):
        raise ValueError('that time is yet to come; start the daemon after it, or give "latest"')
    return moment


def _flattened(given: object, prefix: str = "") -> dict[str, str]:
    """TOML reads `segment.ms = 1`, with no quotes around the key, as a table in a table."""
    if not isinstance(given, dict):
        raise ValueError("give a section of Kafka's topic settings")
    flat: dict[str, str] = {}
    for key, value in given.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list):
            flat[prefix + key] = ",".join(map(str, value))
        else:
            flat[prefix + key] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat


Seconds = Annotated[float, BeforeValidator(_seconds)]
File = Annotated[Path, BeforeValidator(_beside_the_file)]
Topic = Annotated[str, AfterValidator(topic_name)]
Configs = Annotated[dict[str, str], BeforeValidator(_flattened)]
Url = Annotated[str, AfterValidator(_url)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class Tls(Section):
    """An empty section turns TLS on with the system's certificate authorities."""

    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None


class Login(Section):
    username: str | None = None
    password_env: str | None = None
    password_file: File | None = None

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        passwords = (self.password_env is not None) + (self.password_file is not None)
        if passwords != (self.username is not None):
            raise ValueError("give a username with either password_env or password_file")
        return self

    def password(self) -> str:
        if self.password_file is not None:
            return read_bytes(self.password_file).decode("utf-8-sig", "replace").rstrip("\r\n")
        if not (password := os.environ.get(self.password_env or "")):
            raise InputError("the environment variable that password_env names is not set; set it")
        return password


class Sasl(Login):
    """For OAUTHBEARER, the username is the client's id and the password is its secret."""

    mechanism: Literal[
        "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM", "GSSAPI"
    ]
    token_url: Url | None = None
    ca_file: File | None = None
    scope: str | None = None
    extensions: dict[str, str] = {}
    service_name: str = "kafka"

    @model_validator(mode="after")
    def _fits_the_mechanism(self) -> Self:
        login = {"username", "password_env", "password_file"}
        needed, allowed = {
            "OAUTHBEARER": ({"username", "token_url"}, login | {"ca_file", "scope", "extensions"}),
            "AWS_MSK_IAM": (set(), set()),
            "GSSAPI": (set(), {"service_name"}),
        }.get(self.mechanism, ({"username"}, login))
        if missing := needed - self.model_fields_set:
            raise ValueError(f"{self.mechanism} needs {' and '.join(sorted(missing))}; add it")
        if unused := self.model_fields_set - needed - allowed - {"mechanism"}:
            raise ValueError(f"{self.mechanism} has no use for {min(unused)}; remove it")
        return self


class SchemaRegistry(Login):
    url: Url
    ca_file: File | None = None


class TopicSettings(Section):
    """For the topics that the daemon creates."""

    state: Configs = {}
    repartition: Configs = {}
    sink: Configs = {}
    dead_letters: Configs = {}


class Kafka(Section):
    bootstrap_servers: Annotated[list[str], BeforeValidator(servers)]
    group: Topic
    start: Annotated[Literal["earliest", "latest"] | datetime, BeforeValidator(_start)] = "earliest"
    state_topic: Topic | None = None
    repartition_topic: Topic | None = None
    topic_settings: TopicSettings = TopicSettings()
    partitions: int | None = Field(default=None, ge=1, le=1000)
    replication_factor: int | None = Field(default=None, ge=1)
    session_timeout: Seconds = Field(default=10.0, ge=1, le=300)
    commit_interval: Seconds = Field(default=0.05, le=60)
    merge_wait: Seconds = Field(default=0.5, le=60)
    tls: Tls | None = None
    sasl: Sasl | None = None

    @model_validator(mode="after")
    def _iam_has_tls(self) -> Self:
        if self.sasl and self.sasl.mechanism == "AWS_MSK_IAM" and not self.tls:
            raise ValueError("AWS_MSK_IAM needs TLS; add an empty [kafka.tls] section")
        return self


class Source(Section):
    topic: Topic
    format: Format = "native"
    mapping: FieldMapping | None = None
    schema_registry: SchemaRegistry | None = None
    asset: Name | None = None
    asset_field: str | None = None
    asset_from_key: bool = False
    tag_pattern: str | None = None
    timezone: str = "UTC"
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    missing: list[float] = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.format == "mapped") != (self.mapping is not None):
            raise ValueError('format = "mapped" and a [sources.mapping] section go together')
        try:
            groups = re.compile(self.tag_pattern or "(?P<tag>)").groupindex
        except re.error as error:
            raise ValueError(f"tag_pattern is not a regular expression ({error})") from None
        if "tag" not in groups:
            raise ValueError("tag_pattern needs a group (?P<tag>...)")
        ways = sum(
            map(bool, (self.asset, self.asset_field, self.asset_from_key, "asset" in groups))
        )
        if ways > 1 or (ways == 0 and self.format not in ("native", "umh")):
            raise ValueError(
                "say in one way which asset a message is about: asset, asset_field, "
                "asset_from_key, or a group (?P<asset>...) in tag_pattern"
            )
        parse_zone(self.timezone)
        return self

    def decoder(self) -> Decoder:
        return Decoder(
            self.format,
            parse_zone(self.timezone),
            self.time_unit,
            frozenset(self.missing),
            self.asset_field,
            self.mapping,
            re.compile(self.tag_pattern) if self.tag_pattern else None,
            self.asset_from_key,
        )


class Sink(Section):
    topic: Topic
    dead_letter_topic: Topic | None = None


class Metrics(Section):
    listen: Annotated[tuple[str, int], BeforeValidator(lambda text: address(str(text)))] = (
        "127.0.0.1",
        9108,
    )


class Logging(Section):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class Limits(Section):
    max_assets: int = Field(default=10_000, ge=1)


class SensorSettings(Section):
    name: Name
    model: File
    assets: list[str] = Field(default=["*"], min_length=1)
    on_grid: bool = False
    regrow: bool | None = None
    learn: bool | None = None
    flush_after: Seconds | None = None
    asset_models: dict[Name, File] = {}

    @model_validator(mode="after")
    def _serves_them(self) -> Self:
        for asset in self.asset_models:
            if not any(fnmatchcase(asset, pattern) for pattern in self.assets):
                raise ValueError(f'asset_models names "{asset}", which assets leaves out; add it')
        return self


class Pipeline(Section):
    kafka: Kafka
    sources: list[Source] = Field(min_length=1)
    sink: Sink
    sensors: list[SensorSettings] = Field(min_length=1)
    metrics: Metrics = Metrics()
    logging: Logging = Logging()
    limits: Limits = Limits()
    opcua: dict[str, Any] = {}  # `frscn opcua` checks it

    @property
    def state_topic(self) -> str:
        return self.kafka.state_topic or f"{self.kafka.group}.state"

    @property
    def repartition_topic(self) -> str:
        return self.kafka.repartition_topic or f"{self.kafka.group}.repartition"

    @property
    def dead_letter_topic(self) -> str:
        return self.sink.dead_letter_topic or f"{self.kafka.group}.dead-letters"

    @property
    def registries(self) -> list[SchemaRegistry]:
        return [source.schema_registry for source in self.sources if source.schema_registry]

    @property
    def own_topics(self) -> dict[str, str]:
        """Each one's role, as `TopicSettings` names it."""
        return {
            self.state_topic: "state",
            self.repartition_topic: "repartition",
            self.sink.topic: "sink",
            self.dead_letter_topic: "dead_letters",
        }

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        own = [self.sink.topic, self.dead_letter_topic, self.state_topic, self.repartition_topic]
        topics = [source.topic for source in self.sources] + own
        for kind, names in (("topic", topics), ("sensor", [each.name for each in self.sensors])):
            if twice := next((name for name in names if names.count(name) > 1), None):
                raise ValueError(f'the {kind} "{twice}" is used twice; give each use its own')
        return self


def read_pipeline(path: Path) -> Pipeline:
    document = read_toml(path)
    try:
        return Pipeline.model_validate(document, context={"folder": path.parent})
    except ValidationError as error:
        problems = "".join(f"\n  {_problem(each)}" for each in error.errors())
        raise InputError(f"{path} needs correcting:{problems}") from None


def read_source(path: Path) -> Source:
    """The one source of a gateway's messages in a pipeline file, or in a part of one."""
    blocks = read_toml(path).get("sources")
    try:
        sources = [Source.model_validate(each) for each in blocks] if type(blocks) is list else []
    except ValidationError as error:
        problems = (each | {"loc": ("sources", *each["loc"])} for each in error.errors())
        raise InputError(f"{path} needs correcting: {'; '.join(map(_problem, problems))}") from None
    sources = [each for each in sources if each.format != "native"] or sources
    if len(sources) != 1:
        raise InputError(
            f"{path} has {len(sources)} [[sources]] sections that could apply; "
            "give a file with the one that reads these messages"
        )
    return sources[0]


def _problem(error: Any) -> str:
    """Never quotes the value, which may be a secret in the wrong place."""
    place = "".join(
        f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in error["loc"]
    )
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        message = f"unknown key; {suggest(error['loc'][-1], _keys_at(error['loc'][:-1]))}"
    elif error["type"] == "missing":
        message = "missing; add it"
    return f"{place.removeprefix('.')}: {message}" if place else str(message)


def _keys_at(location: tuple[str | int, ...]) -> list[str]:
    section: Any = Pipeline
    for step in location:
        if isinstance(step, str):
            annotation = section.model_fields[step].annotation
            section = (get_args(annotation) or [annotation])[0]
    return list(section.model_fields)
