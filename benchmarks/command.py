"""How long `xstt --help` takes, beside a bare interpreter and a bare import of Typer."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from harness import at_most, median_seconds

XSTT = Path(sys.executable).with_name("xstt")
COMMANDS = {
    "python": [sys.executable, "-c", "pass"],
    "import typer": [sys.executable, "-c", "import typer"],
    "xstt --help": [XSTT, "--help"],
    "xstt compress --help": [XSTT, "compress", "--help"],
}


def main() -> None:
    run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    seconds = median_seconds({name: partial(run, args) for name, args in COMMANDS.items()}, 11)
    for name, taken in seconds.items():
        print(f"{name:22}{taken:6.3f} s {taken / seconds['import typer']:6.2f} x import typer")
    for name in ("xstt --help", "xstt compress --help"):
        at_most(f"{name}, seconds", seconds[name], 0.3)


if __name__ == "__main__":
    main()
