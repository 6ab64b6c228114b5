"""Saves a stopped pipeline's topics and group offsets to a file, and loads them into a broker."""

import base64
import gzip
import json
from contextlib import closing

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition

from stream_ballgrow.wire.container import MAGIC
from tests.support.needs import wait_for
from tests.support.stack import ROLES

CONFIGS = ("cleanup.policy", "retention.ms", "retention.bytes", "max.message.bytes")


def save(stack, path):
    cluster = stack.cluster
    with closing(KafkaAdminClient(bootstrap_servers=stack.address)) as admin:
        names = sorted(name for name in admin.list_topics() if name.startswith(stack.name))
    configs, topics, groups = cluster.topic_configs(names), {}, {role: [] for role in ROLES}
    for name, count in sorted(cluster.partition_counts(names).items()):
        partitions = [_partition(stack, (name, number)) for number in range(count)]
        topics[name] = {"configs": {c: configs[name][c] for c in CONFIGS}, "partitions": partitions}
    for role, offsets in groups.items():
        with closing(_member(stack, role)) as consumer:
            for name, topic in topics.items():
                for number in range(len(topic["partitions"])):
                    if (offset := consumer.committed(TopicPartition(name, number))) is not None:
                        offsets.append([name, number, offset])
    snapshot = {"name": stack.name, "source": stack.source, "topics": topics, "groups": groups}
    path.write_bytes(gzip.compress(json.dumps(snapshot).encode(), mtime=0))


def load(stack, path):
    """The pipeline takes the stack's name. The source keeps its own, as the manifest holds it."""
    snapshot = _read(path)
    stack.source = stack.env["BALLGROW_SOURCE"] = snapshot["source"]
    if stack.cluster.partition_counts([stack.source]):
        with closing(KafkaAdminClient(bootstrap_servers=stack.address)) as admin:
            admin.delete_topics([stack.source])
        wait_for(lambda: not stack.cluster.partition_counts([stack.source]), "the old source to go")

    def renamed(topic):
        return topic.replace(f"{snapshot['name']}.", f"{stack.name}.")

    for name, topic in snapshot["topics"].items():
        # The messages keep their old timestamps, so they must not expire.
        configs = topic["configs"] | {"retention.ms": "-1"}
        stack.cluster.create_topic(renamed(name), len(topic["partitions"]), 1, configs)
    stack.cluster.await_topics([renamed(name) for name in snapshot["topics"]])
    producer = KafkaProducer(bootstrap_servers=stack.address, transactional_id=stack.name)
    with closing(producer):
        producer.init_transactions()
        for name, topic in snapshot["topics"].items():
            for number, saved in enumerate(topic["partitions"]):
                _fill(stack, producer, (renamed(name), number), saved)
                assert _partition(stack, (renamed(name), number))["messages"] == saved["messages"]
    for role, offsets in snapshot["groups"].items():
        with closing(_member(stack, role)) as consumer:
            for name, number, offset in offsets:
                partition = TopicPartition(renamed(name), number)
                consumer.commit({partition: OffsetAndMetadata(offset, "", -1)})


def stored_values(path):
    """The bytes of each value in the pipeline's internal topics. None is large enough to split."""
    for topic in _read(path)["topics"].values():
        for partition in topic["partitions"]:
            values = (base64.b64decode(message[3]) for message in partition["messages"])
            yield from (value for value in values if value.startswith(MAGIC))


def _read(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def _member(stack, role):
    group = f"{stack.name}.{role}"
    return KafkaConsumer(bootstrap_servers=stack.address, group_id=group, enable_auto_commit=False)


def _partition(stack, partition):
    def text(data):
        return None if data is None else base64.b64encode(data).decode()

    first, end = (
        stack.cluster.offsets([partition], at)[partition] for at in ("earliest", "latest")
    )
    messages = [
        [message.offset, message.timestamp, text(message.key), text(message.value)]
        for message in stack.messages(*partition)
    ]
    return {"first": first, "end": end, "messages": messages}


def _fill(stack, producer, partition, saved):
    """Checkpoints hold offsets, so each message must get the offset that it had.

    The gaps between them were transaction markers and aborted messages, and are made the same way.
    """
    topic, number = partition
    runs, at = [], 0
    for message in saved["messages"]:
        if not runs or message[0] != runs[-1][-1][0] + 1:
            runs.append([])
        runs[-1].append(message)

    def transact(messages, end):
        nonlocal at
        producer.begin_transaction()
        for _, timestamp, *texts in messages:
            key, value = (text and base64.b64decode(text) for text in texts)
            producer.send(topic, value, key, None, number, timestamp)
        producer.flush()
        end()
        at += len(messages) + 1
        wait_for(lambda: stack.cluster.offsets([partition], "latest")[partition] == at, "a marker")

    def skip_to(offset):
        if offset > at:
            transact([[None, None, "eA==", None]] * (offset - at - 1), producer.abort_transaction)

    for run in runs:
        skip_to(run[0][0])
        if run[-1][0] + 1 < saved["end"]:
            transact(run, producer.commit_transaction)
        else:  # No marker follows, so these were written outside a transaction.
            keys, values = (
                [t and base64.b64decode(t) for t in (m[i] for m in run)] for i in (2, 3)
            )
            stack.send(values, number, [message[1] for message in run], topic, keys)
            at += len(run)
    skip_to(saved["end"])
    if saved["first"]:
        stack.cluster.delete_before({partition: saved["first"]})
