"""What FFmpeg knows of a source and PyAV has no field for, read from FFmpeg's own reports."""

import contextlib
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import av
import av.container
import av.filter
import av.logging


class Crop(NamedTuple):
    left: int = 0
    right: int = 0
    top: int = 0
    bottom: int = 0


@contextlib.contextmanager
def logged() -> Iterator[list[str]]:
    """A list that has FFmpeg's log of this thread once the block is left."""
    level, skips_repeated = av.logging.get_level(), av.logging.get_skip_repeated()
    av.logging.set_level(av.logging.INFO)
    av.logging.set_skip_repeated(False)
    lines: list[str] = []
    try:
        with av.logging.Capture() as captured:
            yield lines
        lines += [text for _, _, text in captured]
    finally:
        av.logging.set_level(level)
        av.logging.set_skip_repeated(skips_repeated)


def streams(container: av.container.InputContainer) -> dict[int, str]:
    """The report on each stream by its index, also on those that have appeared since the file was opened."""
    with logged():
        report = container.dumps_format()  # type: ignore[attr-defined]
    _, *parts = re.split(r"\n *Stream #0:(\d+)", report)
    return {int(index): text for index, text in zip(parts[::2], parts[1::2], strict=True)}


def codec_tag(report: str) -> str | None:
    """From the report on a stream."""
    found = re.search(r"\((\w{4}) / 0x", report.partition("\n")[0])
    return found[1] if found else None


def crop(container: av.container.InputContainer, video: av.VideoStream) -> Crop:
    """What the container cuts from each decoded picture."""
    own = streams(container).get(video.index, "")
    found = re.search(r"(?i)Frame cropping: (\d+)/(\d+)/(\d+)/(\d+)", own)
    return Crop(*map(int, found.groups())) if found else Crop()


def scan_and_siting(frame: av.VideoFrame) -> tuple[str, str]:
    """`t`, `b` or `p` as in Y4M, and FFmpeg's name for the chroma location."""
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1))
    graph.link_nodes(source, graph.add("showinfo", "checksum=0"), graph.add("buffersink"))
    with logged() as lines:
        graph.push(frame)
        graph.pull()
    found = re.search(r" cl:(\w+) .* i:([TBP]) ", "".join(lines))
    assert found, "FFmpeg's showinfo filter has another format"
    return found[2].lower(), found[1]
