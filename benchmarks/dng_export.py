"""Whether real clients see the same in an exported DNG as in its source.

It needs `dngpy` (Adobe's DNG SDK), and `exiftool` and `darktable-cli` on the PATH. Without
arguments it takes the corpus's camera files.
"""

import argparse
import io
import json
import subprocess
import tempfile
from pathlib import Path

import dngpy
import numpy as np
import rawpy
from harness import CORPUS
from PIL import Image

from xstt_codec import XSTTError, raw

SUFFIXES = {".dng", ".cr2", ".crw", ".kdc"}


def libraw_picture(path: Path, _: Path) -> np.ndarray | None:
    try:
        with rawpy.imread(io.BytesIO(path.read_bytes())) as file:
            return file.postprocess(use_camera_wb=True, half_size=True)
    except rawpy.LibRawError:
        return None


def darktable_picture(path: Path, folder: Path) -> np.ndarray | None:
    picture = folder / f"{path.name}.darktable.png"
    picture.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as settings:
        size = ["--width", "800", "--height", "800"]
        core = ["--core", "--configdir", settings, "--cachedir", settings, "--disable-opencl"]
        subprocess.run(["darktable-cli", path, picture, *size, *core], capture_output=True)
    return np.array(Image.open(picture).convert("RGB")) if picture.exists() else None


def adobe_facts(path: Path) -> dict[str, object]:
    file = dngpy.Dng(str(path))
    gain_map = file.get_gainmap()
    labels = ("make", "model", "iso", "exposure_time", "f_number", "date_time_original")
    return {
        "pattern": file.get_bayer_pattern(),
        "white balance": file.get_white_balance(),
        "baseline exposure": file.get_baseline_exposure(),
        "gain map": gain_map.to_numpy().tolist() if gain_map and gain_map.rows else None,
        "size": (file.image_info.width, file.image_info.height),
    } | {name: getattr(file.metadata, name) for name in labels}


def difference(source: np.ndarray | None, export: np.ndarray | None) -> str:
    if export is None:
        return "refuses both" if source is None else "REFUSES THE EXPORT"
    if source is None:
        return "opens only the export"
    if source.shape != export.shape:
        return f"shape {source.shape} became {export.shape}"
    return f"mean difference {np.abs(source.astype(np.int32) - export).mean():.4f}"


def exiftool(path: Path, *options: str) -> dict[str, object]:
    command = ["exiftool", "-json", "-n", "-a", "-G0", *options, path]
    return json.loads(subprocess.run(command, capture_output=True).stdout)[0]


def compare_tags(source: Path, export: Path) -> None:
    groups = ("-EXIF:all", "-XMP:all", "-IPTC:all", "-MakerNotes:all")
    before, after = exiftool(source, *groups), exiftool(export, *groups)
    del before["SourceFile"]
    notes = [name for name in before if name.startswith("MakerNotes:")]
    others = sorted(before.keys() - notes)
    kept = [name for name in before if after.get(name) == before[name]]
    print(f"  exiftool: {len(kept)} of {len(before)} tags are the same")
    print("    maker's tags not kept:", len(set(notes) - set(kept)), "of", len(notes))
    print("    gone:", *(name.partition(":")[2] for name in others if name not in after))
    changed = [name for name in others if name in after and name not in kept]
    print("    changed:", *(name.partition(":")[2] for name in changed))
    warnings = [set(warnings_of(path)) for path in (source, export)]
    print("    new warnings:", "; ".join(sorted(warnings[1] - warnings[0])) or "none")


def warnings_of(path: Path) -> list[str]:
    command = ["exiftool", "-validate", "-warning", "-error", "-a", "-s3", path]
    return subprocess.run(command, capture_output=True, text=True).stdout.splitlines()[1:]


def check(source: Path, folder: Path) -> None:
    frame = raw.read(source)
    plain, packed = folder / f"{source.stem}.plain.dng", folder / f"{source.stem}.jpeg.dng"
    raw.write_dng(plain, frame)
    raw.write_dng(packed, frame, lossless_jpeg=True)
    sizes = (f"{path.stat().st_size / 1e6:.2f} MB" for path in (source, plain, packed))
    print(source.name, "(source {}, export {}, with lossless JPEG {})".format(*sizes))
    exact = [
        np.array_equal(dngpy.Dng(str(path)).raw_pixels.squeeze(), frame.mosaic)
        for path in (plain, packed)
    ]
    print("  Adobe's SDK reads the mosaic exactly:", *exact)
    if source.suffix.lower() == ".dng":
        facts, exported = adobe_facts(source), adobe_facts(plain)
        print(
            "    differs in:",
            ", ".join(key for key in facts if facts[key] != exported[key]) or "nothing",
        )
    for name, develop in {"LibRaw": libraw_picture, "darktable": darktable_picture}.items():
        before = develop(source, folder)
        print(
            f"  {name}:",
            "; ".join(difference(before, develop(path, folder)) for path in (plain, packed)),
        )
    compare_tags(source, plain)
    preview = subprocess.check_output(["exiftool", "-b", "-PreviewImage", plain])
    (folder / f"{source.stem}.preview.jpg").write_bytes(preview)
    print("    preview: {}x{}".format(*Image.open(io.BytesIO(preview)).size))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder for the exports and their pictures")
    arguments = parser.parse_args()
    corpus = sorted(path for path in CORPUS.glob("*/*") if path.suffix in SUFFIXES)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        for source in arguments.sources or corpus:
            try:
                check(source, folder)
            except XSTTError as error:
                print(f"{source.name}: {error}")


if __name__ == "__main__":
    main()
