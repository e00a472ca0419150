"""Clips, quality metrics and BD-rate."""

import json
import math
import re
import subprocess
import tempfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

PSNR_CAP = 70.0
BLOCK = 16
# libvmaf leaves CAMBI out, without failing, if both sides of a picture are shorter.
CAMBI_MIN_SIDE = 216
VMAF_MODELS = {"vmaf": "vmaf_v0.6.1", "vmaf-neg": "vmaf_v0.6.1neg"}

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

    def samples(self, raw: Path | None = None) -> Iterator[NDArray[np.int32]]:
        """The clip's pictures, or those of a raw file in the same format."""
        kind = np.dtype("<u2" if self.depth > 8 else "u1")
        with (raw or self.path).open("rb") as file:
            if not raw:
                file.readline()
            while (raw or file.readline()) and (data := file.read(sum(self.plane_samples) * kind.itemsize)):
                yield np.frombuffer(data, kind).astype(np.int32)

    def pictures(self, raw: Path | None = None) -> Iterator[NDArray[np.float64]]:
        return (picture.astype(np.float64) for picture in self.samples(raw))

    def luma(self, picture: NDArray[np.int32]) -> NDArray[np.int32]:
        return picture[: self.width * self.height].reshape(self.height, self.width)


def open_clips(paths: Sequence[Path]) -> dict[str, Clip]:
    """The Y4M files named, or in the folders named. Files of the same name are told apart by their folders."""
    files = [file.resolve() for path in paths for file in (sorted(path.glob("*.y4m")) if path.is_dir() else [path])]
    stems = [file.stem for file in files]
    names = [file.stem if stems.count(file.stem) == 1 else f"{file.parent.name}-{file.stem}" for file in files]
    if not files or len(set(names)) < len(names):
        raise SystemExit("two clips have the same name and folder" if files else "found no Y4M file")
    return {name: Clip.open(file) for name, file in zip(names, files, strict=True)}


def weighted(y: float, u: float, v: float) -> float:
    return (6 * min(y, PSNR_CAP) + min(u, PSNR_CAP) + min(v, PSNR_CAP)) / 8


@dataclass(frozen=True, order=True)
class Block:
    """A 16x16 luma block and its PSNR."""

    psnr: float
    picture: int
    x: int
    y: int


@dataclass(frozen=True)
class Fidelity:
    psnr: float
    """The mean over pictures of weighted PSNR."""
    psnr_y: float
    worst_block: Block


