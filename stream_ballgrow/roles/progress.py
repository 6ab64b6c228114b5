"""How far a shard's worker has got."""

from dataclasses import dataclass, field, replace

from stream_ballgrow.incidents.feedback import NO_FEEDBACK, Feedback
from stream_ballgrow.model.surge import Adoption
from stream_ballgrow.roles.dispatcher import LaneState
from stream_ballgrow.roles.messages import Switch
from stream_ballgrow.settings import Settings


@dataclass(frozen=True)
class ShardProgress:
    """How far a shard has got. With the messages from `slots` on, it rebuilds the worker."""

    window: int
    """The oldest window that has not had its second look."""
    slots: tuple[int, ...]
    """For each lane, the first slot that is not finished."""
    first_model: int = 0
    """No earlier one is used: -1 after a warm start, and after a `Switch` the one it brought."""
    reported: dict[int, int] = field(default_factory=dict)
    """For unfinished windows, how many of their reports have had their alerts sent."""
    summarised: int = 0
    """The number of windows, counted from 0, whose summaries are out."""
    ticks: int = 0
    """The last tick that was answered."""
    told: dict[int, int] = field(default_factory=dict)
    """For unfinished windows, how many of their reports the answers to ticks have covered."""
    feedback: Feedback = NO_FEEDBACK
    """In force where a replay starts."""
    adoption: Adoption = field(default_factory=Adoption)
    """As it was when the oldest window began."""

    @staticmethod
    def initial(settings: Settings, lanes: int = 1, warm_start: bool = False) -> "ShardProgress":
        return ShardProgress(0, (LaneState.initial(settings).slot,) * lanes, -warm_start)

    def after(self, switch: Switch) -> "ShardProgress":
        """The coordinator remakes the last model, which then serves as that of a warm start."""
        return replace(
            self,
            slots=(switch.slot,) * len(self.slots),
            first_model=max(self.window - 1, self.first_model),
            feedback=self.feedback.with_features(switch.features),
            adoption=Adoption(),
        )
