"""The command line."""

import sys
from collections.abc import Sequence

from relmodels import __version__
from relmodels.reporting._options import read_options


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    arguments : sequence of str, optional
        What follows ``relmodels``; by default, what was typed.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error.
    """
    options = read_options(arguments, __version__)
    from relmodels.reporting._command import run

    return run(options)


if __name__ == "__main__":
    sys.exit(main())
