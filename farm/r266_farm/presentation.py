"""What a manifest says of a stream."""

import math
from fractions import Fraction
from typing import NamedTuple

import av.stream
import langcodes

from .cmaf import Media
from .video import Video
from .webvtt import Cue


class Label(NamedTuple):
    """How a player offers a track."""

    name: str
    # As in RFC 5646.
    language: str | None
    is_default: bool
    is_forced: bool


class Rendition(NamedTuple):
    media: Media
    video: Video
    codecs: str
    frame_rate: Fraction


class Audio(NamedTuple):
    media: Media
    label: Label
    codecs: str
    channels: int


class Subtitles(NamedTuple):
    folder: str
    label: Label
    # From the start of the video.
    cues: list[Cue]


class Presentation(NamedTuple):
    renditions: list[Rendition]
    audio: list[Audio]
    subtitles: list[Subtitles]
    has_captions: bool
    # See `cmaf.write`.
    delay: Fraction


def labels(tracks: list[av.stream.Stream], kind: str) -> list[Label]:
    """Their names differ, and at most one is the default."""
    default = next((it for it in tracks if av.stream.Disposition.default in it.disposition), None)
    result: list[Label] = []
    for number, track in enumerate(tracks, 1):
        tags = {name.lower(): value for name, value in track.metadata.items()}
        language = language_tag(track.language)
        title = "".join(it for it in tags.get("title", tags.get("name", "")) if it.isprintable()).replace('"', "'")
        name = title.strip() or language or f"{kind} {number}"
        while any(name == other.name for other in result):
            name = f"{name} {number}"
        result.append(Label(name, language, track is default, av.stream.Disposition.forced in track.disposition))
    return result


def language_tag(code: str | None) -> str | None:
    """Containers have three letters where manifests want two."""
    try:
        tag = langcodes.standardize_tag(code or "und")
    except ValueError:
        return None
    return None if tag == "und" else tag


def target_duration(media: Media) -> int:
    """No segment is longer, once it is rounded to whole seconds."""
    return max(math.floor(max(map(media.seconds, media.segments)) + 0.5), 1)


def average_rate(media: Media) -> int:
    """In bits a second."""
    return math.ceil(8 * sum(it.size for it in media.segments) / sum(map(media.seconds, media.segments)))


def peak_rate(media: Media) -> int:
    """The highest of any run of segments that lasts between half and 1.5 times the target duration (RFC 8216, 4.1)."""
    target, peak = target_duration(media), float(average_rate(media))
    for first in range(len(media.segments)):
        bits, seconds = 0, 0.0
        for last in range(first, len(media.segments)):
            bits, seconds = bits + 8 * media.segments[last].size, seconds + media.seconds(media.segments[last])
            if seconds > 1.5 * target:
                break
            if seconds >= 0.5 * target:
                peak = max(peak, bits / seconds)
    return math.ceil(peak)
