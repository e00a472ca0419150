"""The renditions of a stream: upright and progressive 4:2:0 with square pixels, each at its own size."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, cast

import av
import av.filter
from av.filter.context import FilterContext
from av.video.reformatter import ColorRange, VideoReformatter

from . import FarmError
from .video import RGB_MATRIX, Y4M_SITINGS, Video

USUAL_SIDES = 2160, 1440, 1080, 720, 480, 360, 240
# A usual side is left out if it is above this share of the source's own.
NEAREST_SHARE = 0.85
SHORTEST_SIDE = 16
# Like quality takes a bitrate that grows as this power of the number of pixels.
RATE_EXPONENT = 0.75
# By H.273.
BT709, UNSPECIFIED, BT601 = 1, 2, 6


class Scaling(NamedTuple):
    """FFmpeg's filters from the source's pictures to those of a rendition."""

    source: Video
    # These run once for all renditions.
    common: list[str]
    own: list[str]


def is_transposed(video: Video) -> bool:
    return video.display_matrix is not None and abs(video.display_matrix[1]) > abs(video.display_matrix[0])


def turning(video: Video) -> list[str]:
    """The quarter turn or the mirroring that is nearest to the display matrix."""
    if video.display_matrix is None:
        return []
    a, b, _, c, d, *_ = video.display_matrix
    if is_transposed(video):
        return ["transpose=" + ["cclock_flip", "clock", "cclock", "clock_flip"][(c < 0) + 2 * (b < 0)]]
    return ["hflip"] * (a < 0) + ["vflip"] * (d < 0)


def warnings(video: Video) -> list[str]:
    is_slanted = video.display_matrix is not None and all(video.display_matrix[:2])
    return ["the rotation is rounded to a quarter turn"] * is_slanted


def shown_size(video: Video) -> tuple[Fraction, Fraction]:
    width, height = video.width * video.aspect, Fraction(video.height)
    return (height, width) if is_transposed(video) else (width, height)


def longest_side(video: Video) -> int:
    """The shorter side of the largest rendition: that of the source as it is shown, but no more than its samples."""
    width = video.width * video.aspect
    return (video.height if video.height <= width else min(int(width), video.width)) // 2 * 2


def choose_sides(video: Video, asked: Sequence[int] | None) -> tuple[list[int], list[str]]:
    """The shorter sides of the renditions, largest first, and warnings. None asks for the usual ones."""
    top = longest_side(video)
    if top < SHORTEST_SIDE:
        raise FarmError(f"the source is {video.width}x{video.height}; a rendition needs {SHORTEST_SIDE} on each side")
    if asked is None:
        return [top, *(side for side in USUAL_SIDES if side <= NEAREST_SHARE * top)], []
    sides = sorted((side for side in asked if side <= top), reverse=True)
    cause = f"would enlarge the source, whose shorter side is {top}"
    if not sides:
        raise FarmError(f"every rendition of --ladder {cause}; give smaller ones, or auto")
    return sides, [f"the rendition {side} is left out, since it {cause}" for side in asked if side > top]


def size(video: Video, side: int) -> tuple[int, int]:
    shown = shown_size(video)
    width, height = (2 * min(round(it * side / min(shown) / 2), it // 2) for it in shown)
    return width, height


def rate_share(video: Video, top: Video) -> float:
    """Of the top rendition's bitrate and buffer."""
    return float((video.width * video.height / (top.width * top.height)) ** RATE_EXPONENT)


def deinterlacing(video: Video, has_marked_fields: bool) -> list[str]:
    """Pictures that are marked know their own order of fields. Some formats say it only in the container."""
    if has_marked_fields:
        return ["bwdif=mode=send_frame:deint=interlaced"]
    return [f"bwdif=mode=send_frame:deint=all:parity={video.scan}ff"] * (video.scan != "p")


def rendition(video: Video, side: int, deinterlacers: list[str]) -> tuple[Video, Scaling]:
    width, height = size(video, side)
    is_deep, is_rgb = video.pixel_format.endswith("le"), video.pixel_format.startswith("gbr")
    is_full, is_kept = video.is_full_range and not is_rgb, "420" in video.pixel_format
    pixel_format = "yuv420p10le" if is_deep else "yuvj420p" if video.pixel_format.startswith("yuvj") else "yuv420p"
    siting = video.siting if is_kept else "left"
    scale = f"scale={width}:{height}:flags=bicubic+accurate_rnd+bitexact:out_range={'pc' if is_full else 'tv'}"
    scale += f":in_chroma_loc={siting}:out_chroma_loc={siting}" + ":out_color_matrix=bt709" * is_rgb
    crop = [f"crop={video.width}:{video.height}:{video.crop.left}:{video.crop.top}:exact=1"] * any(video.crop)
    scaling = Scaling(video, [*deinterlacers, *crop, *turning(video)], [scale, f"format={pixel_format}"])

    space = "420p10" if is_deep else Y4M_SITINGS.get(siting, "420mpeg2")
    tags = f"F{video.rate.numerator}:{video.rate.denominator} Ip A1:1 C{space} "
    flags = [f"--matrix={BT709}" if it == f"--matrix={RGB_MATRIX}" else it for it in video.flags]
    scaled = video.uncropped()._replace(
        width=width,
        height=height,
        scan="p",
        pixel_format=pixel_format,
        y4m_tags=tags + f"XCOLORRANGE={'FULL' if is_full else 'LIMITED'}",
        flags=[*flags, f"--siting={siting}"],
        display_matrix=None,
        aspect=Fraction(1),
        is_full_range=is_full,
        siting=siting,
    )
    return scaled, scaling


def append(graph: av.filter.Graph, last: FilterContext, filters: list[str], pad: int = 0) -> FilterContext:
    for text in filters:
        name, _, arguments = text.partition("=")
        following = graph.add(name, arguments or None)
        last.link_to(following, pad)
        last, pad = following, 0
    return last


def scale(frames: Iterable[av.VideoFrame], scalings: list[Scaling]) -> Iterator[list[av.VideoFrame]]:
    """For each of the source's pictures, one of each rendition."""
    video, converter, graph = scalings[0].source, VideoReformatter(), av.filter.Graph()
    graph.threads = 1
    left, right, top, bottom = video.crop
    width, height = left + video.width + right, top + video.height + bottom
    arguments = f"video_size={width}x{height}:pix_fmt={video.pixel_format}:time_base=1:pixel_aspect=1"
    colour_range, matrix = ColorRange.JPEG if video.is_full_range else ColorRange.MPEG, video.colour("matrix")
    start = graph.add("buffer", f"{arguments}:range={colour_range:d}:colorspace={matrix}")
    split = append(graph, start, [*scalings[0].common, f"split={len(scalings)}"])
    sinks = [append(graph, split, [*scaling.own, "buffersink"], pad) for pad, scaling in enumerate(scalings)]
    for place, frame in enumerate(itertools.chain(frames, [None])):
        if frame is not None:
            frame = converter.reformat(frame, width, height, video.pixel_format, interpolation="BICUBIC", threads=1)
            # The first picture speaks for all. The scaler refuses some primaries and transfers that it has no use for.
            frame.color_range, frame.colorspace = colour_range, matrix
            frame.color_primaries = frame.color_trc = UNSPECIFIED
            frame.pts, frame.time_base = place, Fraction(1)
        start.push(frame)
        while True:
            try:
                yield [cast(av.VideoFrame, sink.pull()) for sink in sinks]
            except (av.BlockingIOError, av.EOFError):
                break
