#!/usr/bin/env python3
"""Draws two screen clips, diagrams.y4m and editor.y4m: 8-bit 4:4:4, 800x448, 49 pictures, never compressed.

They share no content with the recordings that the screen tools were tuned on. The fonts are DejaVu's, from
Debian's fonts-dejavu-core. The same seed, fonts and Pillow give the same clips.
"""

import argparse
import math
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from random import Random

import numpy as np
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT, PICTURES = 800, 448, 49
BAR = 28
OVERSAMPLING = 3
WORDS = (
    "order invoice stock route depot parcel driver ledger queue batch audit price region client export "
    "review budget supply refund ticket sensor report weight margin permit harbour freight customs"
).split()
INKS = ["#2563eb", "#dc2626", "#16a34a", "#d97706", "#7c3aed"]
FILLS = ["#dbeafe", "#fee2e2", "#dcfce7", "#fef3c7", "#ede9fe"]

Position = tuple[float, float]
Line = list[tuple[str, str]]
"""Pieces of text, each with its colour."""


@cache
def font(size: int, face: str = "Sans") -> ImageFont.FreeTypeFont:
    try:
        return ImageFont.truetype(f"DejaVu{face}.ttf", size, layout_engine=ImageFont.Layout.BASIC)
    except OSError:
        raise SystemExit(f"cannot open DejaVu{face}.ttf; install fonts-dejavu-core") from None


def phrase(random: Random, words: int) -> str:
    return " ".join(random.sample(WORDS, words))


