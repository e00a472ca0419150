"""Chooses the source's tags that still hold for the output."""

from fractions import Fraction
from typing import Any

import av
import av.container

# These describe the source's file or its coding.
STALE = {"major_brand", "minor_version", "compatible_brands", "encoder", "vendor_id", "duration", "bps", "alpha_mode"}
STALE_PREFIXES = ("number_of_", "_statistics_")
# What MP4 has boxes for. Any other tag needs QuickTime's list of keys.
MP4_TAGS = {
    *("title", "artist", "album_artist", "album", "composer", "date", "comment", "genre", "copyright", "grouping"),
    *("lyrics", "description", "synopsis", "show", "episode_id", "network", "keywords", "track", "disc"),
    *("creation_time", "location", "timecode"),
}


def of_track(tags: dict[str, str]) -> dict[str, str]:
    def holds(name: str) -> bool:
        return name.removesuffix("-eng") not in STALE and not name.startswith(STALE_PREFIXES)

    return {name: value for name, value in tags.items() if holds(name.lower())}


def need_keys(tags: dict[str, str]) -> bool:
    return any(name.lower().removesuffix("-eng") not in MP4_TAGS for name in tags)


def chapters(container: av.container.InputContainer, origin: Fraction) -> list[Any]:
    """With `origin` as the time zero. They are numbered anew, since Matroska refuses an identifier that repeats."""
    moved = []
    for number, chapter in enumerate(container.chapters(), 1):
        shift = round(origin / (chapter["time_base"] or 1))
        start = max(chapter["start"] - shift, 0)
        moved.append({**chapter, "id": number, "start": start, "end": max(chapter["end"] - shift, start)})
    return moved


def timecode(container: av.container.InputContainer, video: av.VideoStream) -> str | None:
    """That of the first picture. Containers keep it with the video, with the file, or in a track of its own."""
    everywhere = [video.metadata, container.metadata, *(track.metadata for track in container.streams.data)]
    return next((value for tags in everywhere for name, value in tags.items() if name.lower() == "timecode"), None)
