"""What needs no pixel imports no Numba."""

from tests.compatibility.fixtures import FOLDER
from tests.zarr_support import output_of, start_python

DESCRIBE = """
    import contextlib, io, pathlib, sys
    import xstt_codec
    from xstt_codec.cli import main

    for path in pathlib.Path(sys.argv[1]).glob("*.xstt"):
        xstt_codec.info(path)
    with contextlib.redirect_stdout(io.StringIO()):
        statuses = [main(["--help"]), main(["info", sys.argv[1]])]
        statuses.append(main(["info", sys.argv[1] + "/archive-2.zarr"]))
    print(statuses, "numba" in sys.modules)
"""


def test_info_and_help_import_no_numba():
    assert output_of(start_python(DESCRIBE, FOLDER)) == "[0, 0, 0] False\n"
