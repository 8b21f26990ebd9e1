"""Running the same calls in this checkout and in an earlier release. It needs a git clone.

Each side has a process of its own, so that their calls can take turns.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

from harness import CORPUS

HERE = Path(__file__).parent
CHECKOUT = HERE.parent
PREVIOUS, _COMMIT = "0.2.0", "4ecf60c"
_SERVE = "import releases, sys; releases.serve(int(sys.argv[1]))"


@contextmanager
def previous_release() -> Iterator[Path]:
    """A folder with its source."""
    with tempfile.TemporaryDirectory() as folder:
        tar = subprocess.check_output(["git", "archive", _COMMIT], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", folder], input=tar, check=True)
        yield Path(folder)


def environment(root: Path, **settings: str) -> dict[str, str]:
    """For a process that imports the codec from `root`. It may cache bytecode, as pip would."""
    paths = os.pathsep.join(map(str, (root, root / "plugins", HERE)))
    usual = {"PYTHONPATH": paths, "XSTT_CORPUS": str(CORPUS), "PYTHONDONTWRITEBYTECODE": ""}
    return os.environ | usual | settings


@contextmanager
def worker(root: Path, **settings: str) -> Iterator[Callable[..., Any]]:
    """A function that calls another in a process with the codec of `root`.

    Name that as "module.function", and pass its arguments.
    """
    ours, theirs = Pipe()
    command = [sys.executable, "-c", _SERVE, str(theirs.fileno())]
    variables = environment(root, **settings)

    def call(*request: object) -> Any:
        ours.send(request)
        return ours.recv()

    with subprocess.Popen(command, cwd=root, env=variables, pass_fds=[theirs.fileno()]):
        theirs.close()
        try:
            yield call
        finally:
            ours.send(None)


def serve(descriptor: int) -> None:
    connection = Connection(descriptor)
    while request := connection.recv():
        module, name = request[0].split(".")
        connection.send(getattr(__import__(module), name)(*request[1:]))
