"""`ballgrow fit`."""

from stream_ballgrow.cli.compiling import on_first_compile
from stream_ballgrow.cli.options import InputPaths
from stream_ballgrow.cli.terminal import note
from stream_ballgrow.local.options import Output
from stream_ballgrow.oneshot.ranks import launched_rank
from stream_ballgrow.settings import Columns, FitSettings, TextOptions


def fit(
    inputs: InputPaths, settings: FitSettings, columns: Columns, text: TextOptions, output: Output
) -> None:
    """Cluster a finished data set once, as in the paper. Under mpiexec, the ranks share it."""
    from stream_ballgrow.cli.account import print_columns, print_fit_account
    from stream_ballgrow.cli.hints import budget_hints
    from stream_ballgrow.local.fit import fit_files

    if not launched_rank():  # The first rank speaks for all.
        on_first_compile(note)
    if found := fit_files(inputs, (settings, columns, text), output, print_columns):
        board, totals, path = found
        print_fit_account(board, totals, path, budget_hints(settings, totals))
