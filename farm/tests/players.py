"""Serves streams on the loopback address, and plays them with FFmpeg and with GStreamer 1.28."""

import contextlib
import functools
import http.server
import re
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from tools import Row, ffmpeg, listing

GST128 = Path(__file__).parents[2] / "scripts/gst128"
# With more, FFmpeg now and then decodes H.266 wrongly that is one CTU wide.
ONE_THREAD = "-threads 1"
MPD = {"": "urn:mpeg:dash:schema:mpd:2011"}


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_: object) -> None:
        pass


@contextlib.contextmanager
def served(manifest: Path) -> Iterator[str]:
    """Gives its address."""
    handler = functools.partial(Quiet, directory=manifest.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{manifest.name}"
        finally:
            server.shutdown()


class Track(NamedTuple):
    """As a manifest describes it."""

    facts: dict[str, str]
    header: Path | None
    segments: list[Path]
    seconds: list[float]

    def joined(self, path: Path, first: int = 0, end: int | None = None) -> Path:
        """Some of its segments as a file."""
        assert self.header
        path.write_bytes(b"".join(it.read_bytes() for it in [self.header, *self.segments[first:end]]))
        return path


def playlist(facts: dict[str, str], path: Path) -> Track:
    text = path.read_text()
    header, segments = re.search(r'MAP:URI="(.*)"', text), re.findall(r"#EXTINF:(.*),\n(.*)", text)
    seconds = [float(length) for length, _ in segments]
    assert text.endswith("#EXT-X-ENDLIST\n") and f"TARGETDURATION:{max(int(max(seconds) + 0.5), 1)}\n" in text
    return Track(facts, header and path.parent / header[1], [path.parent / name for _, name in segments], seconds)


def tracks(manifest: Path) -> dict[str, list[Track]]:
    """By kind: video, audio or text. The facts have the names of the manifest's attributes."""
    found: dict[str, list[Track]] = {"video": [], "audio": [], "text": []}
    if manifest.suffix == ".m3u8":
        for attributes, name in re.findall(r"#EXT-X-(?:MEDIA|STREAM-INF):(.*)\n(\w.*)?", manifest.read_text()):
            facts = {key: value.strip('"') for key, value in re.findall(r'([\w-]+)=("[^"]*"|[^,]*)', attributes)}
            kind = {"AUDIO": "audio", "SUBTITLES": "text", None: "video"}[facts.get("TYPE")]
            found[kind].append(playlist(facts, manifest.parent / (name or facts["URI"])))
        return found
    for adaptation in ElementTree.parse(manifest).iterfind(".//AdaptationSet", MPD):
        for own in adaptation.iterfind("Representation", MPD):
            facts, template = adaptation.attrib | own.attrib, own.find("SegmentTemplate", MPD)
            if template is None:
                found["text"].append(Track(facts, None, [manifest.parent / own.findtext("BaseURL", "", MPD)], []))
                continue
            lengths = [int(it.get("d")) for it in template[0] for _ in range(int(it.get("r", 0)) + 1)]
            names = [template.get("media").replace("$Number$", str(number + 1)) for number in range(len(lengths))]
            header, *segments = (manifest.parent / name for name in [template.get("initialization"), *names])
            seconds = [length / int(template.get("timescale")) for length in lengths]
            found[facts["contentType"]].append(Track(facts, header, segments, seconds))
    return found


def shown(source: Path | str, rendition: int = 0) -> list[Row]:
    return listing(source, f"-map 0:v:{rendition} -fps_mode passthrough -enc_time_base demux", ONE_THREAD)


def heard(source: Path | str, track: int = 0) -> np.ndarray:
    """At 8 kHz from the time zero on, as a player places it."""
    words = f"-map 0:a:{track} -ac 1 -af aresample=8000:async=1:first_pts=0:min_hard_comp=0.002 -f f32le -"
    return np.frombuffer(ffmpeg("-copyts -i", source, *words.split()), np.float32)


def beeps(sound: np.ndarray) -> list[float]:
    """The times at which they start."""
    loud = np.flatnonzero(np.abs(sound) > 0.3)
    return list(loud[np.diff(loud, prepend=-8000) > 800] / 8000)


def with_one_rendition(manifest: Path, place: int) -> Path:
    """A copy beside it, which leaves a player no choice."""
    pattern = (
        r"#EXT-X-STREAM-INF.*\n.*\n" if manifest.suffix == ".m3u8" else r'(?s)<Representation id="\d+p".*?</Repre\w+>'
    )
    text = manifest.read_text()
    for other, description in enumerate(re.findall(pattern, text)):
        text = text if other == place else text.replace(description, "")
    (copy := manifest.with_stem("one")).write_text(text)
    return copy


def record_with_gstreamer(address: str, recording: Path) -> Path:
    """The muxer goes by running time, as sinks do."""
    pipeline = (
        f"uridecodebin3 uri={address} name=source source.video_0 ! queue ! matroskamux name=muxer "
        f"! filesink location={recording} source.audio_0 ! queue ! audioconvert ! muxer."
    )
    subprocess.run([GST128, "run", "gst-launch-1.0", "-q", *pipeline.split()], check=True, timeout=120)
    return recording
