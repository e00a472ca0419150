#!/usr/bin/env python3
"""Cuts clips of over ten seconds out of short screen recordings, for rate.py.

Each is a seeded choice of windows of 384x224, played forwards or backwards and some at half speed. So busy and still
scenes follow each other without warning.
"""

import argparse
import random
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from quality import Clip

WIDTH, HEIGHT = 384, 224
COLUMNS, ROWS = (0, 400, 800), (0, 240, 480)
# A window whose luma varies less shows nothing.
LEAST_DEVIATION = 12

Video = NDArray[np.uint8]


def load(path: Path) -> Video:
    clip = Clip.open(path)
    if clip.pixel_format != "yuv444p" or clip.width < COLUMNS[-1] + WIDTH or clip.height < ROWS[-1] + HEIGHT:
        raise SystemExit(f"{path} is not 8-bit 4:4:4 of at least 720p")
    return np.stack([picture.astype(np.uint8) for picture in clip.pictures()]).reshape(-1, 3, clip.height, clip.width)


def pictures(videos: list[Video], choices: random.Random) -> Iterator[Video]:
    windows = list(product(videos, COLUMNS, ROWS))
    choices.shuffle(windows)
    for video, x, y in windows:
        scene = video[:, :, y : y + HEIGHT, x : x + WIDTH]
        if scene[len(scene) // 2, 0].std() >= LEAST_DEVIATION:
            scene = scene[:: choices.choice([1, -1])]
            yield from np.repeat(scene, 2 if choices.random() < 0.3 else 1, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder of Y4M files")
    parser.add_argument("out", type=Path, help="the folder to fill")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(10, 18))
    arguments = parser.parse_args()
    videos = [load(path) for path in sorted(arguments.recordings.glob("*.y4m"))]
    if not videos:
        raise SystemExit(f"{arguments.recordings} has no Y4M file")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for seed in arguments.seeds:
        choices = random.Random(seed)
        length = choices.randrange(260, 420)
        frames = (b"FRAME\n" + picture.tobytes() for picture in islice(pictures(videos, choices), length))
        header = f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F25:1 C444\n".encode()
        (arguments.out / f"{seed}.y4m").write_bytes(header + b"".join(frames))


if __name__ == "__main__":
    main()
