"""Sources as users have them: with tracks that cannot be carried, with chapters, cut off or damaged."""

import re
from pathlib import Path

import av
import pytest
from r266_farm import reports, source, truncation
from tools import Farm, ffmpeg, pictures, run_ffmpeg

VIDEO = "-f lavfi -i testsrc2=s=96x64:r=25:d=2"
SOUND = "-f lavfi -i sine=r=48000:d=2.3"
H264 = "-c:v libx264 -preset ultrafast -g 10"
VP8 = "-c:v libvpx -cpu-used 8 -deadline realtime"
CHAPTERS = ";FFMETADATA1\n" + "".join(
    f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={start}\nEND={start + 1000}\ntitle={title}\n"
    for start, title in [(0, "One"), (1000, "Twö")]
)
CONTAINERS = {
    "in.mp4": f"{H264} -movflags faststart",
    "pcm.mov": f"{H264} -c:a pcm_s24le -movflags faststart",
    "fragments.mp4": f"{H264} -movflags frag_keyframe+empty_moov",
    "in.mkv": H264,
    "live.webm": f"{VP8} -live 1",
    "in.ts": H264,
    "in.m2ts": H264,
    "in.avi": H264,
    "in.flv": H264,
    "in.mxf": "",
    "in.ivf": f"{VP8} -an",
    "in.ogv": "",
    "in.asf": "",
    "in.y4m": "-an",
}


def chapters(path: Path) -> list[tuple[float, str]]:
    """Their starts count from that of the file."""
    shown = run_ffmpeg(["-i", path, "-t", "0", "-f", "null", "-"], "info").stderr.decode().partition("Output #")[0]
    origin = float(re.findall(r"start: ([-\d.]+)", shown)[0])
    found = re.findall(r"Chapter #\S+ start ([\d.]+).*\n.*\n +title +: (.*)", shown)
    return [(round(float(start) - origin, 2), title) for start, title in found]


@pytest.mark.parametrize(("name", "offset"), [("in.mp4", 0), ("in.mov", 0), ("in.mkv", 7)])
def test_chapters_are_kept(farm: Farm, tmp_path: Path, name: str, offset: int) -> None:
    text = re.sub(r"(?<=[TD]=)\d+", lambda time: str(int(time[0]) + 1000 * offset), CHAPTERS)
    (tmp_path / "chapters").write_text(text)
    options = f"-map_chapters 1 {H264} -output_ts_offset {offset}"
    ffmpeg(f"{VIDEO} -i", tmp_path / "chapters", *options.split(), tmp_path / name)
    for output in (tmp_path / "out.mp4", tmp_path / "out.mkv"):
        assert "warning" not in farm.encode(tmp_path / name, output)
        assert chapters(output) == chapters(tmp_path / name) == [(0, "One"), (1, "Twö")]


@pytest.mark.parametrize(
    ("handler", "entry", "named"),
    [(b"meta", b"gpmd", "data, gpmd"), (b"meta", b"mebx", "data, mebx"), (b"soun", b"abcd", "audio, abcd")],
)
def test_a_track_of_an_unknown_kind_is_left_out(
    farm: Farm, tmp_path: Path, handler: bytes, entry: bytes, named: str
) -> None:
    path = tmp_path / "in.mov"
    ffmpeg(f"{VIDEO} {SOUND} {H264} -c:a pcm_s16le", path)
    path.write_bytes(path.read_bytes().replace(b"mhlrsoun", b"mhlr" + handler).replace(b"sowt", entry))
    for output in (tmp_path / "out.mp4", tmp_path / "out.mkv"):
        assert re.findall("warning: (.*)", farm.encode(path, output)) == [f"stream 1 ({named}) is left out"]
        assert len(pictures(output)) == 50


