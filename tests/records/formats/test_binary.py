import io
import json
import zlib
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal

import fastavro
import numpy as np
import pytest
from google.protobuf import message_factory
from hypothesis import given
from hypothesis import strategies as st

from stream_ballgrow import InputError
from stream_ballgrow.records.formats.binary.framing import Registered, Schemas
from stream_ballgrow.records.formats.binary.proto_schema import registered_file
from stream_ballgrow.records.formats.messages import decode_messages
from stream_ballgrow.records.rejects import Fault
from tests.support.damage import damaged
from tests.support.effort import examples
from tests.support.memory import words_and_megabytes
from tests.support.reading import read

AVRO = {
    "type": "record",
    "name": "plant.Reading",
    "fields": [
        {"name": "x", "type": ["null", "double"]},
        {
            "name": "price",
            "type": {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 2},
        },
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "day", "type": {"type": "int", "connect.name": "io.debezium.time.Date"}},
        {"name": "state", "type": {"type": "enum", "name": "State", "symbols": ["OFF", "ON"]}},
        {"name": "v", "type": {"type": "array", "items": "long"}},
        {"name": "next", "type": ["null", "Reading"]},
    ],
}
PROTO = """syntax = "proto3"; package plant;
import "google/protobuf/timestamp.proto"; import "confluent/type/decimal.proto";
import "confluent/meta.proto"; import "google/type/date.proto";
message Reading {
  enum State { OFF = 0; ON = 1; }
  optional double x = 1;
  confluent.type.Decimal price = 2 [(confluent.field_meta) = {doc: "euros"}];
  google.protobuf.Timestamp at = 3; google.type.Date day = 4;
  State state = 5; repeated int64 v = 6; Reading next = 7;
}"""
KNOWN = {1: Registered("AVRO", json.dumps(AVRO), {}), 2: Registered("PROTOBUF", PROTO, {})}
SCHEMAS, NOON = Schemas(KNOWN.get), datetime(2026, 1, 5, 12, tzinfo=UTC)
Reading = message_factory.GetMessageClass(
    registered_file(PROTO, {}).message_types_by_name["Reading"]
)


def avro_record(x, cents, v):
    day = (NOON.date() - date(1970, 1, 1)).days
    return {
        "x": x,
        "price": Decimal(cents) / 100,
        "at": NOON,
        "day": day,
        "state": "OFF",
        "v": v,
        "next": None,
    }


def as_avro(*values):
    fastavro.schemaless_writer(file := io.BytesIO(), AVRO, avro_record(*values))
    return b"\0\0\0\0\1" + file.getvalue()


def as_protobuf(x, cents, v):
    price = {"value": cents.to_bytes(5, signed=True), "scale": 2}
    reading = Reading(x=x, price=price, at=NOON, day={"year": 2026, "month": 1, "day": 5}, v=v)
    return b"\0\0\0\0\2\0" + reading.SerializeToString()


def container(count, codec="null"):
    records = [avro_record(n / 3, n * n, [n % 5]) for n in range(count)]
    fastavro.writer(file := io.BytesIO(), AVRO, records, codec, 200, sync_marker=b"m" * 16)
    return file.getvalue()


@pytest.mark.parametrize("encode", [as_avro, as_protobuf])
@given(
    st.none() | st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(10**11), 10**11),
    st.lists(st.integers(-(2**63), 2**63 - 1)),
)
def test_both_give_the_same_json(encode, x, cents, v):
    times = {"at": "2026-01-05T12:00:00Z", "day": "2026-01-05"}
    wanted = {"x": x, "price": cents / 100, **times, "state": "OFF", "v": v, "next": None}
    assert json.loads(SCHEMAS.decode(encode(x, cents, v))) == wanted


SAMPLES = [
    as_avro(1.5, 250, [1, 2]),
    as_protobuf(1.5, 250, [1, 2]),
    container(5),
    container(5, "deflate"),
]


@examples(1000)
@given(damaged(SAMPLES))
def test_a_damaged_message_costs_no_other(value):
    decoded = list(decode_messages([SAMPLES[0], value, SAMPLES[1]], None, SCHEMAS))
    assert {at for one in decoded for at in one.message.tolist()} == {0, 1, 2}
    assert decoded[0].table.frame["x"][0] == decoded[-1].table.frame["x"][-1] == "1.5"


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "bzip2", "xz", "zstandard"])
def test_a_container_file_with_a_damaged_block(tmp_path, codec):
    data = container(100, codec)
    schema, whole, rejects = read(tmp_path / "in", data)
    assert (schema.features, schema.time, rejects) == (("x", "price", "v.0"), ("at",), [])
    np.testing.assert_allclose(whole.values[:, 1], np.arange(100) ** 2 / 100)
    head, first, second, *rest = data.rsplit(b"m" * 16)
    _, batch, rejects = read(
        tmp_path / "in", (b"m" * 16).join([head, first, second[:-9], *rest])[:-30]
    )
    assert [reject.detail for reject in rejects] == ["bad_avro"] * 2
    assert 70 < len(batch) < 100
    assert set(batch.values[:, 1]) < set(whole.values[:, 1])


