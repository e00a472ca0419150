"""Refuses `--lossless` where the encoder would not get the source's own samples."""

import av

from . import FarmError
from .scan import Layout, Scan
from .video import Video, nearest_format


def subsampling(layout: av.VideoFormat) -> tuple[int, int]:
    """The chroma samples across and down a block of 4x4."""
    return layout.chroma_width(4), layout.chroma_height(4)


def conversion_loss(layout: av.VideoFormat) -> str | None:
    """What is lost on the way to the nearest format that the encoder takes."""
    nearest = av.VideoFormat(nearest_format(layout)[0])
    if layout.is_bayer:
        return "is a Bayer mosaic, which has to be interpolated"
    if max(component.bits for component in layout.components) > 10:
        return "has more than 10 bits a sample"
    if subsampling(layout) != subsampling(nearest):
        return "has a chroma subsampling that H.266 lacks"
    # FFmpeg takes other planar RGB above 8 bits through YUV.
    if nearest.name == "gbrp10le" and layout.is_planar and layout.name not in ("gbrp10le", "gbrp10be"):
        return "cannot be converted to gbrp10le without rounding"
    return None


def refusal(cause: str) -> FarmError:
    return FarmError(f"--lossless cannot be exact: {cause}; convert the source first, or use --qp or --crf")


def check_first(video: Video) -> None:
    """What the first picture shows, before any work is done."""
    if loss := conversion_loss(av.VideoFormat(video.source_format)):
        raise refusal(f"{video.source_format} {loss}")
    if video.has_alpha_layer:
        raise refusal("the source has an alpha channel")


def check_all(scan: Scan) -> None:
    first = scan.layouts[0]
    for place, layout in enumerate(scan.layouts):
        if not layout.is_opaque:
            raise refusal(f"picture {place} is partly transparent, and the alpha channel is left out")
        if layout != first and not is_repacked(layout, first):
            raise refusal(f"picture {place} is {layout}, and would be converted to {first}")


def is_repacked(layout: Layout, first: Layout) -> bool:
    """Whether the two differ only in how samples are stored, as the pictures of a PNG video may."""
    own, other = av.VideoFormat(layout.pixel_format), av.VideoFormat(first.pixel_format)
    is_same_size = (layout.width, layout.height) == (first.width, first.height)
    return is_same_size and nearest_format(own) == nearest_format(other) and not conversion_loss(own)
