import base64
import json
import ssl
import subprocess
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import message_factory

from deploy.local_broker import free_port
from stream_ballgrow import BallgrowError, InputError
from stream_ballgrow.kafka.client.options import SchemaOptions
from stream_ballgrow.kafka.registry import Registry, RegistryDown, open_schemas
from stream_ballgrow.records.formats.binary.proto_schema import local_file
from tests.support.command import ballgrow
from tests.support.needs import program, wait_for
from tests.support.registry import local_registry, serializer
from tests.support.schemas import assert_valid
from tests.support.streams import blobs, detect
from tests.support.web import get

FIRST = {"a": float, "b": float, "count": int, "site": str}
SECOND = FIRST | {"note": str}


@pytest.fixture(scope="module")
def registry():
    with local_registry() as registry:
        yield registry


def readings():
    values = blobs(3000)
    values[1100::300, 0] += 200
    return [{"a": a, "b": b, "count": round(c), "site": "north"} for a, b, c in values.tolist()]


@pytest.mark.parametrize("form", ["avro", pytest.param("protobuf", marks=pytest.mark.long)])
@pytest.mark.long
def test_alerts_equal_those_of_json_across_a_new_schema_and_a_restart(stack, registry, form):
    def encode(records, kinds):
        return list(map(serializer(form, kinds, registry.address, stack.source), records))

    registry.kill()
    registry.start()
    records = readings()
    later = [record | {"note": "new"} for record in records[1500:]]
    messages = encode(records[:1500], FIRST) + encode(later, SECOND)
    stack.create_source()
    stack.configure(k=3, window=1000, window_timeout="1h", schema_registry=registry.address)
    stack.send(messages[:1500])
    dispatcher = stack.start("dispatcher", "--listen", port := free_port())
    stack.start("worker"), stack.start("coordinator")
    wait_for(
        lambda: stack.status().get("accepted") == 1500, "the first schema's records", pause=0.3
    )

    registry.kill()
    stack.send(messages[1500:])
    wait_for(lambda: "schema registry" in stack.status()["waiting_for"], "the hold", pause=0.3)
    status, text = wait_for(lambda: (reply := get(port, "/readyz"))[0] == 503 and reply, "unready")
    assert registry.address in text
    # This registry starts empty, and would not know the id until it is filled again.
    dispatcher.kill()
    registry.start()
    assert encode(records[:1], FIRST) + encode(later[:1], SECOND) == [messages[0], messages[1500]]
    dispatcher = stack.start("dispatcher")
    status = stack.wait_until_done(3000)
    assert (status["rejected"], status["held_by"]) == (0, None)
    expected = detect(records, k=3, window=1000)
    assert len(expected.alerts) >= 7
    stack.assert_equal_to({"alerts": expected.alerts, "models": expected.models})

    stack.send([b"\0\0\0\x10\0" + messages[0][5:], messages[0][:-3]])
    rejects = wait_for(lambda: len(found := stack.results("rejects")) == 2 and found, "two rejects")
    assert [one["detail"] for one in rejects] == ["unknown_schema", f"bad_{form}"]
    assert_valid("rejects", rejects)
    assert "count" in ballgrow("inspect", env=stack.env).stdout
    dispatcher.kill()
    del stack.env["BALLGROW_SCHEMA_REGISTRY"]
    assert "Pass --schema-registry" in ballgrow("inspect", env=stack.env, status=2).stderr
    assert stack.start("dispatcher").wait() == 2


def test_a_registry_that_comes_back_lets_the_same_dispatcher_go_on(stack):
    schema = {
        "schema": json.dumps(
            {"type": "record", "name": "R", "fields": [{"name": "a", "type": "long"}]}
        )
    }
    replies = {"status": 503}
    with served(lambda _: (replies["status"], schema)) as url:
        stack.create_source()
        stack.send([b"\0\0\0\0\x07" + bytes([2 * (n * n % 50)]) for n in range(100)])
        stack.start("dispatcher", "--schema-registry", url)
        wait_for(
            lambda: "status 503" in (stack.status().get("held_by") or ""), "the hold", pause=0.3
        )
        replies["status"] = 200
        wait_for(lambda: stack.status()["accepted"] == 100, "the records", pause=0.3)
    assert (stack.status()["rejected"], stack.status()["held_by"]) == (0, None)


