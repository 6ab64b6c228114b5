"""`ballgrow fit`."""

from stream_ballgrow.cli.options import InputPaths
from stream_ballgrow.local.options import Output
from stream_ballgrow.settings import Columns, FitSettings, TextOptions


def fit(
    inputs: InputPaths, settings: FitSettings, columns: Columns, text: TextOptions, output: Output
) -> None:
    """The paper's one-shot problem on a finished data set. Under mpiexec, on the ranks."""
    from stream_ballgrow.cli.account import print_columns, print_fit_account
    from stream_ballgrow.local.fit import fit_files

    if found := fit_files(inputs, (settings, columns, text), output, print_columns):
        print_fit_account(*found)
