"""A service's log: one JSON object a line, on standard error."""

import json
import logging
from datetime import UTC, datetime

from stream_ballgrow.cli.compiling import on_first_compile
from stream_ballgrow.cli.options import unknown_variables
from stream_ballgrow.kafka.client.options import Connection, is_secret

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonLines(logging.Formatter):
    def __init__(self, role: str, secrets: list[str]) -> None:
        super().__init__()
        self._role, self._secrets = role, secrets

    def format(self, record: logging.LogRecord) -> str:
        event = record.getMessage()
        if record.name != "ballgrow":
            for secret in self._secrets:
                event = event.replace(secret, "***")
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self._role,
            "pid": record.process,
            "event": event,
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        return json.dumps(entry, default=str)


def start_logging(role: str, level: str, connection: Connection) -> None:
    secrets = [str(v) for name, v in connection.client_settings().items() if v and is_secret(name)]
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines(role, secrets))
    ours = logging.getLogger("ballgrow")
    ours.setLevel(level.upper())
    ours.addHandler(handler)
    for text in unknown_variables():
        ours.warning("an unknown variable", extra={"advice": text})
    on_first_compile(lambda text: ours.info("compiling kernels", extra={"advice": text}))
    if level == "debug":
        # No lower than this: the client's own debug lines hold its settings and every message.
        logging.getLogger("kafka").setLevel(logging.INFO)
        logging.getLogger("kafka").addHandler(handler)
