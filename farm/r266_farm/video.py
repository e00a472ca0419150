"""Describes the source's pictures to `r266 encode`, and hands them over as Y4M."""

import struct
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
from av.sidedata.sidedata import Type
from av.video.reformatter import ColorRange, VideoReformatter

from . import FarmError, reports, source
from .reports import Crop

RGB_MATRIX, UNKNOWN_MATRIX = 0, 2
HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
# By FFmpeg's AVFieldOrder.
Y4M_SCANS = {2: "t", 3: "b", 4: "t", 5: "b"}
# The chroma locations that Y4M has names for, at 8 bit.
Y4M_SITINGS = {"left": "420mpeg2", "center": "420jpeg", "topleft": "420paldv"}
LOST_SIDE_DATA = {
    Type.DYNAMIC_HDR_PLUS: "HDR10+ metadata",
    Type.DOVI_METADATA: "Dolby Vision metadata",
    Type.DYNAMIC_HDR_VIVID: "HDR Vivid metadata",
    Type.AMBIENT_VIEWING_ENVIRONMENT: "ambient viewing environment",
    Type.STEREO3D: "stereoscopic layout",
    Type.SPHERICAL: "spherical projection",
    Type.ICC_PROFILE: "ICC profile",
}
# A rate above this that is far from the average is only the precision of a variable rate's times.
HIGHEST_USUAL_RATE = 120
SIDE_DATA = Type.DISPLAYMATRIX, Type.MASTERING_DISPLAY_METADATA, Type.CONTENT_LIGHT_LEVEL


class Video(NamedTuple):
    # After cropping.
    width: int
    height: int
    crop: Crop
    # As in Y4M.
    scan: str
    pixel_format: str
    rate: Fraction
    y4m_tags: str
    # What Y4M cannot say.
    flags: list[str]
    display_matrix: tuple[int, ...] | None
    warnings: list[str]
    # Of the first picture, as it is decoded.
    source_format: str
    # The container carries alpha beside the pictures, as WebM does.
    has_alpha_layer: bool
    # Of a sample.
    aspect: Fraction
    is_full_range: bool
    # FFmpeg's name for the chroma location.
    siting: str

    def colour(self, name: str) -> int:
        """The primaries, the transfer or the matrix, as H.273 numbers them."""
        return next(int(flag.partition("=")[2]) for flag in self.flags if flag.startswith(f"--{name}="))

    def dynamic_range(self) -> str:
        return HDR_TRANSFERS.get(self.colour("transfer"), "SDR")

    def y4m_header(self) -> str:
        return f"YUV4MPEG2 W{self.width} H{self.height} {self.y4m_tags}\n"

    def samples_a_pixel(self) -> float:
        kinds = {"gray": 1.0, "420": 1.5, "422": 2.0}
        return next((samples for kind, samples in kinds.items() if kind in self.pixel_format), 3.0)

    def uncropped(self) -> "Video":
        """Takes frames whole, and scales them to the size."""
        return self._replace(crop=Crop())


def frame_rate(stream: av.VideoStream) -> Fraction:
    rate, average = stream.guessed_rate, stream.average_rate
    if rate and average and rate > HIGHEST_USUAL_RATE and rate > 2 * average:
        rate = average
    return Fraction(rate or average or 25).limit_denominator(1 << 16)


def describe(path: Path) -> Video:
    """The first picture speaks for all."""
    _, frame = next(source.decode(path, source.START), (None, None))
    if frame is None:
        raise FarmError(f"no picture of {path} can be decoded")
    scan, siting = reports.scan_and_siting(frame)
    with source.open_video(path) as (container, stream):
        rate, aspect, crop = frame_rate(stream), stream.sample_aspect_ratio, reports.crop(container, stream)
        # The picture knows best, but not every codec has a flag for it.
        scan = scan if scan != "p" else Y4M_SCANS.get(stream.codec_context.field_order, "p")
        has_alpha_layer = any(name.lower() == "alpha_mode" and value == "1" for name, value in stream.metadata.items())
    width, height = frame.width - crop.left - crop.right, frame.height - crop.top - crop.bottom
    if min(width, height) <= 0:
        raise FarmError(f"the container of {path} crops its pictures to nothing")
    pixel_format, space = nearest_format(frame.format)
    is_sited = space.startswith("420") and siting != "unspecified"
    space = Y4M_SITINGS.get(siting, space) if space in Y4M_SITINGS.values() else space
    rgb = pixel_format.startswith("gbr")
    full = rgb or frame.color_range == ColorRange.JPEG or pixel_format.startswith("yuvj")
    tags = (
        f"F{rate.numerator}:{rate.denominator} I{scan} "
        f"A{f'{aspect.numerator}:{aspect.denominator}' if aspect else '0:0'} C{space} "
        f"XCOLORRANGE={'FULL' if full else 'LIMITED'}"
    )
    matrix = RGB_MATRIX if rgb else frame.colorspace or UNKNOWN_MATRIX
    flags = [f"--primaries={frame.color_primaries:d}", f"--transfer={frame.color_trc:d}", f"--matrix={matrix:d}"]
    if is_sited and siting != "left" and space != Y4M_SITINGS.get(siting):
        flags.append(f"--siting={siting}")
    side_data = {kind: bytes(memoryview(frame.side_data[kind])) for kind in SIDE_DATA if kind in frame.side_data}
    turn = struct.unpack("9i", side_data[Type.DISPLAYMATRIX]) if Type.DISPLAYMATRIX in side_data else None
    warnings = [f"the {name} is left out" for kind, name in LOST_SIDE_DATA.items() if kind in frame.side_data]
    if frame.format.components[0].bits > 10:
        warnings.append(f"{frame.format.name} is reduced to 10 bits")
    if has_alpha_layer or any(component.is_alpha for component in frame.format.components):
        warnings.append("the alpha channel is left out")
    flags += hdr_flags(side_data)
    siting = siting if is_sited else "center" if space == "420jpeg" else "left"
    original = frame.format.name, has_alpha_layer, Fraction(aspect or 1), full, siting
    return Video(width, height, crop, scan, pixel_format, rate, tags, flags, turn, warnings, *original)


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


class Packer:
    """Gives the planes of frames as Y4M holds them."""

    def __init__(self, video: Video) -> None:
        self.video, self.converter = video, VideoReformatter()

    def planes(self, frame: av.VideoFrame) -> list[bytes]:
        video, planes = self.video, []
        sample_bytes = 2 if video.pixel_format.endswith("le") else 1
        left, right, top, bottom = video.crop
        width, height = left + video.width + right, top + video.height + bottom
        for plane in self.converter.reformat(frame, width, height, video.pixel_format, interpolation="BICUBIC").planes:
            shift_x, shift_y = plane.width < width, plane.height < height
            rows = source.rows(plane, plane.width * sample_bytes)[top >> shift_y :, (left >> shift_x) * sample_bytes :]
            kept = rows[: video.height + shift_y >> shift_y, : (video.width + shift_x >> shift_x) * sample_bytes]
            planes.append(kept.tobytes())
        return planes


def y4m(video: Video, frames: Iterable[av.VideoFrame]) -> Iterator[bytes]:
    yield video.y4m_header().encode()
    packer = Packer(video)
    for frame in frames:
        yield b"FRAME\n"
        yield from packer.planes(frame)
