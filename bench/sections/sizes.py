"""The sections that BD-rate does not suit, and which compare bytes: lossless coding and film grain."""

from functools import partial
from pathlib import Path
from statistics import mean

import encoders
import numpy as np
from encoders import find_ffmpeg
from quality import BLOCK, Clip
from scipy.ndimage import uniform_filter

from sections.pages import Blocks, block, paragraph, table
from sections.run import Run

LOSSLESS_PEERS = {
    "x264 medium": "libx264 -qp 0 -f h264",
    "x265 medium": "libx265 -x265-params lossless=1:info=0 -f hevc",
    "libaom 6": "libaom-av1 -cpu-used 6 -aom-params lossless=1:tune-content=screen -f obu",
}
# Lossless coding of camera video is slow, and its ratio hardly changes after these.
CAMERA_FRAMES = 8


def _encode(run: Run, clip: Clip, flags: str) -> Path:
    stream = run.scratch / "sized.266"
    encoders.run([str(run.r266), "encode", str(clip.path), "-o", str(stream), *flags.split()])
    return stream


def _our_bytes(run: Run, clip: Clip, flags: str) -> int:
    return run.stored([run.r266, clip.path, flags], lambda: _encode(run, clip, flags).stat().st_size)


def _peer_bytes(run: Run, clip: Clip, codec: str) -> int:
    def measure() -> int:
        return run.ffmpeg("-i", clip.path, "-g", "600", "-c:v", *codec.split(), output="sized").stat().st_size

    return run.stored([Path(find_ffmpeg()), clip.path, codec], measure)


def lossless(run: Run) -> Blocks:
    screens, cameras = run.clips("screen"), run.clips("camera")
    rows = {
        name: [_peer_bytes(run, clip, codec) for clip in screens.values()] for name, codec in LOSSLESS_PEERS.items()
    }
    for flags in "--lossless", "--lossless --profile extended":
        rows[f"r266 `{flags}`"] = [_our_bytes(run, clip, flags) for clip in screens.values()]
    x265 = f"{LOSSLESS_PEERS['x265 medium']} -frames:v {CAMERA_FRAMES}"
    gaps = {
        name: 100 * (_our_bytes(run, clip, f"--lossless --frames {CAMERA_FRAMES}") / _peer_bytes(run, clip, x265) - 1)
        for name, clip in cameras.items()
    }
    worst = max(gaps, key=gaps.__getitem__)
    camera = (
        f"On the first {CAMERA_FRAMES} frames of the camera clips, r266's bytes are {mean(gaps.values()):+.0f} % "
        f"against x265 medium's, and at worst {gaps[worst]:+.0f} % ({worst})."
    )
    sizes = table(["Bytes", *screens], ([name, *(f"{size:,}" for size in row)] for name, row in rows.items()))
    return {"lossless": block(sizes, paragraph(camera), run.source_note(screens | cameras))}


def _grain_strength(clip: Clip) -> float:
    """The median deviation of the luma blocks after a high-pass filter, averaged over the frames."""
    rows, columns = clip.height // BLOCK, clip.width // BLOCK
    medians = []
    for picture in clip.samples():
        luma = clip.luma(picture)[: rows * BLOCK, : columns * BLOCK].astype(np.float32)
        detail = (luma - uniform_filter(luma, 3)).reshape(rows, BLOCK, columns, BLOCK)
        medians.append(np.median(detail.std(axis=(1, 3))))
    return float(np.mean(medians))


def grain(run: Run) -> Blocks:
    name, clean = next(iter(run.clips("camera").items()))
    noisy = Clip.open(run.ffmpeg("-i", clean.path, "-vf", "format=yuv420p,noise=c0s=7:c0f=t", output="noisy.y4m"))

    def measure(flags: str) -> list[str]:
        stream, shown = _encode(run, noisy, f"--preset fast {flags}"), run.scratch / "shown.y4m"
        encoders.run([str(run.r266), "decode", str(stream), "-o", str(shown), "--film-grain"])
        return [f"`{flags}`", f"{stream.stat().st_size:,}", f"{_grain_strength(Clip.open(shown)):.2f}"]

    settings = ["--crf 17", "--crf 22", "--crf 17 --film-grain auto", "--crf 27 --film-grain auto"]
    rows = [run.stored([run.r266, noisy.path, "grain", flags], partial(measure, flags)) for flags in settings]
    source = ["The source", "", f"{_grain_strength(noisy):.2f}"]
    return {"grain": block(table(["At `fast`", "Bytes", "Strength"], [source, *rows]), run.source_note({name: clean}))}
