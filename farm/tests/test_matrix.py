"""Over containers, codecs and their properties, FFmpeg reports of the output what it reports of the source."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from r266_farm import FarmError, tracks
from tools import Farm, ffmpeg, listing, pictures, run_ffmpeg

VIDEO = "-f lavfi -i testsrc2=s=160x96:r=25:d=1.2"
SOUND = "-f lavfi -i sine=r=48000:d=1.2"
FIELDS = "-flags +ildct+ilme -vf setfield="
TEXT = "1\n00:00:00,200 --> 00:00:00,600\nDéjà <i>vu</i>\n\n2\n00:00:00,800 --> 00:00:01,100\ntwo\nlines\n"
PHONE = "-vf settb=1/90000,setpts=PTS+gt(N\\,0)*0.15/TB -fps_mode passthrough -enc_time_base 1/90000"
APPLE = "-movflags use_metadata_tags -metadata com.apple.quicktime.make=Apple -metadata title=Beach"

# Each with a fact that it is there for.
SOURCES = {
    "pcm.mkv": (f"{SOUND} -ac 2 -c:v ffv1 -c:a pcm_s24le -metadata:s:a language=fra", "language fra"),
    "pcm.avi": (f"{SOUND} -c:v mjpeg -c:a pcm_s16le", "cl:center"),
    "pcm.mxf": (f"{SOUND} -ac 2 -c:v mpeg2video -timecode 10:00:00:00", "timecode 10:00:00:00"),
    "surround.mov": (f"{SOUND} -ac 6 -c:v prores -c:a pcm_s24be -timecode 01:02:03:04", "timecode 01:02:03:04"),
    "bottom-first.ts": (f"{SOUND} {FIELDS}bff -c:v libx264 -c:a ac3", "i:B"),
    "top-first.vob": (f"{SOUND} {FIELDS}tff -c:v mpeg2video -c:a ac3", "i:T"),
    "phone.mov": (f"{SOUND} {PHONE} {APPLE} -c:v libx264", "com.apple.quicktime.make Apple"),
    "full-range.mp4": ("-c:v libx264 -pix_fmt yuvj420p -metadata title=Wide", "cl:left"),
    "deep.webm": (
        f"{SOUND} -c:v libvpx-vp9 -cpu-used 8 -vf format=yuv420p10,setparams=chroma_location=topleft -c:a libopus",
        "cl:topleft",
    ),
    "subrip.mkv": ("-i text.srt -c:v libx264 -c:s srt -metadata:s:s language=deu", "Déjà"),
    "styled.mkv": ("-i text.srt -c:v libx264 -c:s ass", "Déjà"),
    "timed-text.mp4": ("-i text.srt -c:v libx264 -c:s mov_text", "Déjà"),
}
SITINGS = ["left", "center", "topleft"]
SCANS = {"progressive": "P", "top field first": "T", "bottom field first": "B"}


def facts(path: Path) -> set[str]:
    shown = run_ffmpeg(["-i", path, "-vf", "showinfo", "-frames:v", "1", "-f", "null", "-"], "info").stderr.decode()
    header = shown.partition("Stream mapping")[0]
    tags = re.findall(r"(?i)^ +(title|timecode|com\.apple\S+) *: (.*)$", header, re.MULTILINE)
    found = {f"{name.lower()} {value}" for name, value in tags}
    found |= {f"language {name}" for name in re.findall(r"\((?!und|eng)([a-z]{3})\): (?:Audio|Subtitle)", header)}
    found |= set(re.findall(r"Audio: [a-z0-9]+|\d+ Hz", header)) | set(
        re.findall(r" (s:\d+x\d+|color_range:pc)", shown)
    )
    if "Subtitle" in header:
        found.add(re.sub(r"</?font.*?>|\r", "", ffmpeg("-i", path, "-f", "srt", "-").decode()))
    if "Video: vvc" not in header:
        return found | {it.replace("unspecified", "left") for it in re.findall(r" (cl:\w+|i:[TBP])", shown)}
    # FFmpeg's H.266 decoder passes on neither of these.
    stream = json.loads(subprocess.check_output(["r266", "info", "--json", path]))
    return found | {f"cl:{SITINGS[stream['siting'] or 0]}", f"i:{SCANS[stream['scan']]}"}


def rate(path: Path) -> float:
    shown = run_ffmpeg(["-i", path, "-t", "0", "-f", "null", "-"], "info").stderr.decode()
    return float(re.findall(r"([\d.]+) (?:fps|tbr)", shown)[0])


@pytest.mark.parametrize("name", SOURCES)
def test_the_output_is_like_the_source(name: str, farm: Farm, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    Path("text.srt").write_text(TEXT)
    (options, point), source = SOURCES[name], tmp_path / name
    ffmpeg(f"{VIDEO} {options}", source)
    expected = facts(source)
    assert any(point in fact for fact in expected), expected
    for output in (tmp_path / "out.mp4", tmp_path / "out.mkv"):
        assert "warning" not in farm.encode(source, output)
        assert facts(output) == expected
        before, after = ([float(row.time - rows[0].time) for row in rows] for rows in map(pictures, (source, output)))
        assert after == pytest.approx(before, abs=1e-3)
        assert min(rate(source), 25) - 0.3 < rate(output) < 25.3
        if SOUND in options:
            samples = [ffmpeg("-i", path, *"-map 0:a -f s32le -".split()) for path in (source, output)]
            # Containers differ in how much of a codec's padding they hide.
            assert samples[0][8192:-8192] in samples[1]
            leads = [listing(path, "-map 0:a")[0].time - pictures(path)[0].time for path in (source, output)]
            assert float(leads[1]) == pytest.approx(float(leads[0]), abs=0.025)


def test_the_crop_of_the_container_is_applied(farm: Farm, tmp_path: Path) -> None:
    source, output = tmp_path / "in.mkv", tmp_path / "out.mp4"
    ffmpeg(f"{VIDEO} -c:v ffv1 -write_crc32 0 -metadata:s:v title=0123456789abcdef", source)
    # FFmpeg cannot write one, so the elements PixelCropLeft, -Right, -Top and -Bottom take the place of the title.
    crop, title = bytes.fromhex("54cc8110 54dd8104 54bb8108 54aa8102"), b"\x53\x6e\x900123456789abcdef"
    start, _, rest = source.read_bytes().partition(title)
    video = re.search(rb"\xe0([\x80-\xbf])\xb0\x81\xa0", rest)
    assert video
    grown = bytes([0xE0, video[1][0] + len(crop)]) + crop
    source.write_bytes(start + b"\xec\x81\0" + rest[: video.start()] + grown + rest[video.start() + 2 :])
    farm.encode(source, output, "--lossless")
    assert "s:140x86" in facts(source) and pictures(output) == pictures(source)


def test_captions_stay_with_their_pictures(farm: Farm, tmp_path: Path) -> None:
    plain, captioned, source, output = (tmp_path / name for name in ("plain.264", "cc.264", "in.mp4", "out.mp4"))
    ffmpeg(f"{VIDEO} -c:v libx264 -preset ultrafast", plain)
    payloads = [b"\xb5\x00\x31GA94\x03\x42\xff\xfc\xc1%c\xfd\x80\x80\xff" % (0x80 + number) for number in range(30)]
    rest = iter(payloads)
    captioned.write_bytes(
        re.sub(
            b"\0\0\1(?=[\x65\x41])", lambda it: b"\0\0\1\x06\x04\x11" + next(rest) + b"\x80" + it[0], plain.read_bytes()
        )
    )
    ffmpeg("-r 25 -i", captioned, "-c", "copy", source)
    farm.encode(source, output, "--hrd=vbr", "--bitrate=100", "--aud")
    subprocess.run(["r266", "info", "--check", output], check=True)
    data = output.read_bytes()
    times = [row.time for row in listing(output, "-map 0:v -c copy")]
    assert times != sorted(times) and len(pictures(output)) == 30
    assert sorted(range(30), key=lambda number: data.index(payloads[number])) == [25 * time for time in times]


def test_what_is_left_out_is_named(farm: Farm, tmp_path: Path) -> None:
    source, font = tmp_path / "in.mkv", tmp_path / "font.ttf"
    font.write_text("glyphs")
    ffmpeg(f"{VIDEO} {VIDEO} -map 0 -map 1 -metadata:s:t mimetype=font/ttf -attach", font, source)
    for name, left_out in [("out.mp4", ["1 (video", "2 (attachment"]), ("out.mkv", ["1 (video"])]:
        assert re.findall(r"stream (\d \(\w+).* is left out", farm.encode(source, tmp_path / name)) == left_out
    assert b"glyphs" in (tmp_path / "out.mkv").read_bytes()


def test_what_cannot_be_joined_is_found_first(farm: Farm, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    source, before = tmp_path / "in.mkv", farm.encodes()
    ffmpeg(f"{VIDEO} {SOUND} -c:a pcm_u8", source)
    monkeypatch.setattr(tracks, "works", lambda *_: True)
    with pytest.raises(FarmError, match="cannot be joined"):
        farm.encode(source, tmp_path / "out.mp4")
    assert farm.encodes() == before
