#!/usr/bin/env python3
"""Measures what a lost packet costs a live stream whose slices fit packets, beside x264 with `slice-max-size`.

Both encode a clip at one bitrate. Then single packets are dropped, each with the same chance, and each stream's own
decoder conceals the loss: r266, or FFmpeg. The score is the luma PSNR against the source, over the damaged picture and
those after it. A picture that does not come out counts as a repeat of the one before.
"""

import argparse
import random
import re
import subprocess
import tempfile
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from encoders import DEFAULT_R266, find_ffmpeg, run
from quality import Clip

SLICE_BYTES = 1188
BUFFER_SECONDS = 0.6
# The pictures whose packets may be lost, and those that are scored from a loss on.
VICTIMS = range(8, 24)
SCORED = 8
PICTURES = VICTIMS.stop + SCORED


@dataclass(frozen=True)
class Packet:
    picture: int
    data: bytes


def packets(stream: bytes, is_h266: bool) -> list[Packet]:
    """A packet for each slice, with the headers before it."""
    result, headers, picture = [], b"", -1
    for unit in re.split(b"\0?\0\0\1", stream)[1:]:
        is_slice = unit[1] >> 3 < 12 if is_h266 else unit[0] & 31 in (1, 5)
        # A picture header, or a slice that starts with the first macroblock.
        picture += unit[1] >> 3 == 19 if is_h266 else is_slice and unit[1] >= 128
        headers += b"\0\0\0\1" + unit
        if is_slice:
            result.append(Packet(picture, headers))
            headers = b""
    return result


def score(clip: Clip, decoded: Path, first: int, count: int) -> float:
    """`decoded` should have `count` pictures. If it lacks one, that is the `first` to be scored."""
    shown = [clip.luma(picture) for picture in islice(clip.samples(decoded), first - 1, None)]
    shown = shown[1:] if first - 1 + len(shown) == count else shown
    sources = islice(clip.samples(), first, count)
    errors = [np.square(clip.luma(source) - luma).mean() for source, luma in zip(sources, shown, strict=True)]
    return float(np.mean(10 * np.log10(((1 << clip.depth) - 1) ** 2 / np.maximum(errors, 0.01))))


def measure(clip: Clip, name: str, arguments: argparse.Namespace, folder: Path) -> str:
    stream, decoded = folder / "stream", folder / "decoded.yuv"
    rate, size = arguments.bitrate, round(BUFFER_SECONDS * arguments.bitrate)
    if name == "r266":
        flags = f"--frames {PICTURES} --preset {arguments.preset} --low-latency --max-slice-bytes {SLICE_BYTES}"
        flags += f" --bitrate {rate} --vbv-maxrate {rate} --vbv-bufsize {size} --scenecut=off {arguments.flags}"
        run([arguments.r266, "encode", str(clip.path), "-o", str(stream), *flags.split()])
        decode = [arguments.r266, "decode", str(stream), "-o", str(decoded)]
    else:
        ffmpeg = [find_ffmpeg(), "-y", "-v", "error", "-threads", "1", "-i"]
        flags = f"-frames {PICTURES} -c libx264 -preset veryfast -tune zerolatency -threads 1 -b:v {rate}k"
        flags += f" -maxrate {rate}k -bufsize {size}k -x264-params slice-max-size={SLICE_BYTES}:scenecut=0 -f h264"
        run([*ffmpeg, str(clip.path), *flags.split(), str(stream)])
        decode = [*ffmpeg, str(stream), "-fps_mode", "passthrough", "-f", "rawvideo", str(decoded)]
    sent = packets(stream.read_bytes(), name == "r266")

    def received(lost: int | None, first: int, count: int) -> float:
        kept = (packet for number, packet in enumerate(sent) if number != lost and packet.picture < count)
        stream.write_bytes(b"".join(packet.data for packet in kept))
        subprocess.run(decode, capture_output=True, check=False)
        return score(clip, decoded, first, count)

    candidates = [number for number, packet in enumerate(sent) if packet.picture in VICTIMS]
    losses = random.Random(1).sample(candidates, min(arguments.losses, len(candidates)))
    scores = [received(lost, sent[lost].picture, sent[lost].picture + SCORED) for lost in losses]
    sound = received(None, VICTIMS.start, PICTURES)
    kilobytes = sum(len(packet.data) for packet in sent) / 1000
    cells = f"{kilobytes:.0f} | {len(sent)} | {sound:.1f} | {np.mean(scores):.1f} | {min(scores):.1f}"
    return f"| {clip.path.stem} | {name} | {cells} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+", help=f"of at least {PICTURES} pictures")
    parser.add_argument("--r266", default=DEFAULT_R266)
    parser.add_argument("--encoders", nargs="+", choices=["r266", "x264"], default=["r266", "x264"])
    parser.add_argument("--preset", default="realtime")
    parser.add_argument("--flags", default="", help="further flags for r266")
    parser.add_argument("--bitrate", type=int, default=1500, help="in kbit/s")
    parser.add_argument("--losses", type=int, default=20, help="packets to drop, one at a time")
    arguments = parser.parse_args()
    print("| Clip | Encoder | kB | Packets | dB without loss | After a loss | After the worst |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for path in arguments.clips:
            for name in arguments.encoders:
                print(measure(Clip.open(path), name, arguments, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
