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
def verbose() -> Iterator[None]:
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        yield
    finally:
        av.logging.set_level(level)


def crop(container: av.container.InputContainer, video: av.VideoStream) -> Crop:
    """What the container cuts from each decoded picture."""
    with verbose():
        report = container.dumps_format()  # type: ignore[attr-defined]
    own = re.split(r"\n *Stream #0:", report.partition(f"Stream #0:{video.index}")[2])[0]
    found = re.search(r"(?i)Frame cropping: (\d+)/(\d+)/(\d+)/(\d+)", own)
    return Crop(*map(int, found.groups())) if found else Crop()


def scan_and_siting(frame: av.VideoFrame) -> tuple[str, str]:
    """`t`, `b` or `p` as in Y4M, and FFmpeg's name for the chroma location."""
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frame.width, height=frame.height, format=frame.format, time_base=Fraction(1))
    graph.link_nodes(source, graph.add("showinfo", "checksum=0"), graph.add("buffersink"))
    with verbose(), av.logging.Capture() as lines:
        graph.push(frame)
        graph.pull()
    found = re.search(r" cl:(\w+) .* i:([TBP]) ", "".join(line[2] for line in lines))
    assert found, "FFmpeg's showinfo filter has another format"
    return found[2].lower(), found[1]
