"""Packages renditions, sound and subtitles for HLS or DASH.

All files but the manifest and the poster lie in a folder whose name has a hash of their content. The manifest is
replaced last, so a reader sees the whole old stream or the whole new one, and caches never mix the two.
"""

import bisect
import hashlib
import io
import itertools
import os
import re
import shutil
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
import av.container

from . import cmaf, poster, presentation, reports, sound, source, tracks, webvtt
from .chunk import replacing
from .cmaf import Sample
from .dash import Dash
from .hls import Hls
from .join import Track, add_video, decoding_times
from .output import Output, Programme
from .presentation import Audio, Presentation, Rendition, Subtitles
from .recipe import Recipe

FORMATS: dict[str, type[Hls | Dash]] = {".m3u8": Hls, ".mpd": Dash}
# Sound that starts so many seconds before the video is worth a warning.
NOTICEABLE_LEAD = 0.5
# In seconds. It leaves room for the packets that prime the decoder of the sound.
LEAST_DELAY = Fraction(1, 10)
# Rounded times make a segment seem faster than the stated frame rate by up to this factor.
RATE_JITTER = 1.02


def highest_rate(track: Track, starts: list[int], stated: Fraction) -> Fraction:
    ticks_per_second, times = track.timeline
    spans = [(first, end) for first, end in itertools.pairwise([*starts, len(track.places)])]
    # The length of the last picture is a guess.
    spans[-1] = spans[-1][0], spans[-1][1] - 1
    rates = [Fraction((end - at) * ticks_per_second, times[end] - times[at]) for at, end in spans if end > at + 1]
    highest = max(rates, default=stated)
    return highest.limit_denominator(1001) if highest > RATE_JITTER * stated else stated


def video_segments(track: Track, starts: list[int]) -> Iterator[list[Sample]]:
    times = [time - track.timeline.times[0] for time in track.timeline.times]
    decoding = decoding_times(times, track.places)
    decoding.append(decoding[-1] + times[-1] - times[-2])
    samples = (
        Sample(data, times[place], decoding[order], decoding[order + 1] - decoding[order], keyframe)
        for order, (data, place, keyframe) in enumerate(track.pictures)
    )
    for _, segment in itertools.groupby(enumerate(samples), lambda numbered: bisect.bisect(starts, numbered[0])):
        yield [sample for _, sample in segment]


def write_rendition(root: Path, recipe: Recipe, track: Track, starts: list[int], delay: Fraction) -> Rendition:
    video = recipe.video
    folder = root / f"{min(video.width, video.height)}p"
    with av.open(io.BytesIO(track.first_picture), "r", format="vvc") as sample:
        media = cmaf.write(
            folder,
            lambda output: add_video(output, sample.streams.video[0], video, track),
            track.timeline.ticks_per_second,
            delay,
            video_segments(track, starts),
        )
    codecs = cmaf.video_codecs((folder / cmaf.HEADER_NAME).read_bytes())
    return Rendition(media, video, codecs, highest_rate(track, starts, video.rate))


def poster_path(manifest: Path) -> Path:
    return manifest.with_suffix(".jpg")


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


