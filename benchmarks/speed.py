"""Speed beside the peers, on the same work in the same run. docs/performance.md has the method."""

from benchmarks import speed_events, speed_kafka, speed_keys, speed_local, speed_scaling
from benchmarks.data import parser_with_data

PARTS = {
    "kernel": speed_local.kernel,
    "summaries": speed_local.summaries,
    "fit": speed_local.fit,
    "run": speed_local.run,
    "cores": speed_scaling.cores,
    "lag": speed_scaling.lag,
    "events": speed_events.local,
    "events-kafka": speed_events.kafka,
    "peers": speed_events.peers,
    "keys": speed_keys.keys,
    "cycles": speed_keys.cycles,
    "key-log": speed_keys.key_log,
    "kafka": speed_kafka.throughput,
    "kafka-roles": speed_kafka.role_costs,
    "auto-k": speed_scaling.auto_k,
    "schemas": speed_kafka.schemas,
    "latency": speed_kafka.latency,
    "scaling": speed_scaling.scaling,
    "features": speed_scaling.features,
}


def main():
    parser = parser_with_data(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    for name in arguments.only:
        PARTS[name](arguments.data)


if __name__ == "__main__":
    main()
