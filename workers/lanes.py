"""The lanes' checkpoints, as a dispatcher takes them up."""

from stream_ballgrow.kafka.shift import Shift
from stream_ballgrow.kafka.state.pipeline import Pipeline
from stream_ballgrow.roles.checkpoints import LaneCheckpoint
from stream_ballgrow.roles.dispatcher import LaneState


def read_lanes(shift: Shift) -> tuple[list[LaneCheckpoint], list[int]]:
    """Each lane's last checkpoint, and the offset after it. Sets the shift to their revision."""
    pipeline, manifest = shift.pipeline, shift.pipeline.manifest
    store, warm = pipeline.store(shift.reader), manifest.warm_start
    found = [store.checkpoint("lanes", lane, LaneCheckpoint) for lane in range(manifest.lanes)]
    start = LaneState.initial(pipeline.at(0).settings, bool(warm and warm.is_one_series))
    lanes = [last.value or LaneCheckpoint(start) for last in found]
    shift.pipeline = pipeline.at(max(lane.revision for lane in lanes))
    return [brought_up(lane, shift.pipeline) for lane in lanes], [last.end for last in found]


def brought_up(lane: LaneCheckpoint, pipeline: Pipeline) -> LaneCheckpoint:
    """To the pipeline's revision. The first lane switches for all, while they wait at the edge."""
    for transition in pipeline.transitions(lane.revision, pipeline.revision.number):
        lane = transition.lane(lane)
    return lane