def test_references_logical_types_and_json_schema(registry, tmp_path):
    client, schemas = (
        SchemaRegistryClient({"url": registry.address}),
        open_schemas(SchemaOptions(schema_registry=registry.address)),
    )
    price = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    inner = {"type": "record", "name": "shop.Price", "fields": [{"name": "amount", "type": price}]}
    client.register_schema("price", Schema(json.dumps(inner), "AVRO"))
    when = {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}}
    outer = {
        "type": "record",
        "name": "shop.Order",
        "fields": [{"name": "price", "type": "shop.Price"}, when],
    }
    schema = Schema(json.dumps(outer), "AVRO", [SchemaReference("shop.Price", "price", 1)])
    order = {"price": {"amount": Decimal("-12.50")}, "at": datetime(2026, 1, 5, tzinfo=UTC)}
    message = AvroSerializer(client, schema)(
        order, SerializationContext("orders", MessageField.VALUE)
    )
    wanted = {"price": {"amount": -12.5}, "at": "2026-01-05T00:00:00Z"}
    assert json.loads(schemas.decode(message)) == wanted

    (tmp_path / "price.proto").write_text(
        'syntax = "proto3"; package shop; message Price { double amount = 1; }'
    )
    (path := tmp_path / "order.proto").write_text(
        'syntax = "proto3"; package shop; import "price.proto";'
        'import "google/protobuf/timestamp.proto";'
        "message Order { Price price = 1; google.protobuf.Timestamp at = 2; }"
    )
    kind = message_factory.GetMessageClass(
        local_file(path, path.read_bytes()).message_types_by_name["Order"]
    )
    order = kind(price={"amount": -12.5}, at={"seconds": 1_767_571_200})
    message = ProtobufSerializer(kind, client)(
        order, SerializationContext("sales", MessageField.VALUE)
    )
    assert json.loads(schemas.decode(message)) == wanted

    message = serializer("json schema", FIRST, registry.address, "plain")(readings()[0])
    assert json.loads(schemas.decode(message)) == readings()[0]


@contextmanager
def served(answer, tls=None):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = answer(self)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True) if tls else server.socket
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def tls(tmp_path):
    line = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=registry"
    line += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *line.split()], cwd=tmp_path, check=True, capture_output=True
    )
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(
        tmp_path / "cert", tmp_path / "key"
    )
    return tls


def test_a_client_certificate(tmp_path, tls):
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.load_verify_locations(cert := tmp_path / "cert")
    (both := tmp_path / "both").write_text(cert.read_text() + (tmp_path / "key").read_text())
    with served(lambda _: (200, {"schema": '"long"'}), tls) as url:
        options = partial(SchemaOptions, schema_registry=url, schema_registry_cafile=cert)
        assert Registry(options(schema_registry_certfile=both)).fetch(1).kind == "AVRO"
        with pytest.raises(BallgrowError):
            Registry(options()).fetch(1)
        with pytest.raises(InputError, match=r"--schema-registry-certfile .* cannot be used"):
            Registry(options(schema_registry_certfile=cert))


def test_a_login_over_tls(tmp_path, monkeypatch, tls):
    login = "Basic " + base64.b64encode(b"app:s3cret").decode()
    with served(
        lambda r: (200, {"schema": '"long"'}) if r.headers["Authorization"] == login else (401, {}),
        tls,
    ) as url:

        def fetch(password, **options):
            monkeypatch.setenv("BALLGROW_SCHEMA_REGISTRY_PASSWORD", password)
            return Registry(
                SchemaOptions(schema_registry=url, schema_registry_username="app", **options)
            ).fetch(1)

        assert fetch("s3cret", schema_registry_cafile=tmp_path / "cert").kind == "AVRO"
        with pytest.raises(InputError, match="refuses the login"):
            fetch("wrong", schema_registry_cafile=tmp_path / "cert")
        with pytest.raises(InputError, match="not trusted"):
            fetch("s3cret")
    error = ballgrow(
        "inspect", "x", "--schema-registry", "https://app:s3cret@127.0.0.1", status=2
    ).stderr
    assert "holds a login" in error
    assert "s3cret" not in error


def test_a_token_is_read_for_each_request_and_the_subject_is_sent(tmp_path):
    seen = []

    def answer(request):
        seen.append((request.path, request.headers["Authorization"]))
        return 200, {"schema": '"long"'}

    (token := tmp_path / "token").touch()
    with served(answer) as url:
        options = {"schema_registry_token_file": token, "schema_registry_subject": ":.a:b-value"}
        registry = Registry(SchemaOptions(schema_registry=url, **options))
        for text in ("one", "two"):
            token.write_text(text + "\n")
            registry.fetch(1)
    path = "/schemas/ids/1?subject=%3A.a%3Ab-value"
    assert seen == [(path, "Bearer one"), (path, "Bearer two")]


def test_a_wrong_path_is_not_taken_for_an_unknown_schema(registry):
    with pytest.raises(RegistryDown, match="Is that the URL"):
        Registry(SchemaOptions(schema_registry=registry.address + "0")).fetch(1)
