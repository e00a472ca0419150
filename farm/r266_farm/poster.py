"""The picture that a player shows before it starts."""

from fractions import Fraction
from typing import cast

import av
import av.filter

from . import FarmError, ladder, source
from .plan import Part
from .recipe import Recipe
from .scan import Scan

# The poster is looked for between these shares of the video, which keeps clear of titles and credits.
EARLIEST, LATEST = 0.1, 0.5
# On the scale of FFmpeg's -q:v.
JPEG_QUANTISER = 3
MOST_SD_LINES = 576


def choose(scan: Scan) -> int:
    """The picture with the most contrast, so that it is neither black nor part of a fade."""
    count = len(scan.pictures)
    return max(range(int(EARLIEST * count), int(LATEST * count) + 1), key=scan.contrasts.__getitem__)


def jpeg(recipe: Recipe, part: Part) -> bytes:
    """Of the part's first picture, as the rendition shows it."""
    assert recipe.scaling
    video = recipe.video
    frames = (frame for stretch in part.stretches for frame in source.read(recipe.source, stretch))
    (frame,) = list(ladder.scale(frames, [recipe.scaling]))[part.lead_in]
    # JPEG has the matrix of BT.601, and viewers take it for sRGB. Without a matrix, players go by the size.
    scale = "scale=out_range=pc:out_color_matrix=bt601:flags=bicubic+accurate_rnd"
    if video.colour("matrix") == ladder.UNSPECIFIED:
        original = recipe.scaling.source
        is_sd = min(original.width, original.height) <= MOST_SD_LINES
        frame.colorspace = ladder.BT601 if is_sd else ladder.BT709
    if video.dynamic_range() != "SDR":
        frame.color_primaries, frame.color_trc = video.colour("primaries"), video.colour("transfer")
        # This clips highlights, but the perceptual intent turns a blue sky magenta.
        scale += ":out_primaries=bt709:out_transfer=bt709:intent=relative_colorimetric"
    graph = av.filter.Graph()
    layout = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1:pixel_aspect=1"
    start = graph.add("buffer", f"{layout}:range={frame.color_range}:colorspace={frame.colorspace}")
    sink = ladder.append(graph, start, [scale, "format=yuvj420p", "buffersink"])
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, "yuvj420p"
    encoder.time_base, encoder.qmin, encoder.qmax = Fraction(1), JPEG_QUANTISER, JPEG_QUANTISER
    encoder.options = {"flags": "+bitexact"}
    try:
        start.push(frame)
        return b"".join(map(bytes, [*encoder.encode(cast(av.VideoFrame, sink.pull())), *encoder.encode(None)]))
    except av.FFmpegError as error:
        raise FarmError(f"cannot make a poster of picture {part.first}: {error.strerror}") from None