def test_private_streams_of_a_broadcast_are_left_out(farm: Farm, tmp_path: Path) -> None:
    data, path, output = tmp_path / "data", tmp_path / "in.ts", tmp_path / "out.mp4"
    data.write_bytes(b"private" * 100)
    ffmpeg(f"{VIDEO} -f data -i", data, *f"-map 0 -map 1 {H264} -c:d copy".split(), path)
    assert re.search(r"stream 1 \(data, \w+\) is left out", farm.encode(path, output))
    # The type of the second stream in the PMT becomes one that nobody has defined. FFmpeg forgives the checksum.
    path.write_bytes(path.read_bytes().replace(b"\x06\xe1\x01\xf0", b"\x7e\xe1\x01\xf0"))
    assert "stream 1 (unknown, unknown) is left out" in farm.encode(path, output)
    assert len(pictures(output)) == 50


def test_a_stream_that_begins_late_is_named(farm: Farm, tmp_path: Path) -> None:
    first, second, third, path = (tmp_path / f"{name}.ts" for name in ("first", "second", "third", "in"))
    # FFmpeg looks for streams in the first five megabytes, and near the end.
    ffmpeg(f"-f lavfi -i color=s=32x32:r=5:d=20 {H264} -muxrate 3M", first)
    ffmpeg(f"-f lavfi -i color=s=32x32:r=5:d=2 {SOUND} {H264} -output_ts_offset 20.1 -tables_version 1", second)
    ffmpeg(f"-f lavfi -i color=s=32x32:r=5:d=4 {H264} -muxrate 3M -output_ts_offset 22.5", third)
    path.write_bytes(first.read_bytes() + second.read_bytes() + third.read_bytes())
    assert "stream 1 begins in the middle" in farm.encode(path, tmp_path / "out.mp4")
    assert len(pictures(tmp_path / "out.mp4")) == 130


def losses(path: Path) -> list[str]:
    with reports.logged() as log:
        index = source.read_index(path)
        with av.open(path) as container:
            list(source.packets_of(container, container.streams))
    return truncation.warnings(path, index, log)


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_source_that_is_cut_off_is_reported(farm: Farm, tmp_path: Path, name: str) -> None:
    path, output = tmp_path / name, tmp_path / "out.mp4"
    ffmpeg(f"{VIDEO} {SOUND} {CONTAINERS[name]}", path)
    whole = path.read_bytes()
    assert losses(path) == []
    for percent in range(90, 39, -5):
        path.write_bytes(whole[: len(whole) * percent // 100 | 1])
        assert losses(path), percent
    assert "cut off" in farm.encode(path, output)
    rows = run_ffmpeg(["-i", path, *"-map 0:v -fps_mode passthrough -f framecrc -".split()], "quiet").stdout
    assert 0 < len(pictures(output)) == rows.count(b"\n0,") < 50


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.avi", "in.mxf", "in.ivf"])
def test_a_cut_between_packets_is_reported(tmp_path: Path, name: str) -> None:
    path = tmp_path / name
    ffmpeg(f"{VIDEO} {SOUND} {CONTAINERS[name]}", path)
    path.write_bytes(path.read_bytes()[: list(source.packets_from(path, source.START))[30].pos])
    assert "cut off after 30 packets" in losses(path)[0]


def test_data_after_an_mp4_is_no_cut(tmp_path: Path) -> None:
    path = tmp_path / "in.mp4"
    ffmpeg(f"{VIDEO} {H264}", path)
    path.write_bytes(path.read_bytes() + b"the trailer of a camera")
    assert losses(path) == []


@pytest.mark.parametrize("name", ["in.ts", "in.mkv"])
def test_a_hole_in_the_source_is_reported(farm: Farm, tmp_path: Path, name: str) -> None:
    path = tmp_path / name
    ffmpeg(f"{VIDEO} {SOUND} {H264}", path)
    whole = path.read_bytes()
    middle = len(whole) // 376 * 188
    path.write_bytes(whole[:middle] + bytes(20 * 188) + whole[middle + 20 * 188 :])
    assert "damaged or cut off; FFmpeg says" in farm.encode(path, tmp_path / "out.mp4")


def test_an_mp4_that_is_cut_off_before_its_index_is_refused(farm: Farm, tmp_path: Path) -> None:
    path = tmp_path / "in.mp4"
    ffmpeg(f"{VIDEO} {H264}", path)
    path.write_bytes(path.read_bytes()[:9000])
    farm.fails_with("cut off before its index", path, "-o", tmp_path / "out.mp4")
