"""The sound of a stream: AAC-LC that lasts as long as the video, without a gap.

Players lay segments end to end, so a gap or a late start would put the sound out of step. Such a track, and any other
codec, is coded again with silence in its place.
"""

import io
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, cast

import av
import av.container
import numpy as np
from numpy.typing import NDArray

from . import cmaf, source
from .cmaf import Media, Sample
from .tracks import AAC_BITS_PER_CHANNEL, TRIAL_PACKETS

CODECS = "mp4a.40.2"
PACKET_SAMPLES = 1024
# Times that are off by less, in seconds, are only rounded.
TOLERANCE = Fraction(1, 100)
# A track that ends so many seconds before the video still counts as covering it.
EARLY_END = Fraction(1, 4)
# The layouts that AAC has a number for. Browsers know no others.
LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "4.0", 5: "5.0", 6: "5.1", 7: "7.1", 8: "7.1"}


class Sound(NamedTuple):
    media: Media
    channels: int
    is_damaged: bool


def packets(container: av.container.InputContainer, index: int) -> Iterator["av.Packet[av.AudioStream]"]:
    return source.packets_of(container, [container.streams[index]])


def can_be_decoded(path: Path, index: int) -> bool:
    with source.open_video(path) as (container, _):
        track = container.streams[index]
        if not isinstance(track, av.AudioStream) or track.codec_context is None or not track.rate:
            return False
        frames = Decoded(itertools.islice(packets(container, index), TRIAL_PACKETS))
        return any(True for _ in frames)


def start_if_whole(path: Path, index: int, start: Fraction, end: Fraction) -> Fraction | None:
    """The time of the first packet, if the track can be copied for video between these times."""
    with source.open_video(path) as (container, _):
        track = cast(av.AudioStream, container.streams[index])
        if track.name != "aac" or track.profile != "LC" or not track.codec_context.extradata:
            return None
        first, count, step = None, 0, Fraction(PACKET_SAMPLES, track.rate)
        for packet in (it for it in packets(container, index) if it.size):
            if packet.pts is None:
                return None
            first = packet.pts * packet.time_base if first is None else first
            if abs(packet.pts * packet.time_base - first - count * step) > TOLERANCE:
                return None
            count += 1
    is_covered = first is not None and first <= start and first + count * step > max(end - EARLY_END, start)
    return first if is_covered else None


class Decoded:
    def __init__(self, coded: Iterator["av.Packet[av.AudioStream]"]) -> None:
        self.coded, self.is_damaged = coded, False

    def __iter__(self) -> Iterator[av.AudioFrame]:
        for packet in self.coded:
            try:
                yield from packet.decode()
            except av.FFmpegError:
                self.is_damaged = True


def placed(
    frames: Decoded, encoder: av.AudioCodecContext, start: Fraction, end: Fraction
) -> Iterator[NDArray[np.float32]]:
    """The samples from `start` on, each at its time."""
    rate, written, kind = encoder.rate, 0, None
    length = math.ceil((end - start) * rate)

    def silence(count: int) -> Iterator[NDArray[np.float32]]:
        for done in range(0, count, rate):
            yield np.zeros((encoder.channels, min(count - done, rate)), np.float32)

    for frame in frames:
        # A broadcast may change its channels between programmes.
        if kind != (kind := (frame.format.name, frame.layout.name, frame.rate)):
            resampler = av.AudioResampler("fltp", encoder.layout, rate)
        late = 0 if frame.pts is None else round((frame.pts * (frame.time_base or 0) - start) * rate) - written
        late = late if abs(late) > 2 * TOLERANCE * rate or not written else 0
        gap = max(min(late, length - written), 0)
        yield from silence(gap)
        written, frame.pts = written + gap, None
        for converted in resampler.resample(frame):
            samples = cast(NDArray[np.float32], converted.to_ndarray())[:, max(-late, 0) :]
            written, late = written + samples.shape[1], late + converted.samples
            if samples.size:
                yield samples
    yield from silence(length - written)


def encoded(pieces: Iterator[NDArray[np.float32]], encoder: av.AudioCodecContext) -> Iterator[bytes]:
    written = 0
    for samples in pieces:
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", encoder.layout.name)
        frame.rate, frame.time_base, frame.pts = encoder.rate, Fraction(1, encoder.rate), written
        written += frame.samples
        yield from map(bytes, encoder.encode(frame))
    yield from map(bytes, encoder.encode(None))


def in_segments(coded: Iterator[bytes], first: int, bounds: list[int], delay: int) -> Iterator[list[Sample]]:
    """A segment starts with the packet that is nearest to its bound. Sound that outlasts the video gets more."""
    longest = max(after - before for before, after in itertools.pairwise(bounds))
    later = itertools.chain(bounds[1:-1], itertools.count(bounds[-2] + longest + 8 * PACKET_SAMPLES, longest))
    samples: list[Sample] = []
    bound = next(later)
    for time, data in zip(itertools.count(first, PACKET_SAMPLES), coded):
        if time + PACKET_SAMPLES // 2 > bound and samples:
            yield samples
            samples, bound = [], next(later)
        # The decoder needs the packet before the first that is heard.
        if time >= max(1 - 2 * PACKET_SAMPLES, -delay):
            samples.append(Sample(data, time, time, PACKET_SAMPLES, True))
    if samples:
        yield samples


def write(folder: Path, path: Path, index: int, bounds: list[Fraction], delay: Fraction) -> Sound:
    """`bounds` are those of the video's segments in the source's time. See `cmaf.write` for the delay."""
    start, end = bounds[0], bounds[-1]
    first = start_if_whole(path, index, start, end)
    with source.open_video(path) as (container, _), av.open(io.BytesIO(), "w", "mp4") as holder:
        track = template = cast(av.AudioStream, container.streams[index])
        frames = Decoded(packets(container, index))
        if first is not None:
            coded: Iterator[bytes] = (bytes(it) for it in frames.coded if it.size)
        else:
            rate, layout = (
                44100 if track.rate == 44100 else 48000,
                av.AudioLayout(LAYOUTS.get(track.channels, "stereo")),
            )
            template = holder.add_stream("aac", rate, layout=layout, bit_rate=AAC_BITS_PER_CHANNEL * layout.nb_channels)
            holder.start_encoding()
            coded = encoded(placed(frames, template.codec_context, start, end), template.codec_context)
            # The encoder's first packet only primes the decoder.
            first = start - Fraction(PACKET_SAMPLES, rate)

        def add_stream(output: av.container.OutputContainer) -> av.AudioStream:
            stream = output.add_stream_from_template(template)
            stream.metadata["language"] = track.language or "und"
            return stream

        first_tick, *ticks = (round((time - start) * template.rate) for time in [first, *bounds])
        segments = in_segments(coded, first_tick, ticks, round(delay * template.rate))
        media = cmaf.write(folder, add_stream, template.rate, delay, segments)
        return Sound(media, template.channels, frames.is_damaged)
