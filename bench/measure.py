"""Encodes a clip, decodes it and scores it."""

import hashlib
import json
import os
import shlex
import shutil
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import quality
from encoders import R266, Encoder, Tuning, find_ffmpeg, reported_psnr
from quality import Clip

Point = dict[str, float]
"""One encode: its bytes, its CPU seconds and its score in each metric. One from an earlier run has "cached"."""


def score(clip: Clip, decoded: Clip, metrics: Collection[str]) -> Point:
    """PSNR and the worst block, which cost little, and those of the other metrics that are named."""
    fidelity = quality.fidelity(clip, decoded)
    point = {"psnr": fidelity.psnr, "psnr-y": fidelity.psnr_y, "worst-block": fidelity.worst_block.psnr}
    if "xpsnr" in metrics:
        point["xpsnr"] = quality.xpsnr(find_ffmpeg(), clip, decoded)
    if "ssim" in metrics:
        point["ssim"] = quality.ssim(find_ffmpeg(), clip, decoded)
    if wanted := [metric for metric in (*quality.VMAF_MODELS, "cambi") if metric in metrics]:
        point |= quality.libvmaf(find_ffmpeg(), clip, decoded, wanted)
    return point


@cache
def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()[:16]


@dataclass(frozen=True)
class Bench:
    folder: Path
    quick: bool
    """Take r266's word for its PSNR, when no other metric is wanted."""
    retimes: bool = False
    """Run an encode whose scores are kept once more, for its time."""

    def point(self, encoder: Encoder, clip: Clip, level: float, tuning: Tuning, metrics: Collection[str]) -> Point:
        stream = self.folder / "stream.266"
        seconds, messages = encoder.encode(clip, level, tuning, stream)
        point = {"level": level, "bytes": stream.stat().st_size, "seconds": seconds}
        # At another depth, r266's PSNR has another peak.
        is_reported = isinstance(encoder, R266) and set(metrics) <= {"psnr", "psnr-y"} and not encoder.has("--depth")
        if self.quick and is_reported:
            return point | reported_psnr(messages)
        return point | score(clip, encoder.decode(stream, self.folder / "decoded.y4m"), metrics)

    def curve(
        self, encoder: Encoder, clip: Clip, tuning: Tuning, metrics: Collection[str], store: Path | None
    ) -> list[Point]:
        """A point for each quality. `store` keeps them, by the content of the program and of the clip."""
        if not store:
            return [self.point(encoder, clip, level, tuning, metrics) for level in encoder.qualities]
        points: list[Point] = []
        program = Path(shutil.which(encoder.program) or encoder.program)
        for level in encoder.qualities:
            key = shlex.join([_digest(program), _digest(clip.path), *encoder.options(level, tuning)])
            point = _load(store).get(key, {})
            if set(metrics) <= point.keys() and not self.retimes:
                points.append(point | {"cached": 1})
            elif set(metrics) <= point.keys():
                points.append(point | {"seconds": encoder.encode(clip, level, tuning, self.folder / "stream.266")[0]})
            else:
                points.append(self.point(encoder, clip, level, tuning, {*metrics, *point}))
                store.parent.mkdir(parents=True, exist_ok=True)
                # Renamed into place, so that another run never reads half of it.
                draft = store.with_name(f"{store.name}.{os.getpid()}")
                draft.write_text(json.dumps(_load(store) | {key: points[-1]}, indent=1))
                draft.replace(store)
        return points


def _load(store: Path) -> dict[str, Point]:
    return dict(json.loads(store.read_text())) if store.exists() else {}
