"""The [opcua] section of a pipeline file."""

import ipaddress
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from frscn_stream.daemon.settings import File, Login, Name, Pipeline, Seconds, address
from frscn_stream.errors import InputError, suggest


class OpcUa(Login):
    listen: Annotated[tuple[str, int], BeforeValidator(lambda text: address(str(text)))] = (
        "127.0.0.1",
        4840,
    )
    stale_after: Seconds | None = Field(default=None, gt=0)
    cert_file: File | None = None
    key_file: File | None = None
    trusted_clients: File | None = None
    history: int = Field(default=500_000, ge=2_000)
    username: Name | None = None
    insecure: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("cert_file and key_file go together")
        if self.trusted_clients and not self.cert_file:
            raise ValueError("trusted_clients needs cert_file and key_file; add them")
        if not (
            _is_loopback(self.listen[0]) or self.insecure or (self.cert_file and self.username)
        ):
            raise ValueError(
                f"to listen on {self.listen[0]}, give cert_file, key_file, a username and its "
                "password; or set insecure = true, and anyone on that network can read predictions"
            )
        return self

    def password(self) -> str:
        if not (password := super().password()):
            raise InputError("the password_file of [opcua] is empty; put the password in it")
        return password


def opcua_settings(pipeline: Pipeline, path: Path) -> OpcUa:
    for key in pipeline.opcua.keys() - OpcUa.model_fields.keys():
        raise InputError(f"{path}: opcua.{key} is unknown; {suggest(key, OpcUa.model_fields)}")
    try:
        return OpcUa.model_validate(pipeline.opcua, context={"folder": path.parent})
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(["opcua", *map(str, first["loc"])])
        raise InputError(f"{path}: {place}: {first['msg'].removeprefix('Value error, ')}") from None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