class Sketch:
    """A transparent layer whose shapes are drawn oversampled, since Pillow anti-aliases text only."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGBA", (width * OVERSAMPLING, height * OVERSAMPLING))
        self.draw = ImageDraw.Draw(self.image)
        self.labels: list[tuple[Position, str, int]] = []

    def line(self, points: Iterable[Position], colour: str, width: int = 1) -> None:
        scaled = [(x * OVERSAMPLING + 1, y * OVERSAMPLING + 1) for x, y in points]
        self.draw.line(scaled, colour, width * OVERSAMPLING, "curve")

    def arrow(self, start: Position, end: Position) -> None:
        angle = math.atan2(start[1] - end[1], start[0] - end[0])
        left, right = ((end[0] + 9 * math.cos(angle + s), end[1] + 9 * math.sin(angle + s)) for s in (-0.4, 0.4))
        self.line([start, end], "#475569")
        self.line([left, end, right], "#475569", 2)

    def box(self, x: int, y: int, width: int, height: int, style: int, radius: int = 0) -> None:
        corners = [side * OVERSAMPLING for side in (x, y, x + width, y + height)]
        corners[2:] = [side - 1 for side in corners[2:]]
        self.draw.rounded_rectangle(corners, radius * OVERSAMPLING, FILLS[style], INKS[style], OVERSAMPLING)

    def label(self, centre: Position, text: str, size: int = 11) -> None:
        self.labels.append((centre, text, size))

    def finish(self) -> Image.Image:
        image = self.image.reduce(OVERSAMPLING)
        for centre, text, size in self.labels:
            ImageDraw.Draw(image).text(centre, text, "#0f172a", font(size), "mm")
        return image


def flow_chart(random: Random) -> Image.Image:
    sketch = Sketch(370, 250)
    rows = [
        [(6 + 122 * column + random.randrange(16), 6 + 66 * row + random.randrange(8)) for column in range(3)]
        for row in range(4)
    ]
    for upper, lower in pairwise(rows):
        for x, y in upper:
            to_x, to_y = random.choice(lower)
            sketch.arrow((x + 50, y + 34), (to_x + random.randrange(30, 70), to_y - 1))
    for x, y in (corner for row in rows for corner in row):
        sketch.box(x, y, 100, 34, random.randrange(len(INKS)), random.choice([0, 6, 16]))
        sketch.label((x + 50, y + 17), phrase(random, 2).capitalize())
    return sketch.finish()


def axes(random: Random) -> Sketch:
    sketch, step = Sketch(370, 250), random.choice([5, 20, 25, 150])
    sketch.label((190, 12), phrase(random, 3).capitalize(), 14)
    for tick in range(6):
        sketch.line([(40, 220 - 36 * tick), (360, 220 - 36 * tick)], "#cbd5e1" if tick else "#0f172a")
        sketch.label((22, 220 - 36 * tick), str(step * tick), 10)
        sketch.label((68 + 53 * tick, 233), random.choice(WORDS), 10)
    return sketch


def bar_chart(random: Random) -> Image.Image:
    sketch = axes(random)
    for bar in range(18):
        height = random.randrange(20, 180)
        sketch.box(47 + 53 * (bar // 3) + 14 * (bar % 3), 220 - height, 13, height, bar % 3)
    return sketch.finish()


def line_chart(random: Random) -> Image.Image:
    sketch = axes(random)
    for ink in random.sample(INKS, 3):
        level, swing, period = random.uniform(90, 170), random.uniform(10, 35), random.uniform(20, 60)
        points = [(x, level + swing * math.sin(x / period) + random.uniform(-9, 9)) for x in range(44, 360, 12)]
        sketch.line(points, ink, 2)
    return sketch.finish()


def add_bar(picture: Image.Image, title: str, background: str, ink: str) -> None:
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 0, WIDTH, BAR - 1), background)
    draw.text((10, BAR // 2), "File    Edit    View    Insert    Help", ink, font(12), "lm")
    draw.text((WIDTH - 10, BAR // 2), title, ink, font(12, "Sans-Bold"), "rm")


def diagrams(random: Random) -> Iterator[Image.Image]:
    """Charts appear on a board, a note is dragged across it, and it scrolls."""
    makers = [flow_chart, bar_chart, line_chart, flow_chart, flow_chart, line_chart, bar_chart, flow_chart]
    charts = [make(random) for make in makers]
    first_pictures = [0, 0, 5, 11, 0, 0, 0, 43]
    note = Sketch(150, 44)
    note.box(0, 0, 150, 44, 3, 8)
    note.label((75, 22), phrase(random, 2).capitalize() + "?", 13)
    dragged, scroll = note.finish(), 0
    for number in range(PICTURES):
        if 20 <= number < 29 or 33 <= number < 41:
            scroll += random.randrange(20, 50)
        picture = Image.new("RGB", (WIDTH, HEIGHT), "white")
        for index, (chart, first) in enumerate(zip(charts, first_pictures, strict=True)):
            if number >= first:
                picture.paste(chart, (16 + 395 * (index % 2), BAR + 8 + 262 * (index // 2) - scroll), chart)
        path = min(number, 18) + max(number - 41, 0)
        picture.paste(dragged, (60 + 21 * path, round(220 + 90 * math.sin(path / 4))), dragged)
        add_bar(picture, "Planning board", "#e2e8f0", "#0f172a")
        yield picture


def source_line(random: Random) -> Line:
    keyword, name, call, literal, plain = "#c678dd", "#e06c75", "#61afef", "#98c379", "#abb2bf"
    a, b, c, d = random.sample(WORDS, 4)
    number = str(random.randrange(2000))
    lines = [
        [("const ", keyword), (f"{a}_{b}", name), (" = ", plain), (c, call), (f"({d}, {number});", plain)],
        [("if ", keyword), (f"({a}.{b} > {number}) ", plain), ("return ", keyword), (f'"{c} {d}";', literal)],
        [("await ", keyword), (f"{a}.", plain), (f"{b}{c.title()}", call), (f"([{d}]);", plain)],
        [(f"// {phrase(random, random.randrange(3, 8)).capitalize()}.", "#7f848e")],
        [],
    ]
    return [("  " * random.randrange(3), plain), *random.choice(lines)]


def editor(random: Random) -> Iterator[Image.Image]:
    """A line is typed under a list of completions, the text scrolls, and another line is typed."""
    lines = [source_line(random) for _ in range(80)]
    files = [f"{phrase(random, 2).replace(' ', '-')}.js" for _ in range(18)]
    typed = phrase(random, 12).replace(" ", ".")
    mono, pitch, scroll, cursor = font(13, "SansMono"), 18, 0, 9
    for number in range(PICTURES):
        is_typing = not 16 <= number < 34
        if number in (0, 34):
            cursor = scroll // pitch + 9
            lines.insert(cursor, [])
        if is_typing:
            lines[cursor].append((typed[number], "#abb2bf"))
        else:
            scroll += random.choice([0, 7, 18, 31, 54])
        picture = Image.new("RGB", (WIDTH, HEIGHT), "#282c34")
        draw = ImageDraw.Draw(picture)
        for row in range(scroll // pitch, min((scroll + HEIGHT) // pitch, len(lines))):
            x, y = 220.0, BAR + 4 + row * pitch - scroll
            draw.text((205, y), str(row + 1), "#636d83", mono, "ra")
            for text, colour in lines[row]:
                draw.text((x, y), text, colour, mono)
                x += mono.getlength(text)
            if row == cursor:
                draw.line((x, y, x, y + 15), "#528bff", 2)
        if is_typing:
            top = BAR + 4 + (cursor + 1) * pitch - scroll
            matches = [word for word in WORDS if typed[number] in word][:6]
            if matches:
                draw.rectangle((260, top, 420, top + pitch * len(matches) + 4), "#21252b", "#528bff")
            for row, word in enumerate(matches):
                draw.text((268, top + 3 + row * pitch), word, "#d7dae0", mono)
        draw.rectangle((0, 0, 165, HEIGHT), "#21252b")
        for row, file in enumerate(files):
            draw.text((12, BAR + 10 + 22 * row), file, "#9da5b4" if row != 4 else "white", font(12))
        add_bar(picture, files[4], "#181a1f", "#d7dae0")
        yield picture


def write_y4m(path: Path, pictures: Iterable[Image.Image]) -> None:
    """Converts to BT.709 in limited range."""
    matrix = np.array([[46.559, 156.629, 15.812], [-25.664, -86.336, 112], [112, -101.730, -10.270]]) / 255
    with path.open("wb") as file:
        file.write(f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F30:1 Ip A1:1 C444 XCOLORRANGE=LIMITED\n".encode())
        for picture in pictures:
            planes = matrix @ np.asarray(picture).reshape(-1, 3).T + [[16], [128], [128]]
            file.write(b"FRAME\n" + planes.round().astype(np.uint8).tobytes())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where to write the clips")
    parser.add_argument("--seed", type=int, default=1, help="chooses the words, the charts and the scrolling")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for draw in (diagrams, editor):
        write_y4m(arguments.folder / f"{draw.__name__}.y4m", draw(Random(arguments.seed)))


if __name__ == "__main__":
    main()
