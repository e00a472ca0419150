"""Clips, quality metrics and BD-rate."""

import json
import re
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

PSNR_CAP = 70.0

Curve = Sequence[tuple[float, float]]
"""Pairs of quality and bytes."""


@dataclass(frozen=True)
class Clip:
    """A Y4M file."""

    path: Path
    width: int
    height: int
    rate: str
    chroma: str
    depth: int

    @staticmethod
    def open(path: Path) -> "Clip":
        with path.open("rb") as file:
            magic, *words = file.readline(1000).decode("latin-1").split() or [""]
        tags = {word[0]: word[1:] for word in words}
        layout = re.fullmatch(r"(420|422|444)(?:p(10)|jpeg|mpeg2|paldv)?", tags.get("C", "420"))
        if magic != "YUV4MPEG2" or not layout:
            raise SystemExit(f"{path} is not 8 or 10-bit YUV in Y4M")
        rate = tags.get("F", "25:1").replace(":", "/")
        return Clip(path, int(tags["W"]), int(tags["H"]), rate, layout[1], int(layout[2] or 8))

    @property
    def pixel_format(self) -> str:
        return f"yuv{self.chroma}p" + ("10le" if self.depth > 8 else "")

    @property
    def plane_samples(self) -> list[int]:
        width = self.width if self.chroma == "444" else (self.width + 1) // 2
        height = (self.height + 1) // 2 if self.chroma == "420" else self.height
        return [self.width * self.height, width * height, width * height]

    def pictures(self, raw: Path | None = None) -> Iterator[NDArray[np.float64]]:
        """The clip's pictures, or those of a raw file in the same format."""
        kind = np.dtype("<u2" if self.depth > 8 else "u1")
        with (raw or self.path).open("rb") as file:
            if not raw:
                file.readline()
            while (raw or file.readline()) and (data := file.read(sum(self.plane_samples) * kind.itemsize)):
                yield np.frombuffer(data, kind).astype(np.float64)


def weighted(y: float, u: float, v: float) -> float:
    return (6 * min(y, PSNR_CAP) + min(u, PSNR_CAP) + min(v, PSNR_CAP)) / 8


def psnr(clip: Clip, decoded: Path) -> tuple[float, float]:
    """The means over pictures of weighted PSNR and of luma PSNR. Fails if a picture is missing."""
    peak = ((1 << clip.depth) - 1) ** 2
    scores = []
    for source, picture in zip(clip.pictures(), clip.pictures(decoded), strict=True):
        planes = np.split(np.square(source - picture), np.cumsum(clip.plane_samples[:2]))
        scores.append([min(10 * np.log10(peak / max(plane.mean(), 1e-9)), PSNR_CAP) for plane in planes])
    y, u, v = map(float, np.mean(scores, axis=0))
    return weighted(y, u, v), y


def _compare(ffmpeg: str, clip: Clip, decoded: Path, graph: str) -> None:
    """Runs a filter on [source] and [decoded], tagged alike so that FFmpeg converts neither."""
    raw = ["-f", "rawvideo", "-pix_fmt", clip.pixel_format, "-s", f"{clip.width}x{clip.height}", "-r", clip.rate]
    alike = "setparams=range=tv:chroma_location=left"
    graph = f"[0]{alike}[source];[1]{alike}[decoded];{graph}"
    command = [
        ffmpeg,
        "-v",
        "error",
        "-i",
        str(clip.path),
        *raw,
        "-i",
        str(decoded),
        "-lavfi",
        graph,
        "-f",
        "null",
        "-",
    ]
    subprocess.run(command, cwd=decoded.parent, stdin=subprocess.DEVNULL, check=True)


def xpsnr(ffmpeg: str, clip: Clip, decoded: Path) -> float:
    """FFmpeg's XPSNR averages of the three planes, weighted like PSNR."""
    _compare(ffmpeg, clip, decoded, "[source][decoded]xpsnr=stats_file=xpsnr.txt")
    average = (decoded.parent / "xpsnr.txt").read_text().partition("XPSNR average")[2]
    return weighted(*map(float, re.findall(r"[yuv]: *([\d.]+|inf)", average, re.IGNORECASE)[:3]))


def vmaf(ffmpeg: str, clip: Clip, decoded: Path) -> float:
    _compare(ffmpeg, clip, decoded, "[decoded][source]libvmaf=log_fmt=json:log_path=vmaf.json:n_threads=2")
    return float(json.loads((decoded.parent / "vmaf.json").read_text())["pooled_metrics"]["vmaf"]["mean"])


def _log_rate(curve: Curve) -> PchipInterpolator:
    # Of points with the same quality, as at the cap, the smallest counts.
    points = sorted(dict(sorted(curve, reverse=True)).items())
    return PchipInterpolator([quality for quality, _ in points], np.log([size for _, size in points]))


def bd_rate(anchor: Curve, test: Curve) -> float:
    """Percent more bytes than the anchor over the qualities that both reach; NaN if there are none."""
    low, high = max(min(anchor)[0], min(test)[0]), min(max(anchor)[0], max(test)[0])
    if low >= high:
        return float("nan")
    gap = _log_rate(test).integrate(low, high) - _log_rate(anchor).integrate(low, high)
    return float(100 * np.expm1(gap / (high - low)))


def rate_gap(anchor: Curve, test: Curve) -> float:
    """An estimate of BD-rate from few points: their mean distance from the anchor's curve, extended straight."""
    curve = _log_rate(anchor)
    gaps = []
    for quality, size in test:
        inside = np.clip(quality, curve.x[0], curve.x[-1])
        gaps.append(np.log(size) - curve(inside) - curve(inside, 1) * (quality - inside))
    return float(100 * np.expm1(np.mean(gaps)))
