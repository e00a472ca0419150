"""`--lossless` gives the source's samples, or fails."""

from pathlib import Path

import pytest
from r266_farm import FarmError
from tools import Farm, ffmpeg, listing

NOISE = "-f lavfi -i testsrc2=s=64x48:r=25:d=0.12,format=yuv444p16,noise=alls=40:allf=t"
CLEAR = "format=rgba,geq=r=X:g=Y:b=N:a=255-eq(N\\,2)*eq(X\\,9)"


@pytest.mark.parametrize(
    ("layout", "planar"),
    [
        *((it, "yuv420p") for it in ("nv12", "yuva420p")),
        *((it, "gbrp") for it in ("rgb24", "bgra", "pal8", "rgb565le")),
        *((it, "gbrp10le") for it in ("gbrp10le", "gbrp10be")),
        *((it, "gray") for it in ("gray", "monob")),
        ("yuyv422", "yuv422p"),
        ("yuv422p10be", "yuv422p10le"),
        ("yuva444p10le", "yuv444p10le"),
        ("yuv420p9le", "yuv420p10le"),
    ],
)
def test_samples_are_exact(farm: Farm, tmp_path: Path, layout: str, planar: str) -> None:
    source, output = tmp_path / "in.nut", tmp_path / "out.mp4"
    ffmpeg(f"{NOISE} -pix_fmt {layout} -c:v rawvideo", source)
    farm.encode(source, output, "--lossless")
    # FFmpeg's decoder takes RGB for YUV, so the output's planes are compared as they are.
    assert ffmpeg("-i", output, "-f", "rawvideo", "-") == ffmpeg(
        "-i", source, "-pix_fmt", planar, "-f", "rawvideo", "-"
    )


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("in.nut", "-c:v rawvideo -pix_fmt yuv420p12le", "more than 10 bits"),
        ("in.nut", "-c:v rawvideo -pix_fmt rgb48le", "more than 10 bits"),
        ("in.nut", "-c:v rawvideo -pix_fmt yuv411p", "subsampling"),
        ("in.nut", "-c:v rawvideo -pix_fmt yuv440p", "subsampling"),
        ("in.nut", "-c:v rawvideo -pix_fmt gbrap10le", "rounding"),
        ("in.nut", f"-c:v rawvideo -vf {CLEAR}", "picture 2 is partly transparent"),
        (
            "in.nut",
            "-c:v rawvideo -vf format=yuva444p10,geq=lum=X:cb=Y:cr=N:a=1023-eq(N\\,2)",
            "picture 2 is partly transparent",
        ),
        ("in.webm", f"-c:v libvpx-vp9 -vf {CLEAR} -pix_fmt yuva420p", "alpha channel"),
    ],
)
def test_what_would_be_lost_is_refused(farm: Farm, tmp_path: Path, name: str, options: str, cause: str) -> None:
    ffmpeg(f"{NOISE} {options}", tmp_path / name)
    with pytest.raises(FarmError, match=f"--lossless cannot be exact.*{cause}"):
        farm.encode(tmp_path / name, tmp_path / "out.mp4", "--lossless")
    assert [path.name for path in tmp_path.iterdir()] == [name]
    farm.encode(tmp_path / name, tmp_path / "out.mp4", "--lossless=off")


def test_a_lower_depth_is_refused(farm: Farm, tmp_path: Path) -> None:
    ffmpeg(f"{NOISE} -c:v ffv1 -pix_fmt yuv420p10", tmp_path / "in.mkv")
    with pytest.raises(FarmError, match="depth"):
        farm.encode(tmp_path / "in.mkv", tmp_path / "out.mp4", "--lossless", "--depth=8")


@pytest.mark.parametrize(("later", "named"), [("-s 32x32", "32x32 yuv420p"), ("-pix_fmt yuv444p", "64x48 yuv444p")])
def test_a_change_of_format_is_refused_or_named(farm: Farm, tmp_path: Path, later: str, named: str) -> None:
    source, output = tmp_path / "in.264", tmp_path / "out.mp4"
    source.write_bytes(b"".join(ffmpeg(f"{NOISE} -pix_fmt yuv420p {it} -f h264 -") for it in ("", later)))
    with pytest.raises(FarmError, match=f"picture 3 is {named}"):
        farm.encode(source, output, "--lossless")
    assert f"pictures of {named} are converted" in farm.encode(source, output)


@pytest.mark.parametrize("codec", ["pcm_u8", "wavpack -sample_fmt s32p", "wavpack -sample_fmt fltp", "wmav2"])
def test_sound_that_cannot_be_copied_stays_exact(farm: Farm, tmp_path: Path, codec: str) -> None:
    source, output = tmp_path / "in.mkv", tmp_path / "out.mp4"
    ffmpeg(f"{NOISE} -f lavfi -i anoisesrc=d=0.5:r=22050 -ac 2 -pix_fmt gray -c:v ffv1 -c:a {codec}", source)
    assert "becomes PCM" in farm.encode(source, output, "--lossless")
    before, after = (ffmpeg("-i", path, "-f", "f64le", "-") for path in (source, output))
    assert before == after and len(listing(output, "-map 0:v")) == 3