def _band_sums(values: NDArray[np.int32]) -> NDArray[np.int32]:
    """Sums each 16 rows, and transposes. The last band ends at the edge, so it may overlap the one before."""
    whole = values[: len(values) // BLOCK * BLOCK].reshape(-1, BLOCK, values.shape[1]).sum(axis=1, dtype=np.int32)
    return np.vstack([whole, values[-BLOCK:].sum(axis=0, dtype=np.int32)]).T


def fidelity(clip: Clip, decoded: Clip | Path) -> Fidelity:
    """Compares at 10 bits with a Y4M file of either depth, or a raw one of the clip's. Fails if one is shorter."""
    if isinstance(decoded, Path):
        pictures, depth = clip.samples(decoded), clip.depth
    elif (decoded.width, decoded.height, decoded.chroma) == (clip.width, clip.height, clip.chroma):
        pictures, depth = decoded.samples(), decoded.depth
    else:
        raise SystemExit(f"{clip.path} came back as {decoded.width}x{decoded.height} {decoded.pixel_format}")
    peak = (((1 << clip.depth) - 1) << (10 - clip.depth)) ** 2

    def decibels(error: float) -> float:
        return min(10 * math.log10(peak / max(error, 1e-9)), PSNR_CAP)

    scores, blocks = [], []
    for number, (source, picture) in enumerate(zip(clip.samples(), pictures, strict=True)):
        source <<= 10 - clip.depth
        picture <<= 10 - depth
        source -= picture
        errors = np.square(source, out=source)
        planes = np.split(errors, np.cumsum(clip.plane_samples[:2]))
        scores.append([decibels(int(plane.sum(dtype=np.int64)) / plane.size) for plane in planes])
        sums = _band_sums(_band_sums(clip.luma(errors)))
        row, column = divmod(int(sums.argmax()), sums.shape[1])
        place = min(column * BLOCK, clip.width - BLOCK), min(row * BLOCK, clip.height - BLOCK)
        blocks.append(Block(decibels(int(sums.max()) / BLOCK**2), number, *place))
    y, u, v = map(float, np.mean(scores, axis=0))
    return Fidelity(weighted(y, u, v), y, min(blocks))


def _compare(ffmpeg: str, clip: Clip, decoded: Clip, graph: str) -> str:
    """Runs a filter on [source] and [decoded], and returns what it wrote to the file "log"."""
    # Tagged alike, so that FFmpeg changes nothing but the lesser depth.
    deeper = max(clip, decoded, key=lambda side: side.depth)
    alike = f"setparams=range=tv:chroma_location=left,format={deeper.pixel_format}"
    inputs = [word for side in (clip, decoded) for word in ("-r", clip.rate, "-i", str(side.path))]
    graph = f"[0]{alike}[source];[1]{alike}[decoded];{graph}"
    command = [ffmpeg, "-v", "error", *inputs, "-lavfi", graph, "-f", "null", "-"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, check=True)
        return Path(folder, "log").read_text()


def xpsnr(ffmpeg: str, clip: Clip, decoded: Clip) -> float:
    """FFmpeg's XPSNR averages of the three planes, weighted like PSNR."""
    average = _compare(ffmpeg, clip, decoded, "[source][decoded]xpsnr=stats_file=log").partition("XPSNR average")[2]
    return weighted(*map(float, re.findall(r"[yuv]: *([\d.]+|inf)", average, re.IGNORECASE)[:3]))


def ssim(ffmpeg: str, clip: Clip, decoded: Clip) -> float:
    """The mean over pictures of luma SSIM, in decibels."""
    scores = re.findall(r"Y:([\d.]+)", _compare(ffmpeg, clip, decoded, "[decoded][source]ssim=stats_file=log"))
    return -10 * math.log10(max(1 - float(np.mean([float(score) for score in scores])), 1e-7))


def libvmaf(ffmpeg: str, clip: Clip, decoded: Clip, metrics: Collection[str]) -> dict[str, float]:
    """The means over pictures of "cambi" and VMAF_MODELS. CAMBI measures banding; NEG gives nothing for sharpening."""
    if "cambi" in metrics and max(clip.width, clip.height) < CAMBI_MIN_SIDE:
        raise SystemExit(f"{clip.path} is too small for CAMBI, which needs a side of {CAMBI_MIN_SIDE} samples")
    models = "|".join(rf"version={model}\:name={name}" for name, model in VMAF_MODELS.items() if name in metrics)
    options = f":model='{models}'" + ":feature=name=cambi" * ("cambi" in metrics)
    log = _compare(ffmpeg, clip, decoded, f"[decoded][source]libvmaf=log_fmt=json:log_path=log:n_threads=2{options}")
    pooled = json.loads(log)["pooled_metrics"]
    return {metric: float(pooled[metric]["mean"]) for metric in metrics}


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
    if min(anchor)[0] == max(anchor)[0]:
        return float("nan")
    curve = _log_rate(anchor)
    gaps = []
    for quality, size in test:
        inside = np.clip(quality, curve.x[0], curve.x[-1])
        gaps.append(np.log(size) - curve(inside) - curve(inside, 1) * (quality - inside))
    return float(100 * np.expm1(np.mean(gaps)))


def at_equal_size(anchor: Curve, test: Curve) -> tuple[float, float]:
    """The mean score of each over the sizes that both reach; NaN if there are none.

    The interpolation is straight, against log size, since a worst block or banding need not improve with size.
    """
    curves = [np.array(sorted((math.log(size), score) for score, size in curve)) for curve in (anchor, test)]
    low, high = max(curve[0, 0] for curve in curves), min(curve[-1, 0] for curve in curves)
    if low > high:
        return float("nan"), float("nan")
    theirs, ours = (float(np.interp(np.linspace(low, high, 101), curve[:, 0], curve[:, 1]).mean()) for curve in curves)
    return theirs, ours
