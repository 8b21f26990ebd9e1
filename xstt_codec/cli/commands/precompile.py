"""`xstt precompile`"""

import json
from typing import Annotated

from typer import Option

import xstt_codec
from xstt_codec.cli.parameters import Json
from xstt_codec.cli.terminal import say


def precompile(
    portable: Annotated[
        bool,
        Option(
            "--portable", help="Also for other CPUs of this architecture, as in a container image."
        ),
    ] = False,
    as_json: Json = False,
) -> int:
    """Compile the inner loops now, so that later runs start at once."""
    folder = str(xstt_codec.precompile(portable=portable))
    if as_json:
        print(json.dumps({"folder": folder}))
    else:
        say(f"The compiled code is in {folder}")
    return 0
