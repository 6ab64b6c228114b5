"""The saved state of a run, from which another run or a Kafka pipeline can start warm."""

from pathlib import Path

from stream_ballgrow.errors import InputError
from stream_ballgrow.roles.state import CoordinatorState
from stream_ballgrow.wire.codec import NewerFormat, decode
from stream_ballgrow.wire.container import WireError

STATE_FILE = "state.ballgrow"


def load_state(path: Path) -> CoordinatorState:
    """`path` is a run's folder, or the state file in it."""
    file = path / STATE_FILE if path.is_dir() else path
    advice = "Give the folder of a finished run, or leave the option out to start cold."
    try:
        state = decode(file.read_bytes(), CoordinatorState)
    except NewerFormat as error:
        raise InputError(
            f"--warm-start cannot use {file}: {error}. "
            "Upgrade ballgrow to the release that wrote it."
        ) from None
    except (OSError, WireError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"--warm-start cannot use {file}: {reason}. {advice}") from None
    if state.model is None:
        raise InputError(f"--warm-start cannot use {file}: it holds no model. {advice}")
    return state


def check_features(state: CoordinatorState, features: tuple[str, ...]) -> None:
    if state.model and state.model.features != features:
        raise InputError(
            f"--warm-start has the features {','.join(state.model.features)}, but this input has "
            f"{','.join(features)}. Pass the first list as --features, or start cold."
        )
