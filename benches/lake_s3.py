"""moto's S3 server on loopback. As a program, it prints its URL and runs until its input closes."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import boto3

# With these and an endpoint, no client looks for credentials or a region anywhere else.
CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "loopback",
    "AWS_SECRET_ACCESS_KEY": "loopback-secret",
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}


def use_endpoint(endpoint: str) -> None:
    """Points this process and its children there, and away from the user's own settings."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "FEATHERDEX_"))]:
        del os.environ[name]
    os.environ.update(CREDENTIALS, AWS_ENDPOINT_URL=endpoint)


class Bucket:
    """A new bucket, reached without any proxy."""

    def __init__(self, client: Any, name: str) -> None:
        self.client, self.name = client, name
        client.create_bucket(Bucket=name)

    def url(self, prefix: str) -> str:
        return f"s3://{self.name}/{prefix}"

    def sizes(self, prefix: str = "") -> dict[str, int]:
        pages = self.client.get_paginator("list_objects_v2").paginate(
            Bucket=self.name, Prefix=prefix
        )
        return {it["Key"]: it["Size"] for page in pages for it in page.get("Contents", [])}

    def get(self, key: str) -> bytes:
        return bytes(self.client.get_object(Bucket=self.name, Key=key)["Body"].read())

    def put(self, key: str, content: bytes) -> None:
        self.client.put_object(Bucket=self.name, Key=key, Body=content)

    def delete(self, key: str) -> None:
        self.client.delete_object(Bucket=self.name, Key=key)


class S3:
    def __init__(self, endpoint: str) -> None:
        self.endpoint = endpoint
        self._client = boto3.client(
            "s3",
            endpoint_url=endpoint,
            aws_access_key_id=CREDENTIALS["AWS_ACCESS_KEY_ID"],
            aws_secret_access_key=CREDENTIALS["AWS_SECRET_ACCESS_KEY"],
            region_name=CREDENTIALS["AWS_REGION"],
        )

    def bucket(self, name: str) -> Bucket:
        return Bucket(self._client, name)


@contextmanager
def running() -> Iterator[S3]:
    """Starts it in a process of its own, and calls `use_endpoint`. Its objects go with it."""
    # moto would move larger objects to temporary files.
    environment = os.environ | CREDENTIALS | {"MOTO_S3_DEFAULT_KEY_BUFFER_SIZE": str(1 << 32)}
    with subprocess.Popen(
        [sys.executable, __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment,
    ) as process:
        assert process.stdout is not None
        endpoint = process.stdout.readline().strip()
        if not endpoint:
            raise RuntimeError("moto did not start")
        use_endpoint(endpoint)
        yield S3(endpoint)


def _serve() -> None:
    from moto.moto_server.werkzeug_app import MotoRequestHandler, create_backend_app
    from werkzeug.serving import make_server

    app, turn = create_backend_app("s3"), threading.Lock()

    # moto checks If-None-Match and then writes, with no lock, so two creates of one key could both
    # succeed. Taking turns makes that atomic, and reads and listings consistent, as they are on S3.
    def one_at_a_time(environ: Any, start_response: Any) -> list[bytes]:
        with turn:
            return list(app(environ, start_response))

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(
        "127.0.0.1", 0, one_at_a_time, threaded=True, request_handler=MotoRequestHandler
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{server.port}", flush=True)
    sys.stdin.read()
    # moto's own clean-up of thousands of objects is slow, and of no use here.
    os._exit(0)


if __name__ == "__main__":
    _serve()
