"""Carries the source's other tracks into the output: as they are where it can hold them, else converted."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import av
import av.container
import av.stream
from av.subtitles.stream import SubtitleStream

from . import source, tags

AAC_BITS_PER_CHANNEL = 96000
# A muxer has shown whether it takes a track after so many packets and its trailer.
TRIAL_PACKETS = 20
COPY = "copy"
TEXT_CODECS = {"mp4": "mov_text", "matroska": "ass"}
CONTAINER_NAMES = {"mp4": "MP4", "matroska": "Matroska"}

Packet: TypeAlias = "av.Packet[Any]"


class Plan(NamedTuple):
    # For the index of each track that is kept, COPY or the codec that it becomes.
    codecs: dict[int, str]
    warnings: list[str]


def is_text(track: av.stream.Stream) -> bool:
    return track.type == "subtitle" and track.codec_context is not None and track.codec_context.codec.text_sub


def candidates(track: av.stream.Stream, muxer: str) -> list[str]:
    if track.type == "attachment":
        return [COPY] if muxer == "matroska" else []
    if track.codec_context is None:
        return []
    if isinstance(track, av.AudioStream):
        return [COPY, "aac"] if track.rate else []
    return [COPY, TEXT_CODECS[muxer]] if is_text(track) else [COPY] if track.type == "subtitle" else []


def works(path: Path, muxer: str, index: int, codec: str) -> bool:
    try:
        with source.open_video(path) as (container, _), av.open(io.BytesIO(), "w", muxer) as output:
            tracks = Tracks(container, output, {index: codec})
            output.start_encoding()
            for packet in itertools.islice(tracks.packets(Fraction(0)), TRIAL_PACKETS):
                output.mux(packet)
    except (ValueError, av.FFmpegError):
        return False
    return True


def plan(path: Path, muxer: str) -> Plan:
    result = Plan({}, [])
    with source.open_video(path) as (container, video):
        for track in container.streams:
            # The muxer makes its own tracks for the timecode and the chapters.
            is_remade = track.type == "data" and ("timecode" in track.metadata or track.codec_tag == "text")
            if track.index == video.index or is_remade:
                continue
            name = track.codec_context.name if track.codec_context else track.name or "unknown"
            trials = (
                it
                for it in candidates(track, muxer)
                if track.type == "attachment" or works(path, muxer, track.index, it)
            )
            codec = next(trials, None)
            if codec is None:
                result.warnings.append(f"stream {track.index} ({track.type}, {name}) is left out")
                continue
            result.codecs[track.index] = codec
            if codec == "aac":
                result.warnings.append(f"{CONTAINER_NAMES[muxer]} cannot hold the {name} audio, so it becomes AAC")
    return result


def add(output: av.container.OutputContainer, track: av.stream.Stream, codec: str) -> av.stream.Stream:
    stream: av.stream.Stream
    if codec == COPY:
        stream = output.add_stream_from_template(track)
        # PCM often names only its number of channels, and MP4 has to say which they are.
        if (
            isinstance(stream, av.AudioStream)
            and stream.layout.name.endswith("channels")
            and output.format.name == "mp4"
        ):
            with contextlib.suppress(ValueError):
                stream.layout = av.AudioLayout(f"{stream.channels}c")
    elif isinstance(track, av.AudioStream):
        rate = track.rate if track.rate in (av.Codec("aac", "w").audio_rates or ()) else 48000
        stream = output.add_stream(
            "aac", rate, layout=f"{track.channels}c", bit_rate=AAC_BITS_PER_CHANNEL * track.channels
        )
    else:
        stream = output.add_stream(codec)
        stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)
        track.codec_context.open(strict=False)
        header = cast(SubtitleStream, track).codec_context.subtitle_header
        cast(SubtitleStream, stream).codec_context.subtitle_header = header
    stream.metadata.update(tags.of_track(track.metadata))
    stream.disposition = track.disposition
    return stream


class Tracks:
    def __init__(
        self, container: av.container.InputContainer, output: av.container.OutputContainer, codecs: dict[int, str]
    ) -> None:
        self.container, self.codecs = container, codecs
        self.streams = {index: add(output, container.streams[index], codec) for index, codec in codecs.items()}
        self.damaged: set[int] = set()

    def packets(self, origin: Fraction) -> Iterator[Packet]:
        """In the order of the source, with `origin` as the time zero."""
        tracks = [it for it in self.container.streams if it.index in self.streams and it.type != "attachment"]
        last: dict[int, int] = {}
        for packet in self.container.demux(tracks) if tracks else ():
            index = packet.stream.index
            if packet.pts is not None:
                # The muxer refuses times that do not rise.
                time = packet.pts - round(origin / packet.time_base)
                packet.pts = packet.dts = last[index] = max(time, last.get(index, time - 1) + 1)
            if self.codecs[index] != COPY:
                yield from self.convert(packet, self.streams[index])
            elif packet.size:
                packet.stream = self.streams[index]
                yield packet

    def convert(self, packet: Packet, stream: av.stream.Stream) -> Iterator[Packet]:
        try:
            if isinstance(stream, av.AudioStream):
                frames = cast(list[av.AudioFrame], packet.decode())
                for frame in [*frames, *([] if packet.size else [None])]:
                    yield from stream.encode(frame)
            elif packet.size and (text := packet.stream.decode2(packet)) and len(text):
                converted = cast(SubtitleStream, stream).codec_context.encode_subtitle(text)
                converted.stream, converted.time_base = stream, Fraction(1, 1000)
                # The decoder gives the time in microseconds, and the rest in milliseconds.
                converted.pts = converted.dts = text.pts // 1000 + text.start_display_time
                converted.duration = min(converted.duration or 0, 2**31 - 1)
                yield converted
        except av.InvalidDataError:
            self.damaged.add(packet.stream.index)
