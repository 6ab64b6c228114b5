"""Options of a run on one machine. Loads no numerical library, so that `--help` stays quick."""

from pathlib import Path

from pydantic import Field

from stream_ballgrow.settings import Options


class Output(Options):
    """Where results go."""

    out: Path | None = Field(None, description="Folder for the results. Default: a new one here.")
    overwrite: bool = Field(False, description="Replace an earlier run's files in that folder.")
    scores: bool = Field(False, description="Also write every record's score.")
