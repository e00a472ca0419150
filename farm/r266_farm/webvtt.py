"""Text subtitles as WebVTT."""

import contextlib
import re
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, cast

import av
from av.subtitles.stream import SubtitleStream

from . import source

# The seconds of a cue that names no end, unless the next comes sooner.
USUAL_LENGTH = 5
# FFmpeg's encoder leaves the text as it is, and adds only these tags.
MARKUP = re.compile(r"&(?!\w+;|#\d+;)|<(?!/?[biu]>)|(?<=--)>")
ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


class Cue(NamedTuple):
    start: Fraction
    end: Fraction
    text: str


def read(path: Path, index: int) -> list[Cue]:
    """In the source's time."""
    cues: list[Cue] = []
    with source.open_video(path) as (container, _):
        track = cast(SubtitleStream, container.streams[index])
        track.codec_context.open(strict=False)
        encoder = av.CodecContext.create("webvtt", "w")
        encoder.time_base, encoder.subtitle_header = Fraction(1, 1000), track.codec_context.subtitle_header
        is_open = False
        for packet in source.packets_of(container, [track]):
            with contextlib.suppress(av.InvalidDataError):
                if not packet.size or packet.pts is None:
                    continue
                start, decoded = packet.pts * packet.time_base, track.decode2(packet)
                if is_open:
                    cues[-1] = cues[-1]._replace(end=min(cues[-1].end, start))
                text = bytes(encoder.encode_subtitle(decoded)).decode(errors="replace") if decoded else ""
                # An empty line would end the cue.
                text = "\n".join(line for line in text.splitlines() if line.strip())
                is_open = bool(text) and not packet.duration
                if text:
                    end = start + ((packet.duration or 0) * packet.time_base or USUAL_LENGTH)
                    cues.append(Cue(start, end, MARKUP.sub(lambda found: ESCAPES[found[0]], text)))
    return sorted(cues, key=lambda cue: cue.start)


def clock(time: Fraction) -> str:
    seconds, milliseconds = divmod(max(round(1000 * time), 0), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{milliseconds:03}"


def document(cues: Iterable[Cue], header: str = "") -> bytes:
    blocks = [f"{clock(cue.start)} --> {clock(cue.end)}\n{cue.text}\n" for cue in cues]
    return ("\n".join([f"WEBVTT\n{header}", *blocks]) + "\n").encode()
