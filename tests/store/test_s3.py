"""The store on an S3 server that listens on loopback, and on other remote filesystems."""

import io
import itertools
import random
import signal
import socket
import threading
import time
from types import SimpleNamespace

import pyarrow as pa
import pytest
from pyarrow import fs
from werkzeug.serving import make_server

from tests.cluster.harness import wait_for
from tests.store.filling import assert_holds, fill, part_for, payloads
from tests.store.s3_server import BUCKET, s3_server, serving, uri_at
from vlnsf_ray import InputError, VlnsfError
from vlnsf_ray.store import Store, outage, remote
from vlnsf_ray.store.locations import open_folder
from vlnsf_ray.store.parts import rows_path, trials_path

pytestmark = pytest.mark.slow


@pytest.fixture
def s3():
    with s3_server() as server:
        yield server


def test_a_campaign_is_written_resumed_and_repaired(s3):
    assert fill(s3.uri("a/b"), payloads([1, 2]))[1] == [1, 2]
    campaign = payloads([1, 2, 3])
    path = rows_path(part_for(campaign.studies[0]).name)
    s3.client.put_object(Bucket=BUCKET, Key=f"a/b/{path}", Body=b"torn")

    store, computed = fill(s3.uri("a/b/"), campaign)
    assert (store.damaged, computed) == ([path], [1, 3])
    assert_holds(Store.open(s3.uri("a/b")), [1, 2, 3])
    assert s3.sizes("a/b/")["a/b/results.parquet"] > 0


def test_a_prefix_that_holds_something_else_is_refused_untouched(s3):
    s3.client.put_object(Bucket=BUCKET, Key="photos/2024/cat.jpg", Body=b"cat")
    for path in ("photos", "photos/2024/cat.jpg"):
        with pytest.raises(InputError, match="not a"):
            Store.open_for_writing(s3.uri(path), payloads([1]))
    assert len(s3.sizes("photos")) == 1


def test_a_missing_bucket_or_a_bad_option_is_named_without_the_credentials(s3):
    for uri, cause in ((uri_at(s3.server.port, "absent/x"), "bucket"), (s3.uri("x") + "&a=1", "a")):
        with pytest.raises(VlnsfError, match=rf"s3://\w+/x.*{cause}") as error:
            Store.open_for_writing(uri, payloads([1]))
        assert "hush" not in str(error.value)


def test_a_part_takes_two_requests_and_its_rows_go_last(s3):
    campaign = payloads([1])
    store, part = Store.open_for_writing(s3.uri("two"), campaign), part_for(*campaign.studies)
    s3.requests.clear()
    store.add(part)
    assert s3.requests == [("PUT", f"/lab/two/{to(part.name)}") for to in (trials_path, rows_path)]


def test_failing_requests_change_nothing(s3):
    s3.failing = 0.2
    assert fill(s3.uri("flaky"), payloads([1, 2, 3]))[1] == [1, 2, 3]
    store, computed = fill(s3.uri("flaky"), payloads([1, 2, 3, 4]))
    assert (computed, store.damaged) == ([4], [])
    assert_holds(store, [1, 2, 3, 4])


def test_a_large_file_arrives_whole_when_one_of_its_pieces_fails(s3):
    folder, data = open_folder(s3.uri("large")), random.Random(0).randbytes(25_000_000)
    folder.names()
    pieces = itertools.count(1)
    s3.fails = lambda method, _: method == "PUT" and next(pieces) == 2
    folder.write("file", io.BytesIO(data))
    assert folder.read("file") == data
    # Two uploads were begun, and only the second was completed.
    assert [method for method, _ in s3.requests].count("POST") == 3


@pytest.mark.parametrize("fault", ["the upload cannot start", "the source cannot be read"])
def test_a_large_write_that_fails_leaves_the_old_object(s3, monkeypatch, fault):
    class Source(io.BytesIO):
        def read(self, size):
            if fault == "the source cannot be read" and self.tell() > 2**23:
                raise OSError("Input/output error")
            return super().read(size)

    monkeypatch.setattr(outage, "OUTAGE_SECONDS", 0)
    folder = open_folder(s3.uri(prefix := fault.replace(" ", "-")))
    folder.write("file", b"good")
    starts = itertools.count(1)
    s3.fails = lambda method, _: "upload" in fault and method == "POST" and next(starts) == 1
    with pytest.raises(VlnsfError):
        folder.write("file", Source(bytes(18_000_000)))
    assert s3.client.get_object(Bucket=BUCKET, Key=f"{prefix}/file")["Body"].read(9) == b"good"
    assert folder.names() == ["file"]


def test_a_policy_for_one_prefix_is_enough(s3):
    s3.granted = "team/mine/"
    assert fill(s3.uri("team/mine"), payloads([1]))[1] == [1]
    assert fill(s3.uri("team/mine"), payloads([1, 2]))[1] == [2]
    assert_holds(Store.open(s3.uri("team/mine")), [1, 2])
    with pytest.raises(VlnsfError, match=r"cannot list .*ACCESS_DENIED"):
        Store.open(s3.uri("team/theirs"))


def test_an_object_that_is_there_but_denied_is_not_taken_for_missing(s3):
    folder = open_folder(s3.uri("denied"))
    folder.write("file", b"secret")
    s3.fails, s3.answer = (lambda _, path: path.endswith("/file")), (403, "AccessDenied")
    with pytest.raises(VlnsfError, match=r"cannot read .*ACCESS_DENIED"):
        folder.read("file")


