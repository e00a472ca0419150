"""What the output holds, as FFmpeg sees it."""

import itertools
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from tools import CUTS, PICTURES, PROGRAMS, SIZE, Farm, ffmpeg, listing, pictures, run_ffmpeg


def test_every_picture_and_sound_keeps_its_time(film: Path, undisturbed: Path) -> None:
    times = [row.time for row in pictures(film)]
    assert len(times) == PICTURES and [row.time for row in pictures(undisturbed)] == times
    packets = listing(undisturbed, "-map 0:v -c copy")
    assert {times[cut] for cut in CUTS} <= {row.time for row in packets if row.keyframe}
    assert listing(undisturbed, "-map 0:a -c copy") == listing(film, "-map 0:a -c copy")


def test_a_seek_gives_the_pictures_of_playing_through(undisturbed: Path) -> None:
    whole = pictures(undisturbed)
    for place in [41, 100, 150]:
        assert pictures(undisturbed, f"-ss {float(whole[place].time)}") == whole[place:]


def test_lossless_chunks_give_each_picture_once(farm: Farm, film: Path, tmp_path: Path) -> None:
    report, output = tmp_path / "report.json", tmp_path / "out.mp4"
    progress = farm.succeeds("--lossless", film, "-o", output, "--keyint", "30", "--scenecut=off", "--report", report)
    assert pictures(output) == pictures(film)
    assert [chunk["first"] for chunk in json.loads(report.read_text())["chunks"]] == list(range(0, PICTURES, 30))
    assert "encoding 100 %" in progress


def test_a_local_cluster_and_awkward_names(film: Path, undisturbed: Path, tmp_path: Path) -> None:
    source, output = "-a \"b\" c:'d' %d.mp4", '-it\'s $out; "é".mp4'
    shutil.copy(film, tmp_path / source)
    command = [PROGRAMS / "r266-farm", "--preset=ultrafast", "--workers", "1", "-q", "-o", output, "--", source]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=600)
    assert (result.returncode, result.stderr) == (0, b"")
    assert (tmp_path / output).read_bytes() == undisturbed.read_bytes()
    assert {path.name for path in tmp_path.iterdir()} == {source, output}


def test_hdr_aspect_and_rotation_are_kept_and_other_audio_becomes_aac(farm: Farm, tmp_path: Path) -> None:
    flat, source, output = tmp_path / "flat.mkv", tmp_path / "in.mkv", tmp_path / "out.mp4"
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    colours = "setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc"
    ffmpeg(
        f"-f lavfi -i testsrc2={SIZE}:d=1,setsar=4/3,format=yuv420p10,{colours} -f lavfi -i sine=d=1 -c:a pcm_u8 "
        f"-c:v libx265 -x265-params log-level=none:master-display={display}:max-cll=1000,400",
        flat,
    )
    ffmpeg("-display_rotation 90 -i", flat, "-c", "copy", source)
    assert "becomes AAC" in farm.succeeds(source, "-o", output)

    def facts(path: Path) -> set[str]:
        shown = run_ffmpeg(["-noautorotate", "-i", path, "-vf", "showinfo", "-f", "null", "-"], "info").stderr.decode()
        return set(re.findall(r"fmt:\S+|sar:\S+|color_range:.*|has_primaries:.*|MaxCLL.*|rotation of \S+", shown))

    assert len(facts(source)) >= 6 and facts(output) == facts(source)
    assert len(ffmpeg("-i", output, "-f", "u8", "-")) == pytest.approx(44100, abs=1024)


def test_chunks_share_a_bitrate_by_their_difficulty(farm: Farm, film: Path, tmp_path: Path) -> None:
    output, steady = tmp_path / "out.mp4", tmp_path / "steady.mp4"

    def chunk_bytes(path: Path) -> list[int]:
        sizes = [row.size for row in listing(path, "-map 0:v -c copy")]
        return [sum(sizes[first:end]) for first, end in itertools.pairwise([*CUTS, PICTURES])]

    farm.succeeds(film, "-o", steady, "--crf", "24")
    seconds = float(pictures(film)[-1].time) + 0.04
    kilobits = round(sum(chunk_bytes(steady)) * 0.008 / seconds)
    farm.succeeds(film, "-o", output, "--bitrate", f"{kilobits}k")
    assert sum(chunk_bytes(output)) * 0.008 / seconds == pytest.approx(kilobits, rel=0.03)
    assert max(chunk_bytes(steady)) > 3 * min(chunk_bytes(steady))
    assert chunk_bytes(output) == pytest.approx(chunk_bytes(steady), rel=0.15)
    assert b"vvc1" in output.read_bytes() and {path.name for path in tmp_path.iterdir()} == {"out.mp4", "steady.mp4"}


def test_a_broadcast_starts_at_zero_with_its_sound_in_step(farm: Farm, film: Path, tmp_path: Path) -> None:
    source, output = tmp_path / "in.ts", tmp_path / "out.mp4"
    ffmpeg("-i", film, *"-t 2 -c copy -output_ts_offset 5000".split(), source)
    farm.succeeds(source, "-o", output)
    sound, old_sound = (listing(path, "-map 0:a") for path in (output, source))
    assert [row.checksum for row in sound] == [row.checksum for row in old_sound] and sound[0].time == 0
    times = [row.time - old_sound[0].time for row in pictures(source)]
    assert [row.time for row in pictures(output)] == pytest.approx(times, abs=1e-4)


def test_mistakes_are_named_and_leave_nothing(farm: Farm, film: Path, tmp_path: Path) -> None:
    text, sound, output = tmp_path / "text.mp4", tmp_path / "sound.wav", tmp_path / "out.mp4"
    text.write_text("no video")
    ffmpeg("-f lavfi -i sine=d=0.1", sound)
    farm.fails_with("cannot read", text, "-o", output)
    farm.fails_with("has no video", sound, "-o", output)
    farm.fails_with("is the source", film, "-o", film)
    farm.fails_with("crf is '99'", film, "-o", output, "--crf", "99")
    farm.fails_with("unrecognized arguments: --pass", film, "-o", output, "--pass", "1")
    farm.fails_with("r266 command is not on the PATH", film, "-o", output, env={"PATH": ""})
    assert set(tmp_path.iterdir()) == {text, sound}


@pytest.mark.parametrize("mode", ["vbr", "cbr"])
def test_the_hrd_holds_across_chunks(farm: Farm, film: Path, tmp_path: Path, mode: str) -> None:
    output, bare = tmp_path / "out.mp4", tmp_path / "out.266"
    rate = ["--bitrate=150", "--vbv-maxrate=150", "--vbv-bufsize=100"]
    farm.succeeds(film, "-o", output, f"--hrd={mode}", "--aud", "--level=3", *rate)
    ffmpeg("-i", output, "-map", "0:v", "-c", "copy", "-f", "vvc", bare)
    verdict = subprocess.run(["r266", "info", bare, "--check"], capture_output=True, text=True).stdout
    assert "main tier, level 3" in verdict and "keeps to its level and its HRD" in verdict, verdict
    assert "Notes" not in verdict, verdict
    assert len(pictures(output)) == PICTURES
