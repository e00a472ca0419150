"""Compares the demo's decoded video with its source, saves it as Y4M, and prints its size and quality.

Both come as GStreamer's raw I420, whose rows are padded to four bytes. y4menc 1.22 leaves that padding in its files,
which breaks them at widths such as 854.
"""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from fractions import Fraction
from itertools import zip_longest
from pathlib import Path
from typing import Any

PSNR_CAP = 70.0


def pictures(path: Path, width: int, height: int, shown: tuple[int, int]) -> Iterator[list[bytes]]:
    """The planes of each picture, cropped to `shown`."""
    with path.open("rb") as file:
        while file.peek(1):
            planes = []
            for step in (1, 2, 2):
                stride = math.ceil(width / step / 4) * 4
                stored = stride * (height + height % 2) // step
                data = file.read(stored)
                if len(data) < stored:
                    sys.exit(f"a picture is cut short, or is not {width}x{height}")
                columns, rows = (math.ceil(side / step) for side in shown)
                planes.append(b"".join(data[row * stride : row * stride + columns] for row in range(rows)))
            yield planes


def psnr(source: bytes, decoded: bytes) -> float:
    error = math.dist(source, decoded) ** 2 / len(source)
    return min(10 * math.log10(255**2 / max(error, 1e-9)), PSNR_CAP)


def compare(stream: dict[str, Any], header: bytes, source: Path, decoded: Path, output: Path) -> list[float]:
    """The luma PSNR of each picture. Fails unless the source, the stream and the decoded video have as many."""
    tags = {word[0]: word[1:] for word in header.decode().split()}
    # A 4:2:0 stream has an even size, so it may be larger than its source.
    size = int(tags["W"]), int(tags["H"])
    pairs = zip_longest(pictures(source, *size, size), pictures(decoded, stream["width"], stream["height"], size))
    scores, went_in, came_back = [], 0, 0
    with output.open("wb") as file:
        file.write(header)
        for before, after in pairs:
            went_in += before is not None
            came_back += after is not None
            if before and after:
                file.write(b"".join([b"FRAME\n", *after]))
                scores.append(psnr(before[0], after[0]))
    if not went_in == len(stream["pictures"]) == came_back:
        sys.exit(f"{went_in} pictures went in, the stream has {len(stream['pictures'])}, and {came_back} came back")
    return scores


def check_timing(stream: dict[str, Any], rate: int, seconds: int) -> None:
    found = Fraction(stream["frame_rate"] or 0), len(stream["pictures"]), stream["seconds"]
    made = Fraction(rate), rate * seconds, seconds
    if found != made:
        form = "{} pictures a second, {} pictures and {} s"
        sys.exit(f"the stream has {form.format(*found)}, but the video was to have {form.format(*made)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--video", type=Path, required=True, help="the file that was encoded")
    parser.add_argument("--info", type=Path, required=True, help="what r266 info --json says of the stream")
    parser.add_argument("--header", type=Path, required=True, help="the start of the video as 4:2:0 Y4M")
    parser.add_argument("--source", type=Path, required=True, help="the video's pictures")
    parser.add_argument("--decoded", type=Path, required=True, help="the stream's pictures")
    parser.add_argument("--output", type=Path, required=True, help="the Y4M file to write")
    parser.add_argument("--expect", type=int, nargs=2, metavar=("RATE", "SECONDS"))
    arguments = parser.parse_args()
    stream = json.loads(arguments.info.read_text())
    if arguments.expect:
        check_timing(stream, *arguments.expect)
    header = arguments.header.read_bytes().partition(b"\n")[0] + b"\n"
    scores = compare(stream, header, arguments.source, arguments.decoded, arguments.output)
    before, after = arguments.video.stat().st_size, stream["bytes"]
    print(f"Pictures {len(scores)} went in and came back")
    print(f"Size     {after:,} bytes, {after / before:.1%} of the source file's {before:,} (any sound included)")
    print(f"Quality  luma PSNR {sum(scores) / len(scores):.2f} dB, and {min(scores):.2f} dB in the worst picture")


if __name__ == "__main__":
    main()
