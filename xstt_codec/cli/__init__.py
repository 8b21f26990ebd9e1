"""The `xstt` command.

To keep `--help` quick, modules here import NumPy, Rich and the codec only inside functions.
"""

from collections.abc import Sequence

from xstt_codec.cli.terminal import complain
from xstt_codec.errors import needs_extra
from xstt_codec.raw.folders.outcomes import explain

__all__ = ["main"]


def main(args: Sequence[str] | None = None) -> int:
    """Run the command, by default with `sys.argv`, and return its exit status."""
    try:
        with needs_extra("cli"):
            from xstt_codec.cli.app import run
    except ModuleNotFoundError as error:
        complain(explain(error))
        return 1
    return run(args)
