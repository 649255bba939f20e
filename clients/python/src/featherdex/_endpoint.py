"""Where a server is, and how to prove who we are to it."""

import ipaddress
import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import grpc

from . import _values
from ._errors import InvalidArgumentError
from ._types import StrPath

DEFAULT_PORT = 7433
TLS_FILES = ("tls_ca", "tls_cert", "tls_key")
CHANNEL_OPTIONS = {
    # The server has the limits, and names them when it refuses.
    "grpc.max_receive_message_length": -1,
    "grpc.max_send_message_length": -1,
    # An error's message can quote long ids and filters.
    "grpc.max_metadata_size": 1 << 20,
    # Notices a server that has vanished during a call without a deadline.
    "grpc.keepalive_time_ms": 60_000,
    "grpc.http2.max_pings_without_data": 0,
    # By default a server that was down for a while is not tried again for up to two minutes.
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 1000,
    "grpc.use_local_subchannel_pool": 1,
}


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    uses_tls: bool = False
    api_key: str = field(default="", repr=False)
    tls_files: dict[str, Path] = field(default_factory=dict)

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def url(self) -> str:
        return f"{'https' if self.uses_tls else 'http'}://{self.address}"

    def _is_local(self) -> bool:
        try:
            address = ipaddress.ip_address(self.host)
        except ValueError:
            return self.host == "localhost" or self.host.endswith(".localhost")
        return address.is_loopback or address.is_unspecified

    def channel(self) -> Any:
        # A proxy's loopback is not ours, and it must not see a private server's key.
        options = [*CHANNEL_OPTIONS.items(), ("grpc.enable_http_proxy", int(not self._is_local()))]
        # Without the scheme, a host called `unix` or `dns` would be taken for one.
        target = f"dns:///{self.address}"
        if not self.uses_tls:
            return grpc.insecure_channel(target, options)
        pem = {name: _read_pem(name, path) for name, path in self.tls_files.items()}
        # As the command does, trust the system's authorities before those that gRPC carries.
        system = ssl.get_default_verify_paths().cafile
        roots = pem.get("tls_ca") or (Path(system).read_bytes() if system else None)
        credentials = grpc.ssl_channel_credentials(roots, pem.get("tls_key"), pem.get("tls_cert"))
        return grpc.secure_channel(target, credentials, options)

    def environment(self) -> dict[str, str]:
        """For a `featherdex` command that is to reach this server as we do."""
        ours = {"url": self.url, "api_key": self.api_key, **self.tls_files}
        names = {variable(name) for name in (*ours, *TLS_FILES)}
        others = {name: value for name, value in os.environ.items() if name not in names}
        return others | {variable(name): str(value) for name, value in ours.items() if value}


def variable(setting: str) -> str:
    return f"FEATHERDEX_{setting.upper()}"


def _read_pem(name: str, path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InvalidArgumentError(f"cannot read {name}, {path}: {error.strerror}") from None
    if b"-----BEGIN" not in content:
        raise InvalidArgumentError(f"{name}, {path}, is not a PEM file")
    return content


def _parse(url: str) -> tuple[str, int, bool]:
    has_scheme = "://" in url
    try:
        parts = urlsplit(url if has_scheme else f"http://{url}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if "@" in url:
        raise InvalidArgumentError("the URL cannot hold a user or password; pass api_key")
    if not host or parts.scheme not in ("http", "https") or parts.path.strip("/") or parts.query:
        raise InvalidArgumentError(
            f"{url!r} is not a URL like http://127.0.0.1:{DEFAULT_PORT}. "
            "For a folder, use featherdex.open"
        )
    uses_tls = parts.scheme == "https"
    if port is None:
        port = (443 if uses_tls else 80) if has_scheme else DEFAULT_PORT
    return host, port, uses_tls


def find(url: str | None, api_key: str | None, **tls_files: StrPath | None) -> Endpoint:
    """What is None comes from the variables that the command reads."""
    if url is None:
        url = os.environ.get(variable("url")) or f"127.0.0.1:{DEFAULT_PORT}"
    host, port, uses_tls = _parse(_values.text(url, "url").strip())
    if api_key is None:
        api_key = os.environ.get(variable("api_key"), "")
    api_key = _values.text(api_key, "api_key").strip()
    if not (api_key.isascii() and api_key.isprintable()):
        raise InvalidArgumentError("api_key must be printable ASCII")
    if uses_tls:
        tls_files = {name: tls_files.get(name) or os.getenv(variable(name)) for name in TLS_FILES}
    files = {name: Path(path).expanduser().absolute() for name, path in tls_files.items() if path}
    if files and not uses_tls:
        raise InvalidArgumentError(f"{next(iter(files))} needs a URL that starts with https://")
    if ("tls_cert" in files) != ("tls_key" in files):
        raise InvalidArgumentError("tls_cert and tls_key go together")
    return Endpoint(host, port, uses_tls, api_key, files)
