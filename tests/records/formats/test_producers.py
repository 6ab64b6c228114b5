"""What real producers write: Connect's schemas, OpenTelemetry's SDK, nested records, odd keys."""

import io
import json
from types import SimpleNamespace

import fastavro
import pytest
from google.protobuf import message_factory
from google.protobuf.json_format import MessageToJson
from hypothesis import given
from hypothesis import strategies as st
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource

from stream_ballgrow import InputError
from stream_ballgrow.kafka.outer import message_keys
from stream_ballgrow.records.batch import Batch, places_from
from stream_ballgrow.records.choose import choose_schema
from stream_ballgrow.records.extract import extract
from stream_ballgrow.records.formats.binary.framing import Registered, Schemas
from stream_ballgrow.records.formats.binary.proto_schema import registered_file
from stream_ballgrow.records.formats.messages import decode_messages, sample_of
from stream_ballgrow.records.formats.shapes import reshape
from stream_ballgrow.records.keys import key_names
from stream_ballgrow.settings import Columns
from tests.support.damage import damaged
from tests.support.effort import examples
from tests.support.memory import words_and_megabytes

PREFIX, PROTO3 = b"\0\0\0\0\1", 'syntax = "proto3";'
CONVERTED = """message Value {
  int32 n = 1 [(confluent.field_meta) = {params: [{key: "connect.type", value: "int16"}]}]; }"""
MAPPED = """message Value { int32 n = 1; repeated TagsEntry tags = 2;
  message TagsEntry { option map_entry = true; string key = 1; string value = 2; } }"""
RULED = """import "confluent/meta.proto"; import "confluent/type/variant.proto";
import "confluent/types/decimal.proto";
message Value { int32 n = 1 [(confluent.field_meta) = {rules: [{name: "r", expr: "true"}]}]; }"""


def registry(kind, text):
    return Schemas({1: Registered(kind, text, {})}.get)


def decoded(schemas, messages):
    """One by one, having checked that a batch gives the same. Also whether there was a batch."""
    schemas.prepare(messages)
    alone = [json.loads(schemas.decode(one)) for one in messages]
    together = schemas.decode_alike(messages * 60)[: len(messages)]
    assert [json.loads(schemas.decode(one)) for one in together] == alone
    return alone, list(together) != messages


@pytest.mark.parametrize(
    "text",
    [
        *(PROTO3 + text for text in (CONVERTED, MAPPED, RULED)),
        'edition = "2023"; message Value { int32 n = 1; }',
    ],
    ids=["no import", "map entry", "bundled imports", "edition"],
)
def test_schemas_as_registries_hold_them(text):
    assert decoded(registry("PROTOBUF", text), [PREFIX + b"\0\x08\x07"])[0][0]["n"] == 7


@pytest.mark.parametrize("index", [0, 1], ids=["java", "python"])
def test_a_type_that_is_declared_after_a_map(index):
    text = PROTO3 + "message A { map<string, int32> m = 1; message B { int32 n = 1; } }"
    message = PREFIX + bytes([4, 0, 2 * index]) + b"\x08\x07"
    assert decoded(registry("PROTOBUF", text), [message])[0] == [{"n": 7}]


def test_an_unknown_value_of_a_closed_enum_reads_alike_alone_and_in_a_batch():
    text = 'syntax = "proto2"; message A { enum E { X = 0; } optional E e = 1; }'
    assert decoded(registry("PROTOBUF", text), [PREFIX + b"\0\x08\x05"])[0] == [{"e": None}]


def as_avro(schema, record):
    fastavro.schemaless_writer(file := io.BytesIO(), schema, record)
    return file.getvalue()


