"""The playlists of HLS (RFC 8216)."""

import math
from fractions import Fraction
from pathlib import Path

from . import webvtt
from .cmaf import HEADER_NAME, SEGMENT_SUFFIX, Media, write_file
from .presentation import Label, Presentation, Subtitles, average_rate, peak_rate, target_duration

PLAYLIST_NAME = "index.m3u8"
MPEG_CLOCK = 90000
HEAD = ["#EXTM3U", "#EXT-X-VERSION:7", "#EXT-X-INDEPENDENT-SEGMENTS"]


def text(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def write_playlist(root: Path, media: Media, suffix: str) -> None:
    lines = [*HEAD, f"#EXT-X-TARGETDURATION:{target_duration(media)}", "#EXT-X-PLAYLIST-TYPE:VOD"]
    lines += [f'#EXT-X-MAP:URI="{HEADER_NAME}"'] * (suffix == SEGMENT_SUFFIX)
    for number, segment in enumerate(media.segments, 1):
        lines += [f"#EXTINF:{media.seconds(segment):.6f},", f"{number}{suffix}"]
    write_file(root / media.folder / PLAYLIST_NAME, text([*lines, "#EXT-X-ENDLIST"]))


def write_subtitles(root: Path, track: Subtitles, video: Media, delay: Fraction) -> Media:
    """In the video's segments. A cue is in each one that it touches."""
    (root / track.folder).mkdir()
    media = Media(track.folder, video.ticks_per_second, [])
    # Players that read this go by the times in the segments, before the edit list.
    header = f"X-TIMESTAMP-MAP=MPEGTS:{round(MPEG_CLOCK * delay)},LOCAL:00:00:00.000\n"
    for number, segment in enumerate(video.segments, 1):
        begin = Fraction(segment.start, video.ticks_per_second)
        end = begin + Fraction(segment.duration, video.ticks_per_second) if number < len(video.segments) else math.inf
        data = webvtt.document((cue for cue in track.cues if cue.start < end and cue.end > begin), header)
        write_file(root / track.folder / f"{number}.vtt", data)
        media.segments.append(segment._replace(size=len(data)))
    return media


def alternative(kind: str, label: Label, address: str, more: str) -> str:
    language = f',LANGUAGE="{label.language}"' if label.language else ""
    default = "YES" if label.is_default else "NO"
    return (
        f'#EXT-X-MEDIA:TYPE={kind},GROUP-ID="{kind.lower()}",NAME="{label.name}"{language},'
        f'DEFAULT={default},AUTOSELECT=YES{more},URI="{address}/{PLAYLIST_NAME}"'
    )


class Hls:
    NAME = "hls"

    def __init__(self, root: Path, presentation: Presentation) -> None:
        """Writes what lies beside the segments."""
        self.presentation = presentation
        video = presentation.renditions[0].media
        self.subtitles = [write_subtitles(root, track, video, presentation.delay) for track in presentation.subtitles]
        for media in self.subtitles:
            write_playlist(root, media, ".vtt")
        for media in [*(it.media for it in presentation.renditions), *(it.media for it in presentation.audio)]:
            write_playlist(root, media, SEGMENT_SUFFIX)

    def manifest(self, base: str) -> bytes:
        renditions, audio, subtitles, has_captions, _ = self.presentation
        lines = list(HEAD)
        for sound in audio:
            lines.append(
                alternative("AUDIO", sound.label, f"{base}/{sound.media.folder}", f',CHANNELS="{sound.channels}"')
            )
        for track in subtitles:
            forced = ",FORCED=YES" * track.label.is_forced
            lines.append(alternative("SUBTITLES", track.label, f"{base}/{track.folder}", forced))
        if has_captions:
            lines.append('#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="captions",NAME="CC1",INSTREAM-ID="CC1"')
        groups = ',AUDIO="audio"' * bool(audio) + ',SUBTITLES="subtitles"' * bool(subtitles)
        groups += ',CLOSED-CAPTIONS="captions"' * has_captions
        for media, video, codecs, frame_rate in renditions:
            # A player fetches one track of each kind.
            kinds = [[media], [it.media for it in audio], self.subtitles]
            peak, average = (sum(max(map(rate, it), default=0) for it in kinds) for rate in (peak_rate, average_rate))
            all_codecs = ",".join(dict.fromkeys([codecs, *(it.codecs for it in audio)]))
            lines.append(
                f'#EXT-X-STREAM-INF:BANDWIDTH={peak},AVERAGE-BANDWIDTH={average},CODECS="{all_codecs}",'
                f"RESOLUTION={video.width}x{video.height},FRAME-RATE={float(frame_rate):.3f},"
                f"VIDEO-RANGE={video.dynamic_range()}{groups}"
            )
            lines.append(f"{base}/{media.folder}/{PLAYLIST_NAME}")
        return text(lines)
