"""The store on an S3 server that listens on loopback."""

import boto3
import pytest
from moto.server import ThreadedMotoServer

from tests.store.filling import assert_holds, fill, part_for, payloads
from vlnsf_ray import InputError, VlnsfError
from vlnsf_ray.store import Store
from vlnsf_ray.store.parts import rows_path


@pytest.fixture(scope="module")
def s3():
    """A client, and a function from a path to its URI."""
    with pytest.MonkeyPatch.context() as patch:
        # Without this, and an explicit region, the clients would ask the cloud who they are.
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_ACCESS_KEY_ID", "testing")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "testing")
        patch.setenv("no_proxy", "127.0.0.1")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        endpoint = f"127.0.0.1:{server.get_host_and_port()[1]}"
        client = boto3.client("s3", region_name="us-east-1", endpoint_url=f"http://{endpoint}")
        client.create_bucket(Bucket="lab")
        query = f"?scheme=http&region=us-east-1&endpoint_override={endpoint}"
        yield client, lambda path: f"s3://{path}{query}"
        server.stop()


def test_a_campaign_is_written_resumed_and_repaired(s3):
    client, uri = s3
    assert fill(uri("lab/a/b"), payloads([1, 2]))[1] == [1, 2]
    campaign = payloads([1, 2, 3])
    path = rows_path(part_for(campaign.studies[0]).name)
    client.put_object(Bucket="lab", Key=f"a/b/{path}", Body=b"torn")

    store, computed = fill(uri("lab/a/b/"), campaign)
    assert (store.damaged, computed) == ([path], [1, 3])
    assert_holds(Store.open(uri("lab/a/b")), [1, 2, 3])
    assert client.head_object(Bucket="lab", Key="a/b/results.parquet")["ContentLength"] > 0


def test_a_prefix_that_holds_something_else_is_refused_untouched(s3):
    client, uri = s3
    client.put_object(Bucket="lab", Key="photos/2024/cat.jpg", Body=b"cat")
    for path in ("lab/photos", "lab/photos/2024/cat.jpg"):
        with pytest.raises(InputError, match="not a"):
            Store.open_for_writing(uri(path), payloads([1]))
    assert client.list_objects_v2(Bucket="lab", Prefix="photos")["KeyCount"] == 1


def test_a_missing_bucket_is_named_without_the_credentials(s3):
    _, uri = s3
    with pytest.raises(VlnsfError, match=r"s3://absent/x.*bucket") as error:
        Store.open_for_writing(uri("someone:hunter2@absent/x"), payloads([1]))
    assert "hunter2" not in str(error.value)
