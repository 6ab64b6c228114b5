"""What kafka-python's consumer makes of a fetch, with or without compiled unpacking."""

from typing import Any

from kafka.consumer.fetcher import Fetcher


class Fetched(Fetcher.PartitionRecords):  # type: ignore[misc]
    """One partition's part of a fetch."""

    def _contains_abort_marker(self, batch: Any) -> bool:
        """Compaction can leave a control batch with no marker in it, on which the client fails."""
        return bool(batch.records_count and super()._contains_abort_marker(batch))
