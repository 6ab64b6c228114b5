"""What an administrator must make and allow for a pipeline."""

from typing import Any, NamedTuple

from stream_ballgrow.kafka.state.topics import Topics


class Acl(NamedTuple):
    resource: str
    """As kafka-acls.sh names it."""
    name: str
    pattern: str
    operations: tuple[str, ...]


def needs(topics: Topics, source: str, lanes: int, shards: int, copies: int) -> dict[str, Any]:
    """Read and Write each imply Describe. Delete is for trimming records that are done with."""
    prefix = topics[""]
    acls = [
        Acl("topic", source, "literal", ("Read",)),
        Acl("topic", prefix, "prefixed", ("Read", "Write", "Delete", "DescribeConfigs")),
        Acl("group", prefix, "prefixed", ("Read",)),
        Acl("transactional-id", prefix, "prefixed", ("Write",)),
    ]
    optional = {
        "for the pipeline to make its own topics": Acl("topic", prefix, "prefixed", ("Create",)),
        "for `ballgrow delete`": Acl("group", prefix, "prefixed", ("Delete",)),
    }
    return {
        "topics": [
            {
                "name": x.topic,
                "partitions": x.partitions,
                "replication": copies,
                "configs": x.configs,
            }
            for x in topics.plans(lanes, shards, copies)
        ],
        "acls": [acl._asdict() for acl in acls],
        "optional_acls": [acl._asdict() | {"purpose": why} for why, acl in optional.items()],
    }