def record_of(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def test_a_big_decimal_is_a_number():
    schema = record_of("A", x={"type": "bytes", "logicalType": "big-decimal"})
    inner = as_avro("bytes", (-12345).to_bytes(3, signed=True)) + as_avro("int", 2)
    message = PREFIX + as_avro("bytes", inner)
    assert decoded(registry("AVRO", json.dumps(schema)), [message])[0] == [{"x": -123.45}]


INNER = record_of("In", x="double", s="string", deep=["null", record_of("Deep", n="long")])
NESTED = record_of("Out", before=["null", INNER], after=["null", "In"], n="long")
NESTED_PROTO = """message Out { In before = 1; In after = 2; int64 n = 3; }
message In { double x = 1; string s = 2; Deep deep = 3; } message Deep { int64 n = 1; }"""
LONGS = st.integers(-(2**63), 2**63 - 1)
INNERS = st.none() | st.fixed_dictionaries(
    {
        "x": st.floats(allow_nan=False, allow_infinity=False),
        "s": st.text(max_size=5),
        "deep": st.none() | st.fixed_dictionaries({"n": LONGS}),
    }
)
OUTERS = st.fixed_dictionaries({"before": INNERS, "after": INNERS, "n": LONGS})


@pytest.fixture(scope="module", params=["AVRO", "PROTOBUF"])
def nested(request):
    if request.param == "AVRO":
        return registry("AVRO", json.dumps(NESTED)), lambda one: PREFIX + as_avro(NESTED, one)
    file = registered_file(text := PROTO3 + NESTED_PROTO, {})
    kind = message_factory.GetMessageClass(file.message_types_by_name["Out"])
    return registry("PROTOBUF", text), lambda one: PREFIX + b"\0" + kind(**one).SerializeToString()


@given(st.lists(OUTERS, min_size=1, max_size=4))
def test_nested_records_are_decoded_by_the_batch(nested, records):
    schemas, encode = nested
    assert decoded(schemas, list(map(encode, records))) == (records, True)


def test_keys_that_are_longs_are_numbers_and_cost_few_requests():
    asked = []

    def refuse(number):
        asked.append(number)
        raise InputError("refused")

    numbers, schemas = [42, *range(10**9, 10**11, 10**9)], Schemas(refuse)
    schemas.prepare([], keys := [number.to_bytes(8) for number in numbers])
    found = message_keys([SimpleNamespace(key=key) for key in keys], schemas)
    assert found.to_list() == list(map(str, numbers))
    assert 0 < len(asked) <= 5


@pytest.mark.parametrize("prefix", [b"", bytes(8) + b"\7"], ids=["header", "apicurio"])
def test_another_framing_is_named(prefix):
    schemas, message = registry("AVRO", json.dumps(INNER)), prefix + b"\0\0\0\0\0\0\xf0?\2a\0"
    schemas.prepare([message])
    assert "in a header, or Apicurio's" in schemas.decode(message).reason


def collected(values, command="java"):
    provider = MeterProvider(
        [reader := InMemoryMetricReader()], Resource({"process.command_line": command}), None, False
    )
    meter = provider.get_meter("shop")
    gauge, times = meter.create_gauge("queue"), meter.create_histogram("ms")
    for shard, value in enumerate(values):
        gauge.set(value, {"shard": shard, "ok": True})
        times.record(abs(value))
    return encode_metrics(reader.get_metrics_data())


def series(messages):
    schema = choose_schema(sample_of(messages), Columns())
    parts = [
        extract(one.table, schema, places_from(0, 0, one.table.count))
        for one in decode_messages(messages, schema)
    ]
    assert not [reject for one in parts for reject in one.rejects]
    batch = Batch.join([one.batch for one in parts])
    return dict(zip(key_names(batch), batch.values[:, 0], strict=True))


@examples(30)
@given(st.lists(st.integers(-1000, 1000) | st.floats(-1e9, 1e9), min_size=1, max_size=4))
def test_opentelemetry_in_both_encodings(values):
    request = collected(values)
    found = series([request.SerializeToString()])
    assert found == series([MessageToJson(request, indent=None).encode()])
    assert list(found.values()) == pytest.approx([*values, len(values), sum(map(abs, values))])
    assert all(f"shard={at}" in name for at, name in enumerate(list(found)[:-2]))


def test_long_names_stay_distinct_and_a_sum_that_is_absent_is_no_zero():
    request = collected([1, 2, 3], "java " + "-Dx=y " * 300)
    request.resource_metrics[0].scope_metrics[0].metrics[1].histogram.data_points[0].ClearField(
        "sum"
    )
    for message in (request.SerializeToString(), MessageToJson(request, indent=None).encode()):
        assert list(series([message]).values()) == [1, 2, 3, 3]


WHOLE = collected([1.5, 2]).SerializeToString()


@given(damaged([WHOLE]))
def test_damaged_otlp_costs_no_other_message(value):
    found = list(decode_messages([WHOLE, value, WHOLE], None))
    rows = [at for one in found for at in one.message.tolist()]
    assert (rows.count(0), rows.count(2)) == (4, 4)
    assert 1 in rows


def lies():
    """Each among good messages, so that it goes through the batch decoders."""
    avro = registry("AVRO", json.dumps(NESTED))
    good = PREFIX + as_avro(NESTED, {"before": None, "after": None, "n": 1})
    text = PREFIX + b"\2" + bytes(8)
    proto = registry("PROTOBUF", PROTO3 + NESTED_PROTO)
    bomb = collected([1], "x" * 500_000)
    points = bomb.resource_metrics[0].scope_metrics[0].metrics[0].gauge.data_points
    points.extend([points[0]] * 5000)
    line = b'::1 - - [05/Mar/2026:10:00:01 +0100] "GET / HTTP/2.0" 200 5'
    for schemas, whole, lie in (
        *((avro, good, text + as_avro("long", 2**power)) for power in (20, 28, 31, 40, 62)),
        (avro, good, text + as_avro("long", -5)),
        (proto, PREFIX + b"\0\x18\1", PREFIX + b"\0\x0a\xff\xff\xff\xff\x07"),
        (proto, PREFIX + b"\0\x18\1", PREFIX + b"\0\x0a\x06\x12\xff\xff\xff\xff\x07"),
        (Schemas(), WHOLE, b"\x0a\xff\xff\xff\xff\x07" + WHOLE[3:]),
        (Schemas(), WHOLE, bomb.SerializeToString()),
        (Schemas(), line, line[:37] + b'"' + b'\\"' * 400_000),
        (Schemas(), b"a=1 b=2", b'a=1 b="' + b"x" * 2**21),
    ):
        found = decode_messages([*[whole] * 200, lie, *[whole] * 200], None, schemas)
        faulty = [int(one.message[row]) for one in found for row in one.table.faults]
        yield ",".join(map(str, faulty)) or "none"


@pytest.mark.long
def test_lies_in_a_batch_are_rejects_within_a_memory_cap():
    rejected, peak = words_and_megabytes(lies)
    assert rejected == ["200"] * 12
    assert peak < 600


def shaped(value, is_new=True):
    return list(map(json.loads, reshape(json.dumps(value).encode(), is_new)))


def test_debezium_goes_by_when_the_row_changed_unless_the_pipeline_is_older():
    event = {"op": "c", "after": {"x": 1}, "ts_ms": 9000, "source": {"ts_ms": 5000}}
    assert [shaped(event, new)[0]["@time"] for new in (True, False)] == [5000, 9000]
    wrapped = event | {"after": {"Shop.Sales.Value": {"x": 1}}}
    assert shaped(wrapped) == [{"@time": 5000, "x": 1}]


def test_telegraf_inside_cloudevents():
    metrics = [
        {"name": "cpu", "tags": {"host": host}, "fields": {"busy": 5}, "timestamp": 1767571200}
        for host in "ab"
    ]
    event = {"specversion": "1.0", "type": "com.influxdata.telegraf.metric", "id": "1"}
    one = shaped(event | {"data": metrics})
    assert one == shaped([event | {"data": metric} for metric in metrics])
    assert len({record["@series"] for record in one}) == 2
