#!/usr/bin/env python3
"""Measures how well decoders hide a loss: the luma PSNR of the pictures that it changes, against the sound stream's.

Each clip is encoded with and without reordering. Then single packets are dropped or cut in half, one at a time.
"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from encoders import DEFAULT_R266, run
from quality import PSNR_CAP, Clip

STRUCTURES = {"reordered": "--bframes 7", "low latency": "--low-latency"}
KEYINT = 24
# Places in decoding order. With reordering, these are references at different depths.
VICTIMS = {"dropped": (2, 9, 11, 18, 27), "cut": (2, 9, 11, 18, 27), "cut keyframe": (KEYINT,)}


def scores(clip: Clip, sound: Path, damaged: Path, missing: int | None) -> Iterator[float]:
    expected = (picture for index, picture in enumerate(clip.pictures(sound)) if index != missing)
    for right, wrong in zip(expected, clip.pictures(damaged), strict=True):
        if error := np.square(right - wrong)[: clip.plane_samples[0]].mean():
            yield min(10 * np.log10(((1 << clip.depth) - 1) ** 2 / error), PSNR_CAP)


def measure(clip: Clip, structure: str, decoders: list[str], folder: Path) -> None:
    stream, broken, sound, damaged = (folder / name for name in ("a.266", "b.266", "a.yuv", "b.yuv"))
    flags = f"--preset ultrafast --crf 27 --keyint {KEYINT} --scenecut=off {STRUCTURES[structure]}".split()
    run([decoders[0], "encode", str(clip.path), "-o", str(stream), "--recon", str(sound), *flags])
    data, pictures = stream.read_bytes(), json.loads(run([decoders[0], "info", "--json", str(stream)])[1])["pictures"]
    for fault, victims in VICTIMS.items():
        results: list[list[float]] = [[] for _ in decoders]
        for picture in (pictures[victim] for victim in victims):
            start, size = picture["offset"], picture["bytes"]
            broken.write_bytes(data[: start + (0 if fault == "dropped" else size // 2)] + data[start + size :])
            for decoder, result in zip(decoders, results, strict=True):
                subprocess.run([decoder, "decode", broken, "-o", damaged], capture_output=True, check=False)
                is_missing = damaged.stat().st_size < sound.stat().st_size
                result.extend(scores(clip, sound, damaged, picture["output_index"] if is_missing else None))
        cells = [f"{np.mean(result):.1f} dB" if result else "unchanged" for result in results]
        print(f"| {clip.path.stem} | {structure} | {fault} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+", help=f"of at least {max(VICTIMS['cut']) + 2} pictures")
    parser.add_argument("--r266", nargs="+", default=[DEFAULT_R266], help="builds to compare; the first one encodes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for path in arguments.clips:
            for structure in STRUCTURES:
                measure(Clip.open(path), structure, arguments.r266, Path(folder))


if __name__ == "__main__":
    main()
