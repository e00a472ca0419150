"""HLS and DASH, as FFmpeg and GStreamer play them."""

import json
import re
import resource
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from players import ONE_THREAD, Track, beeps, heard, record_with_gstreamer, served, shown, tracks, with_one_rendition
from r266_farm import FarmError, cli, ladder, source, video
from tools import PROGRAMS, Farm, ffmpeg, run_ffmpeg

TEXT = "1\n00:00:00,200 --> 00:00:00,600\nDéjà <i>vu</i> & more\n\n2\n00:00:00,800 --> 00:00:01,400\ntwo\nlines\n"
BEEPS = "aevalsrc=sin(6000*t)*lt(mod(t+0.5\\,1)\\,0.05):s=48000"
OPTIONS = ["--ladder=96,48", "--keyint=1s"]
PICTURES = 65


@pytest.fixture(scope="module")
def upload(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """It has a scene cut within its second segment, and beeps at each half second."""
    path = tmp_path_factory.mktemp("upload") / "upload.mp4"
    path.with_suffix(".srt").write_text(TEXT)
    inputs = f"-f lavfi -i testsrc2=s=160x96:r=25:d=2.6,negate=enable=gt(n\\,36) -f lavfi -i {BEEPS}:d=2.6 -i"
    ffmpeg(inputs, path.with_suffix(".srt"), *"-c:s mov_text -metadata:s:s language=ger -crf 12".split(), path)
    return path


@pytest.fixture(scope="module", params=["m3u8", "mpd"])
def manifest(request: pytest.FixtureRequest, farm: Farm, upload: Path) -> Path:
    path = upload.parent / request.param / f"new/show.{request.param}"
    farm.encode(upload, path, *OPTIONS, "--hash")
    return path


def likeness(stream: Path | str, original: Path, filters: str, rendition: int = 0) -> float:
    """The PSNR of the worst picture, against the source as FFmpeg shows it through the filters."""
    alike = "format=yuv420p,settb=1,setpts=N"
    graph = f"[0:v:{rendition}]{alike}[ours];[1:v]{filters},{alike}[theirs];[ours][theirs]psnr"
    log = run_ffmpeg(
        [*ONE_THREAD.split(), "-i", stream, "-i", original, "-lavfi", graph, "-an", "-sn", "-f", "null", "-"], "info"
    ).stderr
    return float(re.findall(r"PSNR.* min:(\S+)", log.decode())[-1])


def test_ffmpeg_plays_every_rendition_in_step(manifest: Path, upload: Path) -> None:
    with served(manifest) as address:
        for rendition, size in enumerate(["160:96", "80:48"]):
            assert [row.time for row in shown(address, rendition)] == [row.time for row in shown(upload)]
            assert likeness(address, upload, f"scale={size}", rendition) > 27
        assert beeps(heard(address)) == pytest.approx([0.5, 1.5, 2.5], abs=0.002)


@pytest.mark.gst128
def test_gstreamer_plays_every_rendition_in_step(manifest: Path, tmp_path: Path) -> None:
    shutil.copytree(manifest.parent, tmp_path / "copy")
    for place, rendition in enumerate(tracks(manifest)["video"]):
        with served(with_one_rendition(tmp_path / "copy" / manifest.name, place)) as address:
            recording = record_with_gstreamer(address, tmp_path / "played.mkv")
        played, coded = shown(recording), shown(rendition.joined(tmp_path / "whole.mp4"))
        assert [(it.time - played[0].time, it.checksum) for it in played] == [(it.time, it.checksum) for it in coded]
        assert [time - played[0].time for time in beeps(heard(recording))] == pytest.approx([0.5, 1.5, 2.5], abs=0.003)


def test_a_switch_at_any_segment_is_exact(manifest: Path, tmp_path: Path) -> None:
    renditions = tracks(manifest)["video"]
    assert [it.seconds for it in renditions] == [[1, 1, 0.6]] * 2
    for rendition in renditions:
        whole = shown(rendition.joined(tmp_path / "whole.mp4"))
        alone = [shown(rendition.joined(tmp_path / "one.mp4", place, place + 1)) for place in range(3)]
        assert len(whole) == PICTURES and alone == [whole[:25], whole[25:50], whole[50:]]


def test_the_manifest_is_true(manifest: Path, tmp_path: Path) -> None:
    found = tracks(manifest)

    def peak(track: Track) -> float:
        return max(8 * path.stat().st_size / length for path, length in zip(track.segments, track.seconds, strict=True))

    for rendition in found["video"]:
        stream = json.loads(subprocess.check_output(["r266", "info", "--json", rendition.joined(tmp_path / "all.mp4")]))
        codecs = "vvc1.1.L32.CQA"
        if manifest.suffix == ".m3u8":
            expected = {"RESOLUTION": "{width}x{height}".format(**stream), "FRAME-RATE": "25.000", "VIDEO-RANGE": "SDR"}
            assert rendition.facts.items() >= (expected | {"CODECS": f"{codecs},mp4a.40.2"}).items()
            rate = peak(rendition) + peak(found["audio"][0]) + peak(found["text"][0])
            assert int(rendition.facts["BANDWIDTH"]) == pytest.approx(rate, abs=4)
        else:
            expected = {"width": str(stream["width"]), "height": str(stream["height"]), "frameRate": "25"}
            assert rendition.facts.items() >= (expected | {"codecs": codecs}).items()
            assert int(rendition.facts["bandwidth"]) == pytest.approx(peak(rendition), abs=1)
        assert b"cmfc" in rendition.header.read_bytes()[:32]


def test_subtitles_and_the_poster(manifest: Path) -> None:
    (text,) = tracks(manifest)["text"]
    assert "de" in (text.facts.get("LANGUAGE"), text.facts.get("lang"))
    read = [ffmpeg("-i", path, "-f", "srt", "-").decode().replace("\r", "").strip() for path in text.segments]
    assert read[0] == TEXT.strip() and read[1:] in ([], ["1\n00:00:00,800 --> 00:00:01,400\ntwo\nlines", ""])
    poster = Image.open(manifest.with_suffix(".jpg"))
    assert poster.size == (160, 96) and np.asarray(poster).std() > 50
    assert len(list(manifest.parent.iterdir())) == 3


SMALL = "-f lavfi -i testsrc2=s=96x64:r=25:d=0.4"
FIELDS = "-f lavfi -i testsrc2=s=96x64:r=50:d=1,scroll=h=0.03,interlace=lowpass=0:scan="
# FFmpeg's words for a source, for its display matrix, and for the filters that show it; and the rendition's size.
SHAPES = {
    **{
        f"{angle}{mirror}.mp4": (SMALL, f"-display_rotation {angle} {mirror}", "null", size)
        for angle, mirror, size in [
            (90, "", "64x96"),
            (-90, "", "64x96"),
            (180, "", "96x64"),
            (0, "-display_hflip", "96x64"),
            (90, "-display_hflip", "64x96"),
            (90, "-display_vflip", "64x96"),
        ]
    },
    "wide.mkv": (f"{SMALL},setsar=4/3", "", "scale=128:64", "128x64"),
    "narrow-and-turned.mp4": (f"{SMALL},setsar=5/6", "-display_rotation 90", "scale=64:80", "64x80"),
    "odd.mkv": (f"{SMALL},format=yuv444p,scale=95:63,setsar=1", "", "scale=94:62:out_chroma_loc=left", "94x62"),
    "rgb.mkv": (f"{SMALL} -c:v png", "", "scale=out_color_matrix=bt709:out_chroma_loc=left", "96x64"),
    "top-first.ts": (f"{FIELDS}tff -flags +ildct+ilme -c:v libx264", "", "bwdif=0", "96x64"),
    "bottom-first.mov": (f"{FIELDS}bff -flags +ildct+ilme -c:v prores", "", "bwdif=0", "96x64"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_pictures_come_out_as_ffmpeg_shows_them(farm: Farm, tmp_path: Path, name: str) -> None:
    (words, matrix, filters, size), original, output = SHAPES[name], tmp_path / name, tmp_path / "out.m3u8"
    ffmpeg(words, flat := tmp_path / f"flat-{name}")
    ffmpeg(f"{matrix} -i", flat, "-c", "copy", original)
    farm.encode(original, output, "--qp=4", "--segment=0.6")
    (rendition,) = tracks(output)["video"]
    assert rendition.facts["RESOLUTION"] == size and len(shown(output)) == len(shown(original))
    assert likeness(output, original, filters) > 38


def test_a_variable_rate_keeps_its_times_and_segments_go_by_them(farm: Farm, film: Path, tmp_path: Path) -> None:
    output = tmp_path / "out.m3u8"
    farm.encode(film, output, "--ladder=48", "--segment=2", "--keyframes=3.5")
    times = [row.time for row in shown(film)]
    assert [row.time for row in shown(output)] == times
    starts = np.cumsum([0, *tracks(output)["video"][0].seconds[:-1]])
    assert starts == pytest.approx([0, 2, 3.5, 5.5], abs=0.07)


def test_sound_with_a_late_start_a_gap_or_another_codec_stays_in_step(farm: Farm, tmp_path: Path) -> None:
    original, output = tmp_path / "in.mkv", tmp_path / "out.m3u8"
    holes = "aselect=between(t\\,0.3\\,0.7)+between(t\\,1.2\\,1.7)"
    ffmpeg(
        f"-f lavfi -i testsrc2=s=64x48:r=10:d=3 -f lavfi -i {BEEPS}:d=3 -map 0 -map 1 -map 1 -filter:a:0 {holes} "
        "-c:a:0 aac -c:a:1 pcm_s16le -ar:a:1 22050 -ac:a:1 6 -metadata:s:a language=fre",
        original,
    )
    farm.encode(original, output, "--segment=1")
    for place, track in enumerate(found := tracks(output)["audio"]):
        expected = beeps(heard(original, place))
        assert len(expected) == 2 + place and beeps(heard(output, place)) == pytest.approx(expected, abs=0.003)
        assert track.seconds == pytest.approx([1, 1, 1], abs=0.04)
    facts = [[it.facts[name] for name in ("NAME", "LANGUAGE", "CHANNELS", "DEFAULT")] for it in found]
    assert facts == [["fr", "fr", "1", "YES"], ["fr 2", "fr", "6", "NO"]]


@pytest.mark.parametrize(("transfer", "name"), [("smpte2084", "PQ"), ("arib-std-b67", "HLG")])
def test_hdr_is_kept_and_named(farm: Farm, tmp_path: Path, transfer: str, name: str) -> None:
    original, output = tmp_path / "in.mkv", tmp_path / "out.m3u8"
    colours = f"setparams=color_primaries=bt2020:color_trc={transfer}:colorspace=bt2020nc"
    ffmpeg(f"{SMALL},format=yuv420p10,{colours} -c:v ffv1", original)
    farm.encode(original, output, "--ladder=48")
    assert tracks(output)["video"][0].facts["VIDEO-RANGE"] == name
    described = run_ffmpeg(["-i", output, "-f", "null", "-"], "info").stderr.decode()
    assert f"yuv420p10le(tv, bt2020nc/bt2020/{transfer}" in described


def test_the_usual_ladder_never_enlarges(upload: Path) -> None:
    def sizes(width: int, height: int, asked: list[int] | None = None) -> list[tuple[int, int]]:
        described = video.describe(upload)._replace(width=width, height=height)
        return [ladder.size(described, side) for side in ladder.choose_sides(described, asked)[0]]

    assert sizes(1920, 1080) == [(1920, 1080), (1280, 720), (854, 480), (640, 360), (426, 240)]
    assert sizes(1088, 1920)[:2] == [(1088, 1920), (720, 1270)]
    assert sizes(853, 481) == [(852, 480), (638, 360), (426, 240)]
    assert sizes(320, 180) == [(320, 180)] and sizes(1280, 720, [360, 1080, 720]) == [(1280, 720), (640, 360)]


def test_a_chunk_is_decoded_once_for_all_renditions(
    farm: Farm, upload: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    decoded, read = [], source.read
    monkeypatch.setattr(source, "read", lambda path, stretch: decoded.extend(stretch.pictures) or read(path, stretch))
    monkeypatch.setattr(
        "r266_farm.remote.DaskCluster.results", lambda _, __, calls: enumerate(call() for call in calls)
    )
    farm.encode(upload, tmp_path / "out.mpd", *OPTIONS)
    # The poster has one more.
    assert len(decoded) == PICTURES + 1


def contents(folder: Path) -> dict[Path, bytes]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.parent.suffix != ".r266-farm")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_a_full_disk_keeps_the_old_stream_and_all_chunks(farm: Farm, upload: Path, tmp_path: Path) -> None:
    output, local = tmp_path / "dask/out.m3u8", tmp_path / "local/out.m3u8"
    farm.encode(upload, output, "--ladder=48")
    older = contents(output.parent)
    result = farm.run(
        upload, "-o", output, *OPTIONS, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))
    )
    assert result.returncode == 1 and f"cannot write {output}: File too large; make room" in result.stderr
    assert contents(output.parent) == older

    before = farm.encodes()
    next(output.parent.glob("*.r266-farm/*.chunk")).unlink()
    assert "(2 reused)" in farm.encode(upload, output, *OPTIONS) and farm.encodes() == before + 1
    subprocess.run(
        [PROGRAMS / "r266-farm", upload, "-o", local, "--preset=ultrafast", "--workers=1", *OPTIONS], check=True
    )
    assert contents(output.parent) == contents(local.parent)


def test_a_ladder_that_makes_no_sense_is_named(
    farm: Farm, upload: Path, tmp_path: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    output = tmp_path / "new/out.m3u8"
    words = {"720,": "'' is no shorter side", "big": "'big' is no", "0": "is below 16", "65": "odd", "64,64": "twice"}
    for text, cause in words.items():
        with pytest.raises(SystemExit):
            cli.parse([str(upload), "-o", str(output), f"--ladder={text}"])
        assert cause in capsys.readouterr().err
    for path, options, cause in [
        (output, ["--ladder=1080,720"], "would enlarge the source, whose shorter side is 96"),
        (output, ["--lossless"], "does not go with a ladder"),
        (output, ["--tools=radl=on"], "does not go with a ladder"),
        (output, ["--crf=99"], "crf is '99'"),
        (output, ["--target-vmaf=90", "--ladder=32"], "VMAF needs"),
        (output, ["--target-vmaf=90", "--crf=30"], "give only one"),
        (tmp_path / "out.mp4", ["--ladder=auto"], "is one file"),
    ]:
        with pytest.raises(FarmError, match=cause):
            farm.encode(upload, path, *options)
    assert not list(tmp_path.iterdir())
    assert "the rendition 720 is left out" in farm.encode(upload, output, "--ladder=720,32")
