"""A VBV cap holds across chunks, as a replay of FFmpeg's packets shows."""

import json
from fractions import Fraction
from pathlib import Path

import pytest
from r266_farm import FarmError, cap
from tools import Farm, ffmpeg, pictures

NOISE = "testsrc2=s=96x64:r=25:d=6,noise=c0s=30:c0f=t"
RATE, SIZE = 100_000, 150_000
CAP = [f"--vbv-maxrate={RATE // 1000}", f"--vbv-bufsize={SIZE // 1000}", "--keyint=25", "--scenecut=off"]
SOURCES = {
    "steady": NOISE,
    # Each chunk is easy but for its end.
    "bursts": f"{NOISE}:enable=gt(mod(n\\,25)\\,18)",
    # Pictures come twice as fast as the stated rate from some time on.
    "variable rate": f"{NOISE},settb=1/1000,setpts=N*40-20*max(N-100\\,0)",
}


def replay(path: Path) -> tuple[Fraction, Fraction]:
    """The least that the buffer holds, and the bitrate."""
    lines = ffmpeg("-i", path, *"-map 0:v -c copy -f framecrc -".split()).decode().splitlines()
    unit = next(Fraction(line.split()[-1]) for line in lines if line.startswith("#tb"))
    packets = [(int(row[1]) * unit, 8 * int(row[4])) for line in lines if (row := line.split(", "))[0] == "0"]
    fullness = lowest = Fraction(9, 10) * SIZE
    for (before, _), (time, bits) in zip([packets[0], *packets], packets, strict=False):
        fullness = min(fullness + RATE * (time - before), Fraction(SIZE)) - bits
        lowest = min(lowest, fullness)
    return lowest, sum(bits for _, bits in packets) / (packets[-1][0] - packets[0][0])


def make(folder: Path, kind: str) -> Path:
    ffmpeg(f"-f lavfi -i {SOURCES[kind]} -fps_mode passthrough -enc_time_base filter -c:v ffv1", folder / "in.mkv")
    return folder / "in.mkv"


@pytest.mark.parametrize(
    ("kind", "mode"),
    [*((kind, "--crf=12") for kind in SOURCES), ("variable rate", "--bitrate=95"), ("steady", "--bitrate=100")],
)
def test_the_cap_holds(farm: Farm, tmp_path: Path, kind: str, mode: str) -> None:
    output = tmp_path / "out.mp4"
    assert "warning" not in farm.encode(make(tmp_path, kind), output, mode, *CAP)
    lowest, rate = replay(output)
    assert lowest >= 0 and rate > 0.8 * RATE
    assert len(pictures(output)) == 150 and b"vvc1" in output.read_bytes()


def test_chunks_below_the_cap_are_coded_once(farm: Farm, tmp_path: Path) -> None:
    before, report = farm.encodes(), tmp_path / "report.json"
    farm.encode(make(tmp_path, "steady"), tmp_path / "out.mp4", "--crf=50", *CAP, f"--report={report}")
    assert farm.encodes() - before == len(json.loads(report.read_text())["chunks"]) == 6


def test_a_cap_that_cannot_hold_fails_and_leaves_the_output(farm: Farm, tmp_path: Path) -> None:
    source, output = make(tmp_path, "steady"), tmp_path / "out.mp4"
    # Each chunk fits the buffer by itself, but the hashes of all are more than it ever gets.
    with pytest.raises(FarmError, match="the output is whole, but .* overruns"):
        farm.encode(source, output, "--crf=50", "--hash", *CAP, "--vbv-maxrate=1", "--vbv-bufsize=50")
    assert len(pictures(output)) == 150


def test_a_chunk_may_drain_the_buffer_before_an_easy_one() -> None:
    hard, easy = cap.Load([180], [1.0], 0), cap.Load([10], [1.0], 0)
    limit = cap.Cap(rate=50, size=200)
    assert list(cap.overdrawn(limit, [hard, easy, easy, easy, easy, hard], cap.SAFE_HANDOVER)) == []
    assert [place for place, _ in cap.overdrawn(limit, [hard, hard, easy], cap.SAFE_HANDOVER)] == [0, 1]
