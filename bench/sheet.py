#!/usr/bin/env python3
"""Writes a PNG sheet for each clip: enlarged crops of the source, of r266, and of peers at the same stream size.

Each peer's quality setting is searched for the size nearest to r266's. The rows are the whole picture with the worst
16x16 luma block of r266, that block, the worst block of each peer, and the smoothest and the busiest part of the
middle picture. The smoothest shows luma with its contrast raised, to bring out bands and patches.
"""

import argparse
import math
import tempfile
from dataclasses import dataclass
from functools import cache
from itertools import islice, product
from pathlib import Path

import encoders
import numpy as np
from encoders import Encoder, Tuning
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from quality import BLOCK, Block, Clip, fidelity, libvmaf, open_clips

CROP_WIDTH, CROP_HEIGHT, ZOOM = 112, 64, 4
CELL_WIDTH, CELL_HEIGHT = CROP_WIDTH * ZOOM, CROP_HEIGHT * ZOOM
MARGIN, LINE = 6, 20
CONTRAST = 8
NEAR_ENOUGH = 0.01


@dataclass(frozen=True)
class Column:
    caption: str
    clip: Clip


@dataclass(frozen=True)
class Row:
    caption: str
    picture: int
    crop: tuple[int, int] | None = None
    """The top left corner, or nothing for the whole picture."""
    block: Block | None = None
    raised: bool = False


def encode_to_size(encoder: Encoder, clip: Clip, tuning: Tuning, size: int, folder: Path) -> tuple[float, Path]:
    """The quality setting whose stream is nearest to `size` bytes, and that stream."""
    step, highest = encoder.scale
    misses: dict[int, float] = {}
    low, high = 1, round(highest / step)
    guess = round(encoder.qualities[2] / step)
    while low <= high and not any(abs(miss) < NEAR_ENOUGH for miss in misses.values()):
        guess = min(max(guess, low), high)
        stream = folder / f"{guess}.266"
        encoder.encode(clip, guess * step, tuning, stream)
        misses[guess] = math.log(stream.stat().st_size / size)
        low, high = (guess + 1, high) if misses[guess] > 0 else (low, guess - 1)
        if low - 1 in misses and high + 1 in misses:
            over, under = misses[low - 1], misses[high + 1]
            guess = low - 1 + round((high - low + 2) * over / (over - under))
        else:
            # Six steps of QP halve the size at best; going further finds the other side sooner.
            guess += round(misses[guess] * 12 * len(misses) / step)
    best = min(misses, key=lambda tried: abs(misses[tried]))
    return best * step, folder / f"{best}.266"


