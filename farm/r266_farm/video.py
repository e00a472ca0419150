"""Describes the source's pictures to `r266 encode`, and hands them over as Y4M."""

import struct
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
from av.sidedata.sidedata import Type
from av.video.reformatter import ColorRange, VideoReformatter

from . import FarmError, source

RGB_MATRIX, UNKNOWN_MATRIX = 0, 2
# By FFmpeg's AVFieldOrder.
Y4M_SCANS = {2: "t", 3: "b", 4: "t", 5: "b"}
SIDE_DATA = Type.DISPLAYMATRIX, Type.MASTERING_DISPLAY_METADATA, Type.CONTENT_LIGHT_LEVEL


class Video(NamedTuple):
    width: int
    height: int
    pixel_format: str
    rate: Fraction
    y4m_tags: str
    # What Y4M cannot say.
    flags: list[str]
    display_matrix: tuple[int, ...] | None
    warnings: list[str]

    def y4m_header(self) -> str:
        return f"YUV4MPEG2 W{self.width} H{self.height} {self.y4m_tags}\n"


def describe(path: Path) -> Video:
    """The first picture speaks for all."""
    _, frame = next(source.decode(path, source.START), (None, None))
    if frame is None:
        raise FarmError(f"no picture of {path} can be decoded")
    with source.open_video(path) as (_, stream):
        rate = Fraction(stream.guessed_rate or stream.average_rate or 25).limit_denominator(1 << 16)
        aspect = stream.sample_aspect_ratio
        scan = Y4M_SCANS.get(stream.codec_context.field_order, "p")
    pixel_format, space = nearest_format(frame.format)
    rgb = pixel_format.startswith("gbr")
    full = rgb or frame.color_range == ColorRange.JPEG or pixel_format.startswith("yuvj")
    tags = (
        f"F{rate.numerator}:{rate.denominator} I{scan} "
        f"A{f'{aspect.numerator}:{aspect.denominator}' if aspect else '0:0'} C{space} "
        f"XCOLORRANGE={'FULL' if full else 'LIMITED'}"
    )
    matrix = RGB_MATRIX if rgb else frame.colorspace or UNKNOWN_MATRIX
    flags = [f"--primaries={frame.color_primaries:d}", f"--transfer={frame.color_trc:d}", f"--matrix={matrix:d}"]
    side_data = {kind: bytes(memoryview(frame.side_data[kind])) for kind in SIDE_DATA if kind in frame.side_data}
    turn = struct.unpack("9i", side_data[Type.DISPLAYMATRIX]) if Type.DISPLAYMATRIX in side_data else None
    warnings = []
    if frame.format.components[0].bits > 10:
        warnings.append(f"{frame.format.name} is reduced to 10 bits")
    if any(component.is_alpha for component in frame.format.components):
        warnings.append("the alpha channel is left out")
    return Video(frame.width, frame.height, pixel_format, rate, tags, flags + hdr_flags(side_data), turn, warnings)


def nearest_format(layout: av.VideoFormat) -> tuple[str, str]:
    """FFmpeg's and Y4M's names for the format that the encoder takes with the least loss."""
    deep = layout.components[0].bits > 8
    if layout.is_rgb or layout.has_palette:
        name, space = "gbrp", "444"
    elif len(layout.components) < 3:
        return ("gray10le", "mono10") if deep else ("gray", "mono")
    else:
        space = "444" if layout.chroma_width(4) == 4 else "422" if layout.chroma_height(4) == 4 else "420"
        name = f"yuvj{space}p" if layout.name.startswith("yuvj") else f"yuv{space}p"
    if deep:
        return name + "10le", space + "p10"
    return name, {"yuv420p": "420mpeg2", "yuvj420p": "420jpeg"}.get(name, space)


def hdr_flags(side_data: dict[Type, bytes]) -> list[str]:
    flags = []
    if display := side_data.get(Type.MASTERING_DISPLAY_METADATA):
        # AVMasteringDisplayMetadata: x and y of red, green, blue and white, then the least and most luminance.
        *numbers, _, has_luminance = struct.unpack_from("22i", display)
        values = [above / (below or 1) for above, below in zip(numbers[::2], numbers[1::2], strict=True)]
        red, green, blue, white = (f"({values[at] * 5e4:.0f},{values[at + 1] * 5e4:.0f})" for at in range(0, 8, 2))
        luminance = f"({values[9] * 1e4:.0f},{values[8] * 1e4:.0f})"
        if has_luminance:
            flags.append(f"--mastering-display=G{green}B{blue}R{red}WP{white}L{luminance}")
    if light := side_data.get(Type.CONTENT_LIGHT_LEVEL):
        flags.append("--content-light={},{}".format(*struct.unpack_from("2I", light)))
    return flags


def y4m(video: Video, frames: Iterable[av.VideoFrame]) -> Iterator[bytes]:
    yield video.y4m_header().encode()
    converter, sample_bytes = VideoReformatter(), 2 if video.pixel_format.endswith("le") else 1
    for frame in frames:
        fitted = converter.reformat(frame, video.width, video.height, video.pixel_format, interpolation="BICUBIC")
        yield b"FRAME\n"
        for plane in fitted.planes:
            yield source.rows(plane, plane.width * sample_bytes).tobytes()
