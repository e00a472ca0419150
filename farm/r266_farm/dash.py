"""The manifest of DASH (ISO/IEC 23009-1), in its live profile, which has a file for each segment."""

import itertools
import math
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from . import webvtt
from .cmaf import HEADER_NAME, SEGMENT_SUFFIX, Media, write_file
from .ladder import UNSPECIFIED
from .presentation import Label, Presentation, peak_rate

SUBTITLES_NAME = "subtitles.vtt"
COLOUR_SCHEMES = {"primaries": "ColourPrimaries", "transfer": "TransferCharacteristics", "matrix": "MatrixCoefficients"}


def add(parent: Element, tag: str, **attributes: object) -> Element:
    return ElementTree.SubElement(parent, tag, {name: str(it) for name, it in attributes.items() if it is not None})


def duration(seconds: float | Fraction) -> str:
    return f"PT{math.ceil(1000 * seconds) / 1000:.3f}S"


def add_label(adaptation: Element, label: Label, role: str) -> None:
    add(adaptation, "Label").text = label.name
    add(adaptation, "Role", schemeIdUri="urn:mpeg:dash:role:2011", value=role)


def add_segments(representation: Element, media: Media, base: str) -> None:
    template = add(
        representation,
        "SegmentTemplate",
        timescale=media.ticks_per_second,
        initialization=f"{base}/{media.folder}/{HEADER_NAME}",
        media=f"{base}/{media.folder}/$Number${SEGMENT_SUFFIX}",
        startNumber=1,
    )
    timeline = add(template, "SegmentTimeline")
    for length, alike in itertools.groupby(media.segments, lambda segment: segment.duration):
        first, *repeats = alike
        add(timeline, "S", t=first.start, d=length, r=len(repeats) or None)


class Dash:
    NAME = "dash"

    def __init__(self, root: Path, presentation: Presentation) -> None:
        """Writes what lies beside the segments."""
        self.presentation, self.subtitle_bytes = presentation, []
        for track in presentation.subtitles:
            (root / track.folder).mkdir()
            write_file(root / track.folder / SUBTITLES_NAME, data := webvtt.document(track.cues))
            self.subtitle_bytes.append(len(data))

    def manifest(self, base: str) -> bytes:
        renditions, audio, subtitles, has_captions, _ = self.presentation
        tracks = [*(it.media for it in renditions), *(it.media for it in audio)]
        seconds = max(Fraction(sum(it.segments[-1][:2]), it.ticks_per_second) for it in tracks)
        longest = max(it.seconds(segment) for it in tracks for segment in it.segments)
        root = Element(
            "MPD",
            xmlns="urn:mpeg:dash:schema:mpd:2011",
            profiles="urn:mpeg:dash:profile:isoff-live:2011",
            type="static",
            mediaPresentationDuration=duration(seconds),
            maxSegmentDuration=duration(longest),
            # No run of segments over which the peak bitrate is taken is longer.
            minBufferTime=duration(1.5 * max(math.ceil(longest), 1)),
        )
        period = add(root, "Period", id=0, start="PT0S")

        def adaptation_set(kind: str, mime_type: str, **more: object) -> Element:
            return add(period, "AdaptationSet", id=len(period), contentType=kind, mimeType=mime_type, **more)

        aligned = {"segmentAlignment": "true", "startWithSAP": 1}
        adaptation, top = adaptation_set("video", "video/mp4", **aligned), renditions[0].video
        for name, scheme in COLOUR_SCHEMES.items():
            if top.colour(name) != UNSPECIFIED:
                add(
                    adaptation,
                    "SupplementalProperty",
                    schemeIdUri=f"urn:mpeg:mpegB:cicp:{scheme}",
                    value=top.colour(name),
                )
        if has_captions:
            add(adaptation, "Accessibility", schemeIdUri="urn:scte:dash:cc:cea-608:2015")
        for media, video, codecs, frame_rate in renditions:
            picture = {"width": video.width, "height": video.height, "sar": "1:1", "frameRate": frame_rate}
            own = add(
                adaptation, "Representation", id=media.folder, codecs=codecs, bandwidth=peak_rate(media), **picture
            )
            add_segments(own, media, base)
        for media, label, codecs, channels in audio:
            adaptation = adaptation_set("audio", "audio/mp4", lang=label.language, **aligned)
            add_label(adaptation, label, "main" if label.is_default else "alternate")
            rates = {"bandwidth": peak_rate(media), "audioSamplingRate": media.ticks_per_second}
            own = add(adaptation, "Representation", id=media.folder, codecs=codecs, **rates)
            scheme = "urn:mpeg:dash:23003:3:audio_channel_configuration:2011"
            add(own, "AudioChannelConfiguration", schemeIdUri=scheme, value=channels)
            add_segments(own, media, base)
        for track, size in zip(subtitles, self.subtitle_bytes, strict=True):
            adaptation = adaptation_set("text", "text/vtt", lang=track.label.language)
            add_label(adaptation, track.label, "forced-subtitle" if track.label.is_forced else "subtitle")
            own = add(adaptation, "Representation", id=track.folder, bandwidth=math.ceil(8 * size / seconds))
            add(own, "BaseURL").text = f"{base}/{track.folder}/{SUBTITLES_NAME}"
        ElementTree.indent(root)
        return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
