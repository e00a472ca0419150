"""Puts the chunks and the source's audio into an MP4 file."""

import heapq
import io
import json
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import av
import av.container

from . import FarmError, chunk, source
from .chunk import Chunk
from .encode import R266, START_CODE, Recipe
from .hrd import Clock, Schedule
from .plan import Part
from .timeline import Timeline

AAC_BITS_PER_CHANNEL = 96000
DELIMITER = 20

Packet: TypeAlias = "av.Packet[Any]"


def parameter_sets(header: Chunk) -> bytes:
    return b"".join(b"\0" + START_CODE + bytes.fromhex(unit) for unit in header.parameter_sets)


def are_mixed(chunks: list[Chunk]) -> bool:
    """Whether builds of r266 with different parameter sets made them, as when a job is resumed after an upgrade."""
    return any(it.parameter_sets != chunks[0].parameter_sets for it in chunks)


def pictures(recipe: Recipe, part: Part, in_band: bool) -> Iterator[tuple[bytes, int, bool]]:
    """Each picture's data, its place in the whole video, and whether it is a keyframe.

    With `in_band`, keyframes bring their parameter sets.
    """
    stored = chunk.load(recipe.path(part))
    if stored is None:
        raise FarmError(f"{recipe.path(part)} is missing or damaged; run the same command again")
    header, data = stored[0], io.BytesIO(stored[1])
    for size, place, keyframe in zip(header.sizes, header.places, header.keyframes, strict=True):
        picture, sets = data.read(size), parameter_sets(header) if in_band and keyframe else b""
        first = picture.index(START_CODE, 1) if picture[len(START_CODE) + 1] >> 3 == DELIMITER else 0
        yield picture[:first] + sets + picture[first:], part.first + place, keyframe


def hrd_clock(recipe: Recipe, first: Part) -> Clock | None:
    """None unless the chunks have HRD parameters."""
    if not any(option.startswith("--hrd=") for option in recipe.options):
        return None
    picture = next(pictures(recipe, first, in_band=True))[0]
    hrd = json.loads(R266().run(["info", "-", "--json", "--check"], [picture]))["check"]["hrd"]
    return Clock(Schedule(hrd["bit_rate"], hrd["cbr"], 1 / recipe.video.rate)) if hrd else None


def add_video(output: av.container.OutputContainer, recipe: Recipe, first: Part, chunks: list[Chunk]) -> av.VideoStream:
    headers = parameter_sets(chunks[0])
    # FFmpeg fills in the track's size, colour and aspect from one picture.
    with av.open(io.BytesIO(next(pictures(recipe, first, in_band=True))[0]), "r", format="vvc") as sample:
        stream = output.add_stream_from_template(sample.streams.video[0], opaque=True)
    stream.codec_context.extradata = headers
    if are_mixed(chunks):
        stream.codec_context.codec_tag = "vvi1"
    stream.set_display_matrix(recipe.video.display_matrix)
    return stream


def video_packets(
    stream: av.VideoStream,
    recipe: Recipe,
    parts: list[Part],
    chunks: list[Chunk],
    timeline: Timeline,
    origin: Fraction,
    clock: Clock | None,
) -> Iterator[Packet]:
    times = [time - round(origin * timeline.ticks_per_second) for time in timeline.times]
    delay = max(order - place for it in chunks for order, place in enumerate(it.places))
    decoding_times = [times[0] - early * (times[1] - times[0]) for early in range(delay, 0, -1)] + times
    time_base = Fraction(1, timeline.ticks_per_second)
    in_band = are_mixed(chunks)
    coded = (picture for part in parts for picture in pictures(recipe, part, in_band))
    for order, (data, place, keyframe) in enumerate(coded):
        out_of_band = len(parameter_sets(chunks[0])) if keyframe and not in_band else 0
        packet = av.Packet(clock.retime(data, out_of_band) if clock else data)
        packet.stream, packet.time_base, packet.is_keyframe = stream, time_base, keyframe
        packet.pts, packet.dts, packet.duration = times[place], decoding_times[order], times[place + 1] - times[place]
        yield packet


def mp4_holds(track: av.AudioStream) -> bool:
    try:
        with av.open(io.BytesIO(), "w", "mp4") as trial:
            trial.add_stream_from_template(track)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return True


def add_audio(output: av.container.OutputContainer, track: av.AudioStream, warnings: list[str]) -> av.AudioStream:
    if mp4_holds(track):
        stream = output.add_stream_from_template(track)
    else:
        warnings.append(f"MP4 cannot hold the {track.codec_context.name} audio, so it becomes AAC")
        rate = track.rate if track.rate in (av.Codec("aac", "w").audio_rates or ()) else 48000
        stream = output.add_stream("aac", rate, layout=f"{track.channels}c")
        stream.bit_rate = AAC_BITS_PER_CHANNEL * track.channels
    stream.metadata.update(track.metadata)
    stream.disposition = track.disposition
    return stream


def audio_packets(
    container: av.container.InputContainer, streams: dict[int, av.AudioStream], origin: Fraction
) -> Iterator[Packet]:
    last: dict[int, int] = {}
    for packet in (
        container.demux(tuple(it for it in container.streams.audio if it.index in streams)) if streams else ()
    ):
        number = packet.stream.index
        stream = streams[number]
        if packet.pts is not None:
            # The muxer refuses times that do not rise.
            time = packet.pts - round(origin / packet.time_base)
            packet.pts = packet.dts = last[number] = max(time, last.get(number, time - 1) + 1)
        if stream.codec_context.is_encoder:
            for frame in [*packet.decode(), *([] if packet.size else [None])]:
                yield from stream.encode(frame)
        elif packet.size:
            packet.stream = stream
            yield packet


def join(path: Path, recipe: Recipe, parts: list[Part], chunks: list[Chunk], timeline: Timeline) -> list[str]:
    """Returns warnings."""
    options = {"movflags": "+faststart", "movie_timescale": str(timeline.ticks_per_second)}
    with source.open_video(recipe.source) as (container, original), av.open(path, "w", "mp4", options) as output:
        known = [track for track in container.streams.audio if track.codec_context and track.rate]
        kept = {original.index, *(track.index for track in known)}
        warnings = [f"stream {it.index} ({it.type}) is left out" for it in container.streams if it.index not in kept]
        video = add_video(output, recipe, parts[0], chunks)
        video.time_base = Fraction(1, timeline.ticks_per_second)
        video.metadata["language"] = original.language or "und"
        audio = {track.index: add_audio(output, track, warnings) for track in known}
        output.metadata.update(container.metadata)
        output.set_chapters(container.chapters())
        output.start_encoding()
        # A broadcast's clock may start at any hour.
        origin = Fraction(max(container.start_time or 0, 0), av.time_base)
        clock = hrd_clock(recipe, parts[0])
        coded = video_packets(video, recipe, parts, chunks, timeline, origin, clock)
        tracks = coded, audio_packets(container, audio, origin)
        for packet in heapq.merge(*tracks, key=lambda packet: (packet.dts or 0) * float(packet.time_base)):
            output.mux(packet)
    if clock and clock.has_underflowed:
        warnings.append("the HRD's buffer underflows where chunks join; give a larger --vbv-bufsize or --keyint")
    return warnings
