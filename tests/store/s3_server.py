"""moto's S3 on loopback, behind a front that can delay and fail requests."""

import logging
import random
import threading
import time
from contextlib import contextmanager
from urllib.parse import parse_qs

import boto3
from moto.server import create_backend_app
from werkzeug.serving import make_server

BUCKET = "lab"


def uri_at(port, path, scheme="s3"):
    """With an endpoint, a region and credentials, so that no client asks a cloud for them."""
    query = f"scheme=http&endpoint_override=127.0.0.1:{port}"
    if scheme == "gs":
        return f"gs://anonymous@{path}?{query}"
    return f"s3://id:hush@{path}?{query}&region=us-east-1"


class S3:
    """``delay`` is in seconds. A share ``failing`` of the requests get the ``answer``."""

    def __init__(self):
        self.delay, self.failing, self.answer = 0.0, 0.0, (503, "SlowDown")
        self.requests = []
        # Called with each request's method and path. If it returns true, the request fails.
        self.fails = lambda method, path: False
        # If set, only keys and listings that start so are allowed, as by a policy for ``prefix*``.
        self.granted = None
        self._chance = random.Random(0)
        self._moto = create_backend_app("s3")
        self.server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.client = boto3.client(
            "s3",
            region_name="us-east-1",
            endpoint_url=f"http://127.0.0.1:{self.server.port}",
            aws_access_key_id="id",
            aws_secret_access_key="hush",
        )

    def uri(self, path):
        return uri_at(self.server.port, f"{BUCKET}/{path}")

    def sizes(self, prefix):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix)
        return {each["Key"]: each["Size"] for page in pages for each in page.get("Contents", [])}

    def _is_granted(self, request):
        key = request["PATH_INFO"].removeprefix(f"/{BUCKET}").removeprefix("/")
        if not key:
            return parse_qs(request["QUERY_STRING"]).get("prefix", [""])[0].startswith(self.granted)
        # Without the right to list the whole bucket, a missing object is denied too.
        is_read = request["REQUEST_METHOD"] in ("GET", "HEAD")
        return key.startswith(self.granted) and (not is_read or key in self.sizes(self.granted))

    def _serve(self, request, respond):
        self.requests.append(asked := (request["REQUEST_METHOD"], request["PATH_INFO"]))
        fails = self.fails(*asked) or self._chance.random() < self.failing
        time.sleep(self.delay)
        is_denied = self.granted is not None and not self._is_granted(request)
        if not (fails or is_denied):
            return self._moto(request, respond)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        status, code = (403, "AccessDenied") if is_denied else self.answer
        respond(f"{status} {code}", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>As ordered.</Message></Error>".encode()]


@contextmanager
def serving(server):
    """Runs a werkzeug server, and gives its port."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    try:
        yield server.port
    finally:
        server.shutdown()
        server.server_close()


@contextmanager
def s3_server():
    s3 = S3()
    with serving(s3.server):
        s3.client.create_bucket(Bucket=BUCKET)
        yield s3
