#!/usr/bin/env python3
"""Compares quality settings by VMAF, with each encoder's default tuning.

For a preset of r266, it gives the VMAF at one --crf less the anchor's. For a peer, it gives the setting at which that
has the anchor's VMAF.
"""

import argparse
import tempfile
from pathlib import Path

import encoders
import numpy as np
import quality
from encoders import R266, Encoder
from quality import Clip
from scipy.interpolate import PchipInterpolator

# They span what --crf 24 to 36 gives.
PEER_SETTINGS = {"x264": (16, 25, 35), "x265": (18, 26, 35), "svt-av1": (24, 42, 60)}


def vmaf(encoder: Encoder, clip: Clip, setting: float) -> float:
    with tempfile.TemporaryDirectory() as name:
        stream = Path(name, "stream.266")
        encoder.encode(clip, setting, "default", stream)
        decoded = encoder.decode(stream, Path(name, "decoded.y4m"))
        return quality.libvmaf(encoders.find_ffmpeg(), clip, decoded, ["vmaf"])["vmaf"]


def matching(peer: Encoder, clip: Clip, scores: list[float]) -> list[float]:
    """NaN for a score that the peer's settings do not span."""
    curve = sorted((vmaf(peer, clip, setting), setting) for setting in PEER_SETTINGS[peer.name.partition(":")[0]])
    return list(PchipInterpolator(*zip(*curve, strict=True), extrapolate=False)(scores))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog=encoders.NAMING)
    encoders.add_arguments(parser)
    parser.add_argument("--anchor", default="r266:medium")
    parser.add_argument("--others", nargs="+", default=["x265:medium", "svt-av1:6"])
    parser.add_argument("--crf", type=float, nargs="+", default=[24, 28, 32, 36])
    arguments = parser.parse_args()
    clips, anchor = quality.open_clips(arguments.clips), encoders.named(arguments.anchor, arguments)
    anchors = {name: [vmaf(anchor, clip, crf) for crf in arguments.crf] for name, clip in clips.items()}

    def show(title: str, rows: list[list[float]]) -> None:
        for crf, column in zip(arguments.crf, np.array(rows).T, strict=True):
            each = ", ".join(f"{name} {value:.1f}" for name, value in zip(clips, column, strict=True))
            print(f"{title}, --crf {crf:g}: median {np.nanmedian(column):.1f}; {each}", flush=True)

    show(anchor.name, list(anchors.values()))
    for other in (encoders.named(name, arguments) for name in arguments.others):
        if isinstance(other, R266):
            scores = np.array([[vmaf(other, clip, crf) for crf in arguments.crf] for clip in clips.values()])
            show(other.name, (scores - list(anchors.values())).tolist())
        else:
            show(other.name, [matching(other, clip, anchors[name]) for name, clip in clips.items()])


if __name__ == "__main__":
    main()
