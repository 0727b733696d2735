"""A real S3 server, SeaweedFS, behind the faulty proxy."""

import json
import os
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from dmopipe.storage import remote
from tests.servers.processes import LOOPBACK, free_ports, program, running, wait_for
from tests.servers.proxy import Proxy, faulty_proxy

BUCKET, KEY, SECRET = "seismic", "dummy-key-id", "dummy-secret-key"

# By default the server sends telemetry and opens more ports. These flags stop both.
_CONTAINED = ("-master.telemetry=false", "-s3.port.iceberg=0", "-s3.port.lance=0")
PORTS = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]


@dataclass
class S3:
    proxy: Proxy
    url = f"s3://{BUCKET}"

    @property
    def env(self):
        return client_env(self.proxy.url)


def client_env(endpoint):
    """All that a client needs, and no way for it to find any other endpoint or key."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_SESSION_TOKEN": "",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": LOOPBACK,
        "no_proxy": LOOPBACK,
    }


def server_command(folder, address, ports, seen_as=None):
    """A server on one address, with S3 at the first port. It may know its folder by another path."""
    folder.mkdir(parents=True, exist_ok=True)
    user = {"name": "test", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    (folder / "users.json").write_text(json.dumps({"identities": [user]}))
    folder = seen_as or folder
    return [
        *(program("weed"), "server", f"-dir={folder}", f"-ip={address}", f"-ip.bind={address}", *_CONTAINED),
        *("-s3", f"-s3.config={folder}/users.json", "-master.volumeSizeLimitMB=64", "-volume.max=50"),
        *(f"-{flag}={port}" for flag, port in zip(PORTS, ports, strict=True)),
    ]


@contextmanager
def s3_server(folder):
    """The server, with an empty bucket. Meanwhile this process's environment points at it."""
    ports = free_ports(len(PORTS))
    command = server_command(folder, LOOPBACK, ports)
    with running(command, folder / "weed.log", cwd=folder), faulty_proxy(ports[0]) as proxy:
        s3 = S3(proxy)
        remote._bucket_client.cache_clear()  # it may point at another test's server
        try:
            with mock.patch.dict(os.environ, s3.env):
                config = Config(retries={"total_max_attempts": 1})
                client = botocore.session.Session().create_client("s3", endpoint_url=proxy.url, config=config)
                wait_for(lambda: takes_writes(client), "the S3 server")
                yield s3
        finally:
            remote._bucket_client.cache_clear()
            for port in ports:
                for leftover in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                    leftover.unlink()


def takes_writes(client):
    try:
        if not client.list_buckets()["Buckets"]:
            client.create_bucket(Bucket=BUCKET)
        client.put_object(Bucket=BUCKET, Key="probe", Body=bytes(100_000))
        client.delete_object(Bucket=BUCKET, Key="probe")
    except (BotoCoreError, ClientError):
        return False
    return True
