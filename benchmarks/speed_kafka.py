"""Throughput and alert latency on a real local broker, which shares the machine."""

import json
import os
import tempfile
import threading
import time
from collections import Counter
from contextlib import contextmanager
from datetime import datetime
from itertools import islice, product
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
from kafka import KafkaConsumer

from benchmarks.data import KDD_FEATURES, KDD_FILE, KDD_IGNORE
from benchmarks.peers import half_space_trees
from benchmarks.tables import print_table
from stream_ballgrow.kafka.client.driver import Outgoing
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.client.writing import Writer
from tests.support.needs import wait_for
from tests.support.registry import local_registry, serializer
from tests.support.stack import ROLES, Stack, as_messages, local_kafka
from tests.support.streams import blobs

NAMES = [f"x{i}" for i in KDD_FEATURES]
PEER_RECORDS = 50_000
CLIENTS = "kafka-python", "confluent"


@contextmanager
def pipeline(kafka):
    with tempfile.TemporaryDirectory() as scratch, Stack(kafka.address, Path(scratch), "") as stack:
        stack.quiet = True
        yield stack


def throughput(folder):
    rows = []
    with local_kafka() as kafka:
        for form, copies, windows in (("json", 4, [10_000]), ("arrow", 8, [10_000, 100_000])):
            with pipeline(kafka) as stack:
                files = [folder / KDD_FILE] * copies
                stack.run("send", *files, "--format", form, "--kafka-client", "confluent")
                for window, client in product(windows, CLIENTS):
                    stack.name = f"{stack.source}-{window}-{client}"
                    stack.configure(name=stack.name, kafka_client=client)
                    before = _river(stack, form)
                    ours = _serve(stack, window, windows=494_021 * copies // window)
                    river = (before + _river(stack, form)) / 2
                    rates = f"{ours:,.0f}", f"{river:,.0f}", f"{ours / river:.1f}"
                    rows.append([f"{form}, window {window:,}, {client}", *rates])
    print_table(["KDD on Kafka, records a second", "ours", "River loop", "ours over it"], rows)


def role_costs(folder, copies=4, window=10_000):
    """Each process's CPU time while it clears a backlog, with one worker and with two."""
    rows, count = [], 494_021 * copies
    with local_kafka() as kafka:
        for form in ("json", "arrow"):
            with pipeline(kafka) as stack:
                files = [folder / KDD_FILE] * copies
                stack.run("send", *files, "--format", form, "--kafka-client", "confluent")
                for workers in (1, 2):
                    stack.name = f"{stack.source}-{workers}"
                    stack.configure(name=stack.name, workers=workers)
                    rate = _serve(stack, window, count // window, spent := Counter())
                    costs = (f"{1e6 * spent[role] / count:.1f}" for role in ROLES)
                    rows.append([f"{form}, {workers}", f"{rate:,.0f}", *costs])
    print_table(["messages, workers", "records a second", *(f"{x}, µs" for x in ROLES)], rows)


def _cpu_seconds(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _river(stack, form):
    """Records a second of a plain consumer loop, from its first record."""
    consumer = KafkaConsumer(
        stack.source, bootstrap_servers=stack.address, auto_offset_reset="earliest"
    )
    records, step = (message.value for message in consumer), half_space_trees(len(NAMES))
    if form == "arrow":
        records = (
            row for value in records for row in pa.ipc.open_stream(value).read_all().to_pylist()
        )
    else:
        records = map(json.loads, records)
    next(records)
    started = time.perf_counter()
    for record in islice(records, PEER_RECORDS):
        step([record[name] for name in NAMES])
    rate = PEER_RECORDS / (time.perf_counter() - started)
    consumer.close()
    return rate


def _serve(stack, window, windows, spent=None):
    """From the dispatcher starting work on the backlog to the last full window's model."""
    serve = stack.start("serve", "--ignore", KDD_IGNORE, "--window", window)
    topic = f"{stack.name}.models", 0
    wait_for(lambda: stack.events(serve, "working"), "the roles", pause=0.5)
    # Offsets are cheap to ask for, but they count the transactions' markers too.
    wait_for(lambda: stack.cluster.offsets([topic], "latest")[topic] >= windows, "models", 600, 1)
    wait_for(lambda: len(stack.messages(*topic)) >= windows, "the last model", 600, 3)
    first = min(e["time"] for e in stack.events(serve, "working") if e["role"] == "dispatcher")
    last = stack.messages(*topic)[windows - 1].timestamp / 1000
    if spent is not None:
        for role, pid in {(e["role"], e["pid"]) for e in stack.events(serve, "working")}:
            spent[role] += _cpu_seconds(pid)
    serve.terminate()
    serve.wait()
    return window * windows / (last - datetime.fromisoformat(first).timestamp())


def schemas(folder, copies=80, window=10_000):
    """The same records as JSON, Avro and Protobuf. JSON runs first and last."""
    frame = pl.read_csv(folder / KDD_FILE, has_header=False, infer_schema_length=None)
    frame.columns = [f"x{i}" for i in range(frame.width)]
    kinds = {
        name: str if kind == pl.String else float if kind.is_float() else int
        for name, kind in frame.schema.items()
    }
    records, rates = frame.gather_every(80).to_dicts(), []  # The serializers are slow.
    flat, nested = (kinds, records), (_nested(kinds), list(map(_nested, records)))
    runs = {
        "JSON, before": ("json", *flat),
        "Avro": ("avro", *flat),
        "Protobuf": ("protobuf", *flat),
        "Avro, nested": ("avro", *nested),
        "JSON, after": ("json", *flat),
    }
    with local_kafka() as kafka, local_registry() as registry:
        for form, types, rows in runs.values():
            with pipeline(kafka) as stack:
                stack.create_source()
                stack.configure(schema_registry=registry.address)
                encode = serializer(form, types, registry.address, stack.source)
                messages = list(map(encode, rows)) * copies
                stack.send(messages, keys=[None] * len(messages))
                rates.append(_serve(stack, window, len(messages) // window))
    plain = (rates[0] + rates[-1]) / 2
    print_table(
        ["KDD on Kafka, one record a message", "records a second", "share of JSON's mean"],
        [
            [name, f"{rate:,.0f}", f"{rate / plain:.2f}"]
            for name, rate in zip(runs, rates, strict=True)
        ],
    )


def _nested(record):
    """The fields that --ignore names stay at the top. The others are one and two levels down."""
    top = {name: record[name] for name in KDD_IGNORE.split(",")}
    items = [item for item in record.items() if item[0] not in top]
    return dict(top, content=dict(items[:15], traffic=dict(items[15:])))


def latency(_):
    print_table(
        ["produce to committed alert", "records a second", "alerts", "median", "p99", "longest"],
        [[client, *_delays(client)] for client in CLIENTS],
    )


def _delays(client, rate=10_000, warm_up=8, seconds=30):
    values = blobs(rate * (warm_up + seconds))
    values[::500] += np.random.default_rng(0).normal(0, 100, values[::500].shape)
    messages, step, sent, seen = as_messages(values), rate // 50, [], {}
    with local_kafka() as kafka, pipeline(kafka) as stack, Writer(stack.cluster) as writer:
        stack.create_source()
        serve, stop = stack.start("serve", "--kafka-client", client), threading.Event()
        wait_for(lambda: len({e["pid"] for e in stack.events(serve, "working")}) == 4, "the roles")

        def listen():
            with Reader(stack.cluster) as reader:
                reader.assign({(topic := (f"{stack.name}.alerts", 0)): 0})
                while not stop.is_set():
                    for message in reader.poll(0.1).get(topic, ()):
                        seen[json.loads(message.value)["offset"]] = time.perf_counter()

        (listener := threading.Thread(target=listen)).start()
        started = time.perf_counter()
        for at in range(0, len(messages), step):
            time.sleep(max(started + at / rate - time.perf_counter(), 0))
            sent.append(time.perf_counter())
            writer.send(
                Outgoing(stack.source, 0, None, value) for value in messages[at : at + step]
            )
        achieved = len(messages) / (time.perf_counter() - started)
        stack.wait_until_done(len(messages))
        stop.set()
        listener.join()
        serve.terminate()
        serve.wait()
    delays = [at - sent[offset // step] for offset, at in seen.items() if offset >= rate * warm_up]
    figures = [f"{delay:.2f} s" for delay in np.quantile(delays, [0.5, 0.99, 1])]
    return f"{achieved:,.0f}", len(delays), *figures
