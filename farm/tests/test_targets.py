"""--target-vmaf and --target-size, as FFmpeg scores and the file system counts; keyframes by time; progress as JSON."""

import itertools
import json
from pathlib import Path
from statistics import fmean

import pytest
from players import ONE_THREAD, tracks
from r266_farm import FarmError
from test_cap import RATE, SIZE, replay
from tools import Farm, ffmpeg, listing, pictures

# A drawn shot, a smooth one and a noisy one.
SHOTS = (
    "testsrc2=s=160x96:r=25:d=1.2[a];mandelbrot=s=160x96:r=25,trim=end_frame=50[b];"
    "testsrc2=s=160x96:r=25:d=0.8,negate,noise=c0s=20:c0f=t[c];[a][b][c]concat=n=3,format=yuv420p"
)
BOUNDS = [0, 30, 80, 100]


@pytest.fixture(scope="module")
def montage(tmp_path_factory: pytest.TempPathFactory) -> Path:
    path = tmp_path_factory.mktemp("montage") / "montage.mkv"
    ffmpeg(f"-filter_complex {SHOTS} -f lavfi -i sine=d=4 -c:v ffv1 -c:a aac -b:a 24k", path)
    return path


def scores(stream: Path, original: Path, folder: Path, size: str = "160:96", rendition: int = 0) -> list[float]:
    """Of each shot, from all its pictures."""
    graph = f"[0:v:{rendition}]settb=1,setpts=N[ours];[1:v]scale={size},settb=1,setpts=N[theirs];[ours][theirs]"
    scorer = f"libvmaf=log_fmt=json:log_path={folder}/log"
    ffmpeg(f"{ONE_THREAD} -i", stream, "-i", original, "-lavfi", graph + scorer, "-an", "-f", "null", "-")
    each = [frame["metrics"]["vmaf"] for frame in json.loads((folder / "log").read_text())["frames"]]
    return [fmean(each[first:end]) for first, end in itertools.pairwise(BOUNDS)]


def test_each_shot_of_each_rendition_has_the_score(farm: Farm, montage: Path, tmp_path: Path) -> None:
    output, report = tmp_path / "out.m3u8", tmp_path / "report.json"
    farm.encode(montage, output, "--target-vmaf=88", "--preset=veryfast", "--ladder=96,72", f"--report={report}")
    for place, size in enumerate(["160:96", "120:72"]):
        shots = [it for it in json.loads(report.read_text())["shots"] if it["rendition"] == place]
        measured = scores(output, montage, tmp_path, size, place)
        assert measured == pytest.approx([88] * 3, abs=1)
        assert [it["vmaf"] for it in shots] == pytest.approx(measured, abs=0.4)
        assert [it["first"] for it in shots] == BOUNDS[:-1] and len({it["crf"] for it in shots}) > 1
        (segment,) = tracks(output)["video"][place].segments
        assert sum(it["bytes"] for it in shots) == pytest.approx(segment.stat().st_size, abs=2000)
    assert output.read_text().count('CODECS="vvc1.') == 2


def test_a_cap_comes_before_the_score(farm: Farm, montage: Path, tmp_path: Path) -> None:
    output, report = tmp_path / "out.mp4", tmp_path / "report.json"
    cap = f"--vbv-maxrate={RATE // 1000}", f"--vbv-bufsize={SIZE // 1000}"
    printed = farm.encode(montage, output, "--target-vmaf=95", "--depth=10", *cap, f"--report={report}")
    measured = scores(output, montage, tmp_path)
    assert replay(output)[0] >= 0 and "stay below --target-vmaf, since --vbv-maxrate" in printed
    assert measured[0] == pytest.approx(95, abs=1) and min(measured) < 93
    assert [it["vmaf"] for it in json.loads(report.read_text())["shots"]] == pytest.approx(measured, abs=0.7)


@pytest.mark.parametrize(("name", "options"), [("out.mp4", []), ("out.mpd", ["--ladder=96,48"])])
def test_the_size_is_met(farm: Farm, montage: Path, tmp_path: Path, name: str, options: list[str]) -> None:
    farm.encode(montage, tmp_path / name, "--target-size=90kB", *options)
    assert 88200 <= sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file()) <= 90000


@pytest.mark.parametrize("size", ["700MB", "700GB"])
def test_a_size_that_the_video_cannot_fill_is_a_warning(farm: Farm, montage: Path, tmp_path: Path, size: str) -> None:
    printed = farm.encode(montage, tmp_path / "out.mp4", f"--target-size={size}")
    assert "the video needs no more" in printed and "correcting" not in printed
    assert len(pictures(tmp_path / "out.mp4")) == BOUNDS[-1]


def test_a_size_that_the_sound_fills_is_refused(farm: Farm, montage: Path, tmp_path: Path) -> None:
    with pytest.raises(FarmError, match="leaves no room for video"):
        farm.encode(montage, tmp_path / "out.mp4", "--target-size=9kB")


def test_keyframes_go_by_time_and_progress_is_json(farm: Farm, film: Path, tmp_path: Path) -> None:
    output, options = (
        tmp_path / "out.mp4",
        ["--keyint=2s", "--scenecut=off", "--keyframes=0.5,0:05,99", "--progress=json"],
    )
    events = [json.loads(line) for line in farm.encode(film, output, *options).splitlines()]
    keyframes = [row.time for row in listing(output, "-map 0:v -c copy") if row.keyframe]
    times = [row.time for row in pictures(film)]
    assert {next(it for it in times if it >= wanted) for wanted in (0.5, 5)} < set(keyframes)
    assert len(keyframes) <= 6 and max(after - before for before, after in itertools.pairwise(keyframes)) < 2.07
    assert [it["message"] for it in events if it["event"] == "warning"][0].endswith("later --keyframes are left out")
    percents = [it["percent"] for it in events if it.get("stage") == "encoding"]
    assert percents == sorted(percents) and (percents[0], percents[-1]) == (0, 100)
    assert events[-1].items() >= {"event": "done", "pictures": len(times), "bytes": output.stat().st_size}.items()
    failure = farm.run(tmp_path / "missing.mp4", "-o", output, "--progress", "json")
    assert json.loads(failure.stderr) == {
        "event": "error",
        "message": f"cannot read {tmp_path}/missing.mp4: No such file or directory",
    }
