"""Starting inputs for the fuzzer, cut down from real streams so that each runs in milliseconds."""

import re
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

MAX_BYTES = 16384
SLICE_BYTES = 1200
PICTURES = 6
# A size that ends inside a CTU of any size, in both directions.
SMALL_SIZE = (144, 80)
START_CODE = b"\0\0\1"
LAST_SLICE_TYPE, VPS, PPS, PICTURE_HEADER = 11, 14, 16, 19
AGGREGATION, FRAGMENT = 28, 29

Y4M = [
    b"YUV4MPEG2 W64 H32 F30000:1001 Ip A1:1 C420jpeg XCOLORRANGE=FULL\nFRAME\n",
    b"YUV4MPEG2 C444p10 H2 W3 It F0:0 A0:0 XYSCSS=444P10\nFRAME Ip\n",
    b"YUV4MPEG2 W1 H1 Cmono Ib\nFRAME\n",
]
OPTIONS = [
    b"preset=fast\ntune=psnr\ncrf=27.5\nkeyint=60\nbframes=3\ndepth=10\ntools=alf=off,sao=on\nhash",
    b"bitrate=2000\nvbv-maxrate=3000\nvbv-bufsize=1000\npass=2\nlow-latency\nscenecut=off\nintra-refresh",
    b"qp=0\nlossless\nlayers=base\ncheck-hash=on\npictures-in-flight=1\nmax-nal-bytes=100",
]
# The Y4M colour space and the flags of each stream from our own encoder.
ENCODINGS = [
    ("420", "--preset medium --qp 30 --hash"),
    ("420", "--preset fast --low-latency --bitrate 40 --depth 10"),
    ("420", "--preset fast --intra-refresh --keyint 2"),
    ("422", "--preset veryfast --qp 22 --keyint 3"),
    ("444", "--preset medium --qp 30"),
    ("444", "--lossless --frames 2"),
    ("mono", "--preset slow --qp 35"),
    ("420", "--qp 25 --profile extended --tools asymmetric-split=on,wide-alf=on,scans=on,skip-1d=on"),
    ("444", "--qp 30 --profile extended"),
    ("444", "--lossless --frames 2 --profile extended"),
]


def encoded(r266: Path) -> Iterator[bytes]:
    """Moving stripes beside a repeated pattern, which bring out both the camera and the screen tools."""
    width, height = 72, 40
    for space, flags in ENCODINGS:
        rows = height * {"mono": 2, "420": 3, "422": 4, "444": 6}[space] // 2
        video = f"YUV4MPEG2 W{width} H{height} C{space}\n".encode()
        for time in range(PICTURES):
            places = ((x, y) for y in range(rows) for x in range(width))
            samples = (((x + time) ** 2 // 9 + 5 * y) % 256 if x < 24 else x * y % 8 % 3 * 100 for x, y in places)
            video += b"FRAME\n" + bytes(samples)
        command = [str(r266), "encode", "-", "-o", "-", "-q", *flags.split()]
        yield subprocess.run(command, input=video, stdout=subprocess.PIPE, check=True).stdout


def nal_type(nal: bytes) -> int:
    return nal[1] >> 3


def exp_golomb(value: int) -> str:
    return f"{value + 1:b}".zfill(2 * (value + 1).bit_length() - 1)


def shrink(pps: bytes) -> bytes:
    """Makes the pictures small, if they have one tile and slice. Their data then decodes as random syntax."""
    bits = "".join(f"{byte:08b}" for byte in pps[2:].replace(b"\0\0\3", b"\0\0"))
    ids, rest = bits[:11], bits[11:]
    for _side in SMALL_SIZE:
        rest = rest[2 * rest.index("1") + 1 :]
    # No windows, either output flag, and no partitioning.
    if not re.match("00.1", rest):
        return pps
    bits = (ids + "".join(map(exp_golomb, SMALL_SIZE)) + rest).rstrip("0")
    payload = (int(bits, 2) << (-len(bits) % 8)).to_bytes((len(bits) + 7) // 8, "big")
    return pps[:2] + re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", payload)


def opening(stream: bytes) -> list[bytes]:
    """The NAL units of the first pictures, with their slices cut short."""
    kept: list[bytes] = []
    pictures = 0
    for nal in (nal.rstrip(b"\0") for nal in stream.split(START_CODE)):
        if len(nal) < 3:
            continue
        is_slice = nal_type(nal) <= LAST_SLICE_TYPE
        holds_header = is_slice and nal[2] >= 128
        pictures += holds_header or nal_type(nal) == PICTURE_HEADER
        if pictures > PICTURES:
            break
        if is_slice:
            kept.append(nal[: SLICE_BYTES if holds_header else SLICE_BYTES // 8])
        else:
            kept.append(shrink(nal) if nal_type(nal) == PPS else nal)
    return kept


def with_lengths(nals: Iterable[bytes], size: int) -> bytes:
    return b"".join(len(nal).to_bytes(size, "big") + nal for nal in nals)


def codec_data(nals: list[bytes]) -> bytes:
    """A vvcC record without the optional profile."""
    sets = [nal for nal in nals if VPS <= nal_type(nal) <= PPS][:8]
    return bytes([0xFE, len(sets)]) + b"".join(bytes([nal_type(nal), 0, 1]) + with_lengths([nal], 2) for nal in sets)


def rtp_packets(nals: list[bytes]) -> bytes:
    """The start of each NAL unit alone, in an aggregation packet and in two fragments; each packet after its length."""
    payloads: list[bytes] = []
    for nal in (nal[:100] for nal in nals[:8]):
        aggregation, fragment = (bytes([nal[0], kind << 3 | nal[1] & 7]) for kind in (AGGREGATION, FRAGMENT))
        payloads += [nal, aggregation + with_lengths([nal, nal], 2)]
        payloads += [fragment + bytes([place | nal_type(nal)]) + nal[2:] for place in (0x80, 0x40)]
    return b"".join(bytes([len(payload), 0]) + payload for payload in payloads)


def for_target(target: str, streams: Iterable[bytes]) -> Iterator[bytes]:
    yield from {"y4m": Y4M, "options": OPTIONS}.get(target, [])
    for index, stream in enumerate(streams):
        nals = opening(stream)
        if target in ("decoder", "parser"):
            choice = bytes([0x70 + index % 16])
            yield (choice + b"".join(START_CODE + nal for nal in nals))[:MAX_BYTES]
            if len(stream) < MAX_BYTES:
                yield choice + stream
        elif target == "container":
            yield from (codec_data(nals), with_lengths(nals[:4], 1 << (1 + index % 2)))
        elif target == "rtp":
            yield rtp_packets(nals)