class Stream(Output):
    def __init__(self, path: Path, original: Path) -> None:
        super().__init__(path)
        self.source, self.format = original, FORMATS[path.suffix.lower()]
        # Players do not agree on how other characters are escaped.
        self.prefix = f"{re.sub(r'[^A-Za-z0-9_-]', '_', path.stem)}-{self.format.NAME}-"
        self.sounds: list[int] = []
        self.texts: list[int] = []
        with source.open_video(original) as (container, video):
            described, has_chapters = reports.streams(container), bool(container.chapters())
            for track in container.streams:
                tag = reports.codec_tag(described.get(track.index, ""))
                if track.type == "audio" and sound.can_be_decoded(original, track.index):
                    self.sounds.append(track.index)
                elif tracks.is_text(track):
                    self.texts.append(track.index)
                elif track.index != video.index and not tracks.is_remade(track, tag, has_chapters):
                    self.warnings.append(tracks.left_out(track, tag))

    def rehearse(self, recipe: Recipe, picture: bytes) -> None:
        for index in self.texts:
            webvtt.read(self.source, index)

    def other_bytes(self, seconds: float) -> float:
        codecs = {index: "aac" for index in self.sounds}
        with source.open_video(self.source) as (container, _):
            codecs |= {index: tracks.COPY for index in codecs if container.streams[index].name == "aac"}
        return tracks.estimate_bytes(self.source, codecs, seconds)

    def stage(self, programme: Programme) -> int:
        self.discard()
        self.partial.mkdir()
        ticks_per_second, times = programme.timeline
        videos = programme.tracks()
        lead = max(times[0] - decoding_times(times, track.places)[0] for track in videos)
        delay = max(Fraction(lead, ticks_per_second), LEAST_DELAY)
        renditions = [
            write_rendition(self.partial, recipe, track, programme.segment_starts, delay)
            for recipe, track in zip(programme.recipes, videos, strict=True)
        ]
        self.late_warnings = [warning for track in videos for warning in track.warnings()]
        bounds = [Fraction(times[at], ticks_per_second) for at in [*programme.segment_starts, -1]]
        audio = self.write_audio(bounds, delay)
        has_captions = any(programme.scan.captions)
        self.presentation = Presentation(renditions, audio, self.read_subtitles(bounds[0]), has_captions, delay)
        writer = self.format(self.partial, self.presentation)
        self.poster = poster.jpeg(programme.recipes[0], programme.part_from(poster.choose(programme.scan), 1))

        digest = hashlib.sha256(os.fsencode(self.path.name))
        for path in files_in(self.partial):
            digest.update(path.read_bytes())
        self.folder = self.path.with_name(self.prefix + digest.hexdigest()[:8])
        self.manifest = writer.manifest(self.folder.name)
        return sum(path.stat().st_size for path in files_in(self.partial)) + len(self.manifest) + len(self.poster)

    def write_audio(self, bounds: list[Fraction], delay: Fraction) -> list[Audio]:
        with source.open_video(self.source) as (container, _):
            originals = [container.streams[index] for index in self.sounds]
            labels = presentation.labels(originals, "Audio")
            starts = [it.start_time * it.time_base for it in originals if it.start_time is not None and it.time_base]
        if (lead := bounds[0] - min(starts, default=bounds[0])) > NOTICEABLE_LEAD:
            self.late_warnings.append(f"the {float(lead):.1f} s of sound before the first picture are left out")
        if labels and not any(label.is_default for label in labels):
            labels[0] = labels[0]._replace(is_default=True)
        audio = []
        for number, (index, label) in enumerate(zip(self.sounds, labels, strict=True), 1):
            media, channels, is_damaged = sound.write(
                self.partial / f"audio{number}", self.source, index, bounds, delay
            )
            audio.append(Audio(media, label, sound.CODECS, channels))
            self.late_warnings += [f"stream {index} is damaged; what cannot be decoded is silent"] * is_damaged
        return audio

    def read_subtitles(self, start: Fraction) -> list[Subtitles]:
        with source.open_video(self.source) as (container, _):
            labels = presentation.labels([container.streams[index] for index in self.texts], "Subtitles")
        subtitles = []
        for number, (index, label) in enumerate(zip(self.texts, labels, strict=True), 1):
            cues = [it for it in webvtt.read(self.source, index) if it.end > start]
            moved = [it._replace(start=it.start - start, end=it.end - start) for it in cues]
            subtitles.append(Subtitles(f"subtitles{number}", label, moved))
        return subtitles

    def publish(self) -> None:
        earlier = self.path.read_text(errors="replace") if self.path.exists() else ""
        picture, draft = poster_path(self.path), self.partial / "manifest"
        # Whatever needs room is written before anything is replaced.
        cmaf.write_file(self.partial / "poster", self.poster)
        with replacing(self.path, draft):
            draft.write_bytes(self.manifest)
            # The folder is there already if the same stream was made before.
            for track in [path for path in self.partial.iterdir() if path.is_dir()]:
                (self.folder / track.name).mkdir(parents=True, exist_ok=True)
                for path in list(track.iterdir()):
                    path.replace(self.folder / track.name / path.name)
            (self.partial / "poster").replace(picture)
        for name in set(re.findall(rf'(?m)(?:^|[">])({self.prefix}[0-9a-f]{{8}})/', earlier)) - {self.folder.name}:
            shutil.rmtree(self.path.with_name(name), ignore_errors=True)

    def discard(self) -> None:
        shutil.rmtree(self.partial, ignore_errors=True)

    def describe(self, place: int) -> dict[str, object]:
        media, _, codecs, _ = self.presentation.renditions[place]
        return {"codecs": codecs, "peak_bitrate": presentation.peak_rate(media)}
