"""Carries the source's other tracks into the output: as they are where it can hold them, else converted."""

import contextlib
import io
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import av
import av.container
import av.stream
from av.subtitles.stream import SubtitleStream

from . import reports, source, tags

AAC_BITS_PER_CHANNEL = 96000
# A muxer has shown whether it takes a track after so many packets and its trailer.
TRIAL_PACKETS = 20
# About what a container spends on each packet.
INDEX_BYTES = 12
COPY = "copy"
TEXT_CODECS = {"mp4": "mov_text", "matroska": "ass"}
# The PCM that holds each of FFmpeg's sample formats exactly.
PCM_CODECS = {"u8": "pcm_s16le", "s16": "pcm_s16le", "s32": "pcm_s32le", "flt": "pcm_f32le", "dbl": "pcm_f64le"}
CONTAINER_NAMES = {"mp4": "MP4", "matroska": "Matroska"}

Packet: TypeAlias = "av.Packet[Any]"


class Plan(NamedTuple):
    # For the index of each track that is kept, COPY or the codec that it becomes.
    codecs: dict[int, str]
    warnings: list[str]


def is_text(track: av.stream.Stream) -> bool:
    return track.type == "subtitle" and track.codec_context is not None and track.codec_context.codec.text_sub


def candidates(track: av.stream.Stream, muxer: str, lossless: bool) -> list[str]:
    if track.type == "attachment":
        return [COPY] if muxer == "matroska" else []
    if track.codec_context is None:
        return []
    if isinstance(track, av.AudioStream):
        if not track.rate:
            return []
        if not lossless:
            return [COPY, "aac"]
        pcm = track.format and PCM_CODECS.get(track.format.packed.name)
        return [COPY, pcm] if pcm else [COPY]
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


def is_remade(track: av.stream.Stream, tag: str | None, has_chapters: bool) -> bool:
    """The muxer makes its own tracks for the timecode and the chapters."""
    if track.type != "data":
        return False
    return (tag == "tmcd" and "timecode" in track.metadata) or (tag in ("text", "tx3g") and has_chapters)


def codec_name(track: av.stream.Stream, tag: str | None) -> str:
    if track.codec_context is not None:
        return track.codec_context.name
    # Only some of PyAV's kinds of stream have a name when there is no decoder.
    return tag or getattr(track, "name", None) or "unknown"


def left_out(track: av.stream.Stream, tag: str | None) -> str:
    return f"stream {track.index} ({track.type}, {codec_name(track, tag)}) is left out"


def estimate_bytes(path: Path, codecs: dict[int, str], seconds: float) -> float:
    """Of the tracks in the output."""
    with source.open_video(path) as (container, _):
        chosen = [container.streams[index] for index in codecs]
        coded = [it for it in chosen if isinstance(it, av.AudioStream) and codecs[it.index] == "aac"]
        copied = [it for it in chosen if it not in coded and it.type != "attachment"]
        packets = source.packets_of(container, copied) if copied else ()
        channels = sum(it.channels for it in coded)
        return sum(packet.size + INDEX_BYTES for packet in packets) + channels * AAC_BITS_PER_CHANNEL * seconds / 8


def plan(path: Path, muxer: str, lossless: bool) -> Plan:
    result = Plan({}, [])
    with source.open_video(path) as (container, video):
        described, has_chapters = reports.streams(container), bool(container.chapters())
        for track in container.streams:
            tag = reports.codec_tag(described.get(track.index, ""))
            if track.index == video.index or is_remade(track, tag, has_chapters):
                continue
            name, choices = codec_name(track, tag), candidates(track, muxer, lossless)
            trials = (it for it in choices if track.type == "attachment" or works(path, muxer, track.index, it))
            codec = next(trials, None)
            if codec is None:
                result.warnings.append(left_out(track, tag))
                continue
            result.codecs[track.index] = codec
            if track.type == "audio" and codec != COPY:
                kind = "AAC" if codec == "aac" else "PCM"
                result.warnings.append(f"{CONTAINER_NAMES[muxer]} cannot hold the {name} audio, so it becomes {kind}")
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
    elif isinstance(track, av.AudioStream) and codec in PCM_CODECS.values():
        is_named = not track.layout.name.endswith("channels")
        layout = track.layout.name if is_named else f"{track.channels}c"
        stream = output.add_stream(codec, track.rate, layout=layout)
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
        # Matroska takes equal times, and its millisecond is longer than some packets.
        self.is_strict = output.format.name == "mp4"

    def packets(self, origin: Fraction) -> Iterator[Packet]:
        """In the order of the source, with `origin` as the time zero."""
        tracks = [it for it in self.container.streams if it.index in self.streams and it.type != "attachment"]
        last: dict[int, int] = {}
        for packet in source.packets_of(self.container, tracks) if tracks else ():
            index = packet.stream.index
            if packet.pts is None and packet.size and index in last:
                packet.pts = last[index] + round(origin / packet.time_base) + (packet.duration or 0)
            if packet.pts is not None:
                # The muxer refuses times that do not rise, in its own units.
                step = max(math.ceil((self.streams[index].time_base or 0) / packet.time_base), 1)
                step = step if self.is_strict else 1
                time = packet.pts - round(origin / packet.time_base)
                packet.pts = packet.dts = last[index] = max(time, last.get(index, time - step) + step)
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
