"""The control topic: a log of the feedback that people have given, and have taken back."""

import logging
import uuid

from stream_ballgrow.incidents.feedback import MOST_ITEMS, Acceptance, Item, Mute, Undo
from stream_ballgrow.kafka.client.driver import Message, Partition
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.client.writing import Writer
from stream_ballgrow.kafka.state.parts import Joiner, split
from stream_ballgrow.kafka.state.pipeline import Pipeline
from stream_ballgrow.wire.codec import decode
from stream_ballgrow.wire.container import WireError

log = logging.getLogger("ballgrow")


class Control:
    def __init__(self, partition: Partition, end: int, features: tuple[str, ...]) -> None:
        self.partition, self.end, self._features = partition, end, features
        self.items: dict[str, Item] = {}
        """All that has not been undone, oldest first. Mutes that have run out stay."""
        self._joiner = Joiner(0)

    @staticmethod
    def read(pipeline: Pipeline, reader: Reader) -> "Control":
        pipeline.require("control")
        first, end = pipeline.cluster.bounds(partition := (pipeline.topics["control"], 0))
        control = Control(partition, end, pipeline.features)
        for message in reader.read(partition, first, end) if first < end else ():
            control.add(message)
        return control

    def add(self, message: Message) -> None:
        """People write here, so a message that cannot be read must not stop the pipeline."""
        try:
            whole = self._joiner.add(message)
            received = whole and decode(whole.data, Mute, Acceptance, Undo)
        except WireError as error:
            place = {"topic": self.partition[0], "offset": message.offset, "cause": str(error)}
            log.warning("a message is no feedback, and was skipped", extra=place)
            return
        if received:
            self.items.pop(received.name, None)
            if isinstance(received, Acceptance) and self._features:
                received = received.with_features(self._features)
            if isinstance(received, Mute | Acceptance):
                self.items[received.name] = received

    def in_force(self, now: float) -> list[Item]:
        items = self.items.values()
        return [one for one in items if not isinstance(one, Mute) or one.until > now][:MOST_ITEMS]


def write_control(pipeline: Pipeline, message: Item | Undo) -> None:
    with Writer(pipeline.cluster) as writer:
        writer.send(split(pipeline.topics["control"], 0, uuid.uuid4().hex, message))
