"""Parts of any kind of source add up to what FFmpeg decodes from the whole."""

import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import pytest
from r266_farm import FarmError, plan, scan, source, timeline, video
from tools import CUTS, PICTURES, SIZE, ffmpeg, pictures

KINDS = {
    "open-groups.mkv": "-c:v copy",
    "broadcast.ts": "-c:v mpeg2video -bf 2 -q:v 3 -flags +bitexact -g 15",
    "hevc.ts": "-c:v libx265 -preset ultrafast -g 20 -x265-params log-level=none",
    "no-times.h264": "-c:v libx264 -g 20",
    "reordered.avi": "-c:v libx264 -g 20",
    "intra-refresh.mp4": "-c:v libx264 -g 20 -intra-refresh 1",
    "vp9.webm": "-c:v libvpx-vp9 -g 30 -cpu-used 8",
    "raw.y4m": "",
    "rgb.mov": "-c:v png",
}


@pytest.fixture(autouse=True)
def short_spans(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(scan, "SPAN_PACKETS", 35)


def scanned(path: Path, entries: list[source.Entry] | None = None) -> tuple[source.Index, scan.Scan]:
    index = source.read_index(path)
    index.entries = entries or index.entries
    return index, scan.scan_source(index.entries, lambda spans: [(it, scan.scan_span(path, it)) for it in spans])


def checksums(path: Path, index: source.Index, found: scan.Scan) -> list[str]:
    """Of the pictures that chunks would be given, as FFmpeg's framecrc prints them."""
    described, sums = video.describe(path), []
    for part in plan.Cutter(found, index.entries).parts(list(range(0, len(found.pictures), 23))):
        for stretch in part.stretches:
            for frame in source.read(path, stretch):
                sums.append(f"0x{zlib.adler32(b''.join(list(video.y4m(described, [frame]))[2:]), 0):08x}")
    return sums


def expected(path: Path) -> list[str]:
    arguments = f"-map 0:v -fps_mode passthrough -pix_fmt {video.describe(path).pixel_format} -f framecrc -"
    lines = ffmpeg("-v quiet -i", path, *arguments.split()).decode().splitlines()
    return [line.split(", ")[5] for line in lines if not line.startswith("#")]


@pytest.mark.parametrize("name", KINDS)
def test_parts_add_up(name: str, film: Path, tmp_path: Path) -> None:
    path, retime = tmp_path / name, "" if "copy" in KINDS[name] else "-r 25"
    ffmpeg(f"{retime} -i", film, "-an", *KINDS[name].split(), path)
    index, found = scanned(path)
    assert [0, *found.cuts()] == CUTS
    assert checksums(path, index, found) == expected(path)
    times = timeline.timeline(index, found.pictures, Fraction(25))
    seconds = [Fraction(time - times.times[0], times.ticks_per_second) for time in times.times[:-1]]
    assert seconds == ([Fraction(n, 25) for n in range(PICTURES)] if retime else [it.time for it in pictures(film)])


def test_an_edit_list_hides_pictures(film: Path, tmp_path: Path) -> None:
    path = tmp_path / "trimmed.mp4"
    ffmpeg("-ss 0.5 -i", film, "-c", "copy", path)
    index, found = scanned(path)
    assert len(found.pictures) < len(index.times) and checksums(path, index, found) == expected(path)


def test_a_false_keyframe_is_found_out(tmp_path: Path) -> None:
    path = tmp_path / "in.mp4"
    ffmpeg(f"-f lavfi -i testsrc2={SIZE}:d=5 -c:v mpeg4 -flags +bitexact -g 80", path)
    packets = enumerate(source.packets_from(path, source.START))
    entries = [source.Entry(n, it.pos, it.size, (it.pts,)) for n, it in packets if n and n % 20 == 0]
    index, found = scanned(path, [source.START, *entries])
    assert list(found.seams) == [0, 80]
    assert checksums(path, index, found) == expected(path)


@pytest.mark.parametrize("container", ["mp4", "mkv", "ts", "h264"])
def test_a_worker_reads_only_its_part(
    container: str, film: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    path = tmp_path / f"in.{container}"
    ffmpeg("-i", film, "-c", "copy", path)
    index, found = scanned(path)
    part, demux, packets = plan.Cutter(found, index.entries).parts([0, 120, 130])[1], source.demux, []

    def counted(*arguments: object) -> Iterator[source.VideoPacket]:
        for packet in demux(*arguments):
            packets.append(packet)
            yield packet

    monkeypatch.setattr(source, "demux", counted)
    assert sum(1 for stretch in part.stretches for _ in source.read(path, stretch)) == 10
    assert 10 <= len(packets) < 75


def test_a_source_that_changes_is_refused(film: Path, tmp_path: Path) -> None:
    index, found = scanned(film)
    ffmpeg("-i", film, "-vf", "hflip", tmp_path / "other.mp4")
    with pytest.raises(FarmError, match="has the file changed"):
        list(source.read(tmp_path / "other.mp4", plan.Cutter(found, index.entries).parts(CUTS)[1].stretches[0]))


def test_chunks_start_where_one_encode_has_keyframes() -> None:
    assert plan.chunk_starts(700, [10, 300, 310], 256) == [0, 266, 300, 566]
    assert plan.chunk_starts(60, [], 10) == [0, 30]
    assert plan.chunk_starts(400, [40, 90, 130, 230], 100, min_keyint=60) == [0, 90, 190, 290, 390]
    assert plan.chunk_starts(9000, [4000], 0) == [0, 4000]
