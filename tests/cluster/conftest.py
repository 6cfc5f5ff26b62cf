"""A Dask cluster and an S3 server, both on loopback."""

import logging
import threading
import time
import uuid
from types import SimpleNamespace

import pytest

# Each S3 client would parse botocore's descriptions of the services anew, which takes a seventh of a second.
SHARE_DESCRIPTIONS = """
import functools, botocore.session
botocore.session.create_loader = functools.cache(botocore.session.create_loader)
"""


@pytest.fixture(scope="package")
def s3_server():
    """moto, behind a gate: `fault(method, path)` may answer with an HTTP status in its place, or take its time."""
    pytest.importorskip("moto", reason="make test installs it")
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    exec(SHARE_DESCRIPTIONS, {})
    moto, state = create_backend_app("s3"), SimpleNamespace(fault=None, requests=[])

    def gate(environ, respond):
        request = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        state.requests.append(request)
        if status := state.fault and state.fault(*request):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            respond(f"{status} Fault", [("Content-Length", "0")])
            return []
        return moto(environ, respond)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, gate, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    settings = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}", "AWS_EC2_METADATA_DISABLED": "true"}
    settings |= {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (settings | {"AWS_MAX_ATTEMPTS": "1", "no_proxy": "127.0.0.1"}).items():
            patch.setenv(name, value)
        yield state
    server.shutdown()


@pytest.fixture
def s3(s3_server, monkeypatch):
    """The server, with the `url` of a store in a new bucket, and a file system `fs` to look at it."""
    import s3fs

    monkeypatch.setattr("ooc_ilu.runtime.url._PAUSES", (0.01, 0.01))
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    s3_server.fault, s3_server.fs = None, s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    s3_server.fs.mkdir(bucket := uuid.uuid4().hex)
    s3_server.url, s3_server.requests = f"s3://{bucket}/a folder/é.zarr", []
    return s3_server


@pytest.fixture(scope="package")
def cluster(s3_server):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, preload=SHARE_DESCRIPTIONS, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    deadline = time.monotonic() + 60
    while len(cluster.nthreads()) < 2 and time.monotonic() < deadline:  # an earlier test may have killed one
        time.sleep(0.05)
    return cluster
