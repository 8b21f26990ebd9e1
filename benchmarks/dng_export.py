"""How closely LibRaw's development of an exported DNG matches that of its source."""

import io

import numpy as np
import rawpy
from harness import CORPUS

from xstt_codec import raw


def develop(data: bytes) -> np.ndarray:
    with rawpy.imread(io.BytesIO(data)) as file:
        return file.postprocess(use_camera_wb=True).astype(np.int16)


def main() -> None:
    print(f"{'source':20}{'mean difference':>16}{'pixels off by > 1':>19}")
    for source in sorted((CORPUS / "raw").iterdir()):
        raw.write_dng(export := io.BytesIO(), raw.read(source))
        difference = np.abs(develop(source.read_bytes()) - develop(export.getvalue()))
        print(f"{source.name:20}{difference.mean():16.4f}{(difference > 1).any(2).mean():19.3%}")


if __name__ == "__main__":
    main()