def test_a_server_with_a_certificate_of_its_own_is_reached_if_the_address_says_so(s3, monkeypatch):
    monkeypatch.setattr(outage, "_BRIEF_SECONDS", 0)
    secure = make_server("127.0.0.1", 0, s3.server.app, threaded=True, ssl_context="adhoc")
    with serving(secure) as port:
        uri = uri_at(port, f"{BUCKET}/tls").replace("scheme=http", "scheme=https")
        with pytest.raises(VlnsfError, match="cannot reach"):
            Store.open(uri)
        assert_holds(fill(f"{uri}&tls_verify_certificates=false", payloads([1]))[0], [1])


@pytest.mark.parametrize("option", ["tls_ca_dir_path=/etc/ssl/certs", "smart_defaults=in-region"])
def test_no_option_of_an_address_is_lost(option, monkeypatch):
    uri = f"{uri_at(9, 'lab/x')}&{option}"
    as_given = fs.FileSystem.from_uri(uri)
    monkeypatch.setattr(remote.fs, "FileSystem", SimpleNamespace(from_uri=lambda _: as_given))
    assert remote.connect(uri)[0] is as_given[0]


def test_azures_refusal_is_not_waited_out(monkeypatch):
    def refuse(request, respond):
        respond("403 Not authorized", [("x-ms-error-code", "AuthorizationPermissionMismatch")])
        return []

    monkeypatch.setattr(outage.time, "sleep", lambda _: pytest.fail("it waited"))
    with serving(make_server("127.0.0.1", 0, refuse, threaded=True)) as port:
        uri = f"abfs://account@127.0.0.1:{port}/lab/x?enable_tls=false&credential_kind=anonymous"
        with pytest.raises(VlnsfError, match=r"(?s)PermissionMismatch.* credentials"):
            open_folder(uri).write("file", b"data")


def test_an_outage_is_told_of_and_ridden_out(s3, monkeypatch, caplog):
    monkeypatch.setattr(outage, "_FIRST_NOTICE_SECONDS", 0.5)
    monkeypatch.setattr(outage, "_BRIEF_SECONDS", 0.1)
    s3.fails = lambda *_: not caplog.text
    assert_holds(fill(s3.uri("outage"), payloads([1]))[0], [1])
    first, second = caplog.messages
    assert first.startswith("s3://lab/outage has been failing for")
    assert second == "s3://lab/outage works again"


@pytest.mark.parametrize(
    ("answer", "outage_seconds", "message"),
    [
        ((503, "SlowDown"), 0.3, "keeps failing .*SLOW_DOWN.* run again to resume"),
        ((403, "AccessDenied"), 600, "cannot write .*ACCESS_DENIED.* credentials"),
    ],
)
def test_a_lasting_outage_and_a_refusal_get_their_own_advice(
    s3, monkeypatch, answer, outage_seconds, message
):
    monkeypatch.setattr(outage, "OUTAGE_SECONDS", outage_seconds)
    campaign = payloads([1])
    store = Store.open_for_writing(s3.uri("lasting"), campaign)
    s3.failing, s3.answer = 1, answer
    with pytest.raises(VlnsfError, match=message):
        store.add(part_for(*campaign.studies))


@pytest.mark.parametrize("listening", [False, True])
@pytest.mark.parametrize("scheme", ["s3", "gs"])
def test_a_store_that_refuses_connections_or_stays_silent_is_named(scheme, listening, monkeypatch):
    monkeypatch.setattr(outage, "_BRIEF_SECONDS", 0.1)
    monkeypatch.setattr(outage, "_SILENCE_SECONDS", 0.3 if listening else 30)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        cause = "no answer" if listening else "(?i:curl)"
        with pytest.raises(VlnsfError, match=f"cannot reach {scheme}://lab/x .*{cause}"):
            Store.open(uri_at(port.getsockname()[1], "lab/x", scheme))


def test_ctrl_c_between_opening_an_object_and_writing_it_commits_no_empty_one(s3, monkeypatch):
    def interrupting(data):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.1)
        yield data

    folder = open_folder(s3.uri("interrupted"))
    monkeypatch.setattr(remote, "pieces", interrupting)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            folder.write("file", b"whole")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert wait_for(lambda: s3.sizes("interrupted"), "the object") == {"interrupted/file": 5}


def test_after_ctrl_c_no_outage_is_waited_out(monkeypatch):
    def fail(error):
        raise error

    patience = outage.Patience("s3://lab/x")
    patience.call(lambda: None)
    monkeypatch.setattr(outage, "_BRIEF_SECONDS", 0)
    monkeypatch.setattr(outage.random, "uniform", lambda *_: fail(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        patience.call(lambda: fail(OSError("SLOW_DOWN")))
    monkeypatch.setattr(outage.random, "uniform", lambda *_: pytest.fail("it waited"))
    with pytest.raises(VlnsfError, match="keeps failing"):
        patience.call(lambda: fail(OSError("SLOW_DOWN")))


@pytest.mark.parametrize("uri", ["fsspec+memory://a/b", "hf://a/b", "mock://a", "https://a:b@c/d"])
def test_other_schemes_are_refused_before_anything_is_opened(uri, monkeypatch):
    monkeypatch.setattr(remote, "connect", None)
    with pytest.raises(InputError, match=r"cannot be stored at .* s3://"):
        open_folder(uri)


def test_a_filesystem_without_objects_needs_renames(tmp_path, monkeypatch):
    """A local folder stands in for Azure, with and without a hierarchical namespace."""

    class Flat(fs.LocalFileSystem):
        def move(self, source, target):
            raise pa.ArrowNotImplementedError("FileSystem::Move() is not implemented")

    monkeypatch.setattr(remote, "connect", lambda uri: (Flat(), str(tmp_path)))
    with pytest.raises(InputError, match="hierarchical namespace"):
        fill("abfs://lab/x", payloads([1]))
    assert not list(tmp_path.iterdir())
    del Flat.move
    fill("abfs://lab/x", payloads([1]))
    assert_holds(Store.open(tmp_path), [1])
