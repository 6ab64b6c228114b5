"""`ballgrow topics`."""

import json
import shlex
from contextlib import closing
from typing import Annotated, Any

import typer

from stream_ballgrow.cli.joining import AsJson
from stream_ballgrow.errors import InputError
from stream_ballgrow.kafka.client.options import Connection, SourceTopic
from stream_ballgrow.settings import Settings


def topics(
    topic: SourceTopic,
    connection: Connection,
    settings: Settings,
    principal: Annotated[str, typer.Option(help="Who the roles log in as.")] = "User:ballgrow",
    replication: Annotated[
        int, typer.Option(min=1, envvar="BALLGROW_REPLICATION", help="Copies of each topic.")
    ] = 3,
    as_json: AsJson = False,
) -> None:
    """Print the topics and ACLs that a pipeline needs, as commands for an administrator.

    Give it the pipeline's options. Only under time windows does it ask Kafka, about the source.
    """
    from stream_ballgrow.kafka.access import needs
    from stream_ballgrow.kafka.client.cluster import Cluster
    from stream_ballgrow.kafka.state.topics import Topics

    if (source := topic.source) is None:
        raise InputError("Give --source TOPIC, the topic that holds the records.")
    lanes = 1
    if settings.window_nanoseconds:
        with closing(Cluster(connection)) as cluster:
            if not (lanes := cluster.partition_count(source)):
                raise InputError(f"Make {source} first: time windows need its partition count.")
    found = needs(Topics(connection.name), source, lanes, settings.shards, replication)
    if as_json:
        return print(json.dumps(found))
    server = ["--bootstrap-server", connection.kafka]
    print("# Topics")
    for one in found["topics"]:
        print(shlex.join(["kafka-topics.sh", *server, *_topic_flags(one)]))
    print("# ACLs")
    for one in (*found["acls"], *found["optional_acls"]):
        line = shlex.join(["kafka-acls.sh", *server, *_acl_flags(one, principal)])
        print(f"# Only {one['purpose']}:\n# {line}" if "purpose" in one else line)


def _topic_flags(topic: dict[str, Any]) -> list[str]:
    flags = ["--create", "--topic", topic["name"], "--partitions", str(topic["partitions"])]
    flags += ["--replication-factor", str(topic["replication"])]
    return flags + [x for pair in topic["configs"].items() for x in ("--config", "=".join(pair))]


def _acl_flags(acl: dict[str, Any], principal: str) -> list[str]:
    flags = ["--add", "--allow-principal", principal, f"--{acl['resource']}", acl["name"]]
    flags += ["--resource-pattern-type", acl["pattern"]]
    return flags + [x for operation in acl["operations"] for x in ("--operation", operation)]