@cache
def planes(clip: Clip, number: int) -> NDArray[np.float64]:
    """Y, U and V at the luma size, on the scale of 8 bits."""
    picture = next(islice(clip.samples(), number, None))
    down, across = 1 + (clip.chroma == "420"), 1 + (clip.chroma != "444")
    chroma = picture[clip.plane_samples[0] :].reshape(2, -(-clip.height // down), -1).repeat(down, 1).repeat(across, 2)
    return np.stack([clip.luma(picture), *chroma[:, : clip.height, : clip.width]]) / float(1 << clip.depth - 8)


def around(clip: Clip, block: Block) -> tuple[int, int]:
    x, y = block.x - (CROP_WIDTH - BLOCK) // 2, block.y - (CROP_HEIGHT - BLOCK) // 2
    return max(min(x, clip.width - CROP_WIDTH), 0), max(min(y, clip.height - CROP_HEIGHT), 0)


def cut(clip: Clip, number: int, corner: tuple[int, int]) -> NDArray[np.float64]:
    x, y = corner
    return planes(clip, number)[:, y : y + CROP_HEIGHT, x : x + CROP_WIDTH]


def texture_rows(clip: Clip) -> list[Row]:
    middle = sum(1 for _ in clip.samples()) // 2
    xs, ys = (range(0, max(spare, 0) + 1, BLOCK) for spare in (clip.width - CROP_WIDTH, clip.height - CROP_HEIGHT))
    lumas = {corner: cut(clip, middle, corner)[0] for corner in product(xs, ys)}
    detail = {corner: float(np.square(np.gradient(luma)).mean()) for corner, luma in lumas.items()}
    # A part of one colour has no bands to show.
    shaded = [corner for corner, luma in lumas.items() if np.ptp(luma) >= 3] or list(lumas)
    return [
        Row(f"Smoothest part, luma contrast x{CONTRAST}", middle, min(shaded, key=detail.__getitem__), raised=True),
        Row("Busiest part", middle, max(detail, key=detail.__getitem__)),
    ]


def cell(source: Clip, clip: Clip, row: Row) -> Image.Image:
    y, u, v = cut(clip, row.picture, row.crop) if row.crop else planes(clip, row.picture)
    if row.raised and row.crop:
        colours = [128 + CONTRAST * (y - cut(source, row.picture, row.crop)[0].mean())] * 3
    else:
        # BT.709, limited range.
        y, u, v = (y - 16) * 1.164, u - 128, v - 128
        colours = [y + 1.793 * v, y - 0.213 * u - 0.533 * v, y + 2.112 * u]
    image = Image.fromarray(np.dstack(colours).round().clip(0, 255).astype(np.uint8))
    zoom = ZOOM if row.crop else min(CELL_WIDTH / clip.width, CELL_HEIGHT / clip.height)
    method = Image.Resampling.NEAREST if row.crop else Image.Resampling.LANCZOS
    image = image.resize((round(image.width * zoom), round(image.height * zoom)), method)
    # Only the source is marked, since a frame would hide the block's edges.
    if row.block and clip == source:
        left, top = row.crop or (0, 0)
        left, top = row.block.x - left, row.block.y - top
        ImageDraw.Draw(image).rectangle([side * zoom for side in (left, top, left + BLOCK, top + BLOCK)], None, "red")
    return image


def draw_sheet(columns: list[Column], rows: list[Row]) -> Image.Image:
    """The first column is the source."""
    across, down, head = CELL_WIDTH + MARGIN, CELL_HEIGHT + LINE + MARGIN, 3 * LINE + 2 * MARGIN
    sheet = Image.new("RGB", (MARGIN + across * len(columns), head + down * len(rows)), "#303030")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for place, column in enumerate(columns):
        draw.text((MARGIN + across * place, MARGIN), column.caption, "white", font)
    for line, row in enumerate(rows):
        top = head + down * line
        draw.text((MARGIN, top), f"{row.caption}: picture {row.picture}", "yellow", font)
        for place, column in enumerate(columns):
            sheet.paste(cell(columns[0].clip, column.clip, row), (MARGIN + across * place, top + LINE))
    planes.cache_clear()
    return sheet


def make_sheet(clip: Clip, contenders: list[Encoder], level: float, tuning: Tuning, folder: Path) -> Image.Image:
    """The first encoder runs at `level`, and the others match its size."""
    stream = folder / "first.266"
    contenders[0].encode(clip, level, tuning, stream)
    target = stream.stat().st_size
    banding = libvmaf(encoders.find_ffmpeg(), clip, clip, ["cambi"])["cambi"]
    columns, rows = [Column(f"{clip.path.stem}, source\nCAMBI {banding:.2f}", clip)], []
    for place, encoder in enumerate(contenders):
        if place:
            level, stream = encode_to_size(encoder, clip, tuning, target, folder)
        size, decoded = stream.stat().st_size, encoder.decode(stream, folder / f"{place}.y4m")
        scores = fidelity(clip, decoded)
        worst, banding = scores.worst_block, libvmaf(encoders.find_ffmpeg(), clip, decoded, ["cambi"])["cambi"]
        caption = (
            f"{encoder.name} at {level:g}, {tuning} tuning\n{size:,} bytes ({size / target - 1:+.1%})\n"
            f"PSNR-Y {scores.psnr_y:.2f} dB, worst block {worst.psnr:.2f} dB, CAMBI {banding:.2f}"
        )
        columns.append(Column(caption, decoded))
        if not place:
            rows.append(Row("Whole", worst.picture, block=worst))
        rows.append(
            Row(f"Worst block of {encoder.name} at {worst.x},{worst.y}", worst.picture, around(clip, worst), worst)
        )
    print("\n".join(column.caption.replace("\n", "; ") for column in columns), flush=True)
    return draw_sheet(columns, rows + texture_rows(clip))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=encoders.NAMING, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    encoders.add_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar="FOLDER")
    add("--encoder", default="r266:medium", help="the one that sets the size (default: %(default)s)")
    add("--crf", type=float, default=32, help="its quality (default: %(default)s)")
    add("--peers", nargs="*", default=["x265:medium"], metavar="ENCODER", help="default: x265:medium")
    add("--tuning", choices=["default", "psnr"], default="default")
    arguments = parser.parse_args()
    contenders = [encoders.named(name, arguments) for name in [arguments.encoder, *arguments.peers]]
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name, clip in open_clips(arguments.clips).items():
        with tempfile.TemporaryDirectory() as folder:
            sheet = make_sheet(clip, contenders, arguments.crf, arguments.tuning, Path(folder))
        sheet.save(arguments.output / f"{name}.png")


if __name__ == "__main__":
    main()