@examples(300)
@given(damaged([container(30), container(30, "snappy")]))
def test_any_container_file(tmp_path_factory, data):
    with suppress(InputError):
        schema, batch, _ = read(tmp_path_factory.getbasetemp() / "container", data)
        assert batch.values.shape[1] == len(schema.features)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [("a.avsc", json.dumps(AVRO), SAMPLES[0]), ("a.proto", PROTO, SAMPLES[1])],
    ids=["avro", "protobuf"],
)
def test_a_schema_from_a_file_reads_messages_with_and_without_the_prefix(
    tmp_path, name, text, message
):
    (path := tmp_path / name).write_text(text.replace("\n", "\r\n"), "utf-8-sig")
    schemas, bare = Schemas(file=path), message[5 + (name == "a.proto") :]
    assert schemas.decode(bare) == schemas.decode(message) == SCHEMAS.decode(message)
    assert Schemas().decode(message).reason.endswith("Pass --schema-registry URL")
    path.write_text(text[:-1])
    with pytest.raises(InputError, match="cannot be used"):
        Schemas(file=path)


def long(number):
    fastavro.schemaless_writer(file := io.BytesIO(), "long", number)
    return file.getvalue()


def lies():
    start, squeeze = as_avro(None, 0, [])[5:-2], zlib.compressobj(wbits=-15)
    zeros = b"".join(squeeze.compress(bytes(2**20)) for _ in range(1000)) + squeeze.flush()
    head = container(0, "deflate")
    nulls = Registered("AVRO", json.dumps({"type": "array", "items": "null"}), {})
    schemas = Schemas((KNOWN | {3: nulls}).get)
    for value in (
        b"\0\0\0\0\1" + start + long(2**60),
        b"\0\0\0\0\1\0" + long(2**40),
        b"\0\0\0\0\1\0" + long(900_000) + b"\1" * 900_000,
        b"\0\0\0\0\1" + (start + b"\0\2") * 50_000,
        b"\0\0\0\0\2\0\x32\xff\xff\xff\xff\x07",
        b"\0\0\0\0\2\x7f",
        b"\0\0\0\0\3" + long(2**60),
        head + long(1) + long(len(zeros)) + zeros + b"m" * 16,
        head + long(2**60) + long(2) + b"\3\0" + b"m" * 16,
    ):
        (decoded,) = decode_messages([value], None, schemas)
        (fault,) = decoded.table.faults.values()
        assert isinstance(fault, Fault)
        yield fault.detail or str(fault.cause)


@pytest.mark.long
def test_lies_are_rejects_within_a_memory_cap():
    details, peak = words_and_megabytes(lies)
    wanted = "bad_avro bad_avro bad_decimal bad_avro bad_protobuf bad_protobuf"
    wanted += " bad_schema too_large bad_avro"
    assert details == wanted.split()
    assert peak < 600


FLAT_AVRO = AVRO | {
    "fields": [
        *AVRO["fields"][:5],
        {"name": "f", "type": ["float", "null"]},
        {"name": "n", "type": "long"},
        {"name": "on", "type": "boolean"},
        {"name": "text", "type": "string"},
    ]
}
FLAT_PROTO = """syntax = "proto3"; import "google/protobuf/timestamp.proto";
message Flat {
  enum State { OFF = 0; ON = 1; }
  optional double x = 1; google.protobuf.Timestamp at = 3; State state = 5;
  optional float f = 6; uint64 u = 2; sint64 n = 7; bool on = 8; string text = 9;
}"""
FLAT = {1: Registered("AVRO", json.dumps(FLAT_AVRO), {}), 2: Registered("PROTOBUF", FLAT_PROTO, {})}
FLAT_SCHEMAS = Schemas(FLAT.get)
Flat = message_factory.GetMessageClass(
    registered_file(FLAT_PROTO, {}).message_types_by_name["Flat"]
)
FIELDS = st.fixed_dictionaries(
    {
        "x": st.none() | st.floats(),
        "at": st.datetimes(timezones=st.just(UTC)),
        "state": st.sampled_from(["OFF", "ON"]),
        "f": st.none() | st.floats(width=32),
        "n": st.integers(-(2**63), 2**63 - 1),
        "on": st.booleans(),
        "text": st.text(),
    }
)


def flat_avro(fields):
    fastavro.schemaless_writer(file := io.BytesIO(), FLAT_AVRO, avro_record(0, -5, []) | fields)
    return b"\0\0\0\0\1" + file.getvalue()


def flat_protobuf(fields):
    return b"\0\0\0\0\2\0" + Flat(**fields).SerializeToString()


@pytest.mark.parametrize("encode", [flat_avro, flat_protobuf])
@given(st.lists(FIELDS, min_size=1, max_size=3), st.integers(1, 9))
def test_a_batch_reads_as_its_messages_do_and_a_cut_one_spoils_no_other(encode, records, cut):
    messages = list(map(encode, records)) * 50
    FLAT_SCHEMAS.prepare(messages)
    alone = [json.loads(FLAT_SCHEMAS.decode(message)) for message in messages]
    assert list(map(json.loads, FLAT_SCHEMAS.decode_alike(messages))) == alone
    messages[7] = messages[7][: max(len(messages[7]) - cut, 6)]
    read = [FLAT_SCHEMAS.decode(message) for message in FLAT_SCHEMAS.decode_alike(messages)]
    assert isinstance(read.pop(7), Fault) == isinstance(FLAT_SCHEMAS.decode(messages[7]), Fault)
    assert list(map(json.loads, read)) == alone[:7] + alone[8:]
