"""The r266-farm command."""

import argparse
import itertools
import math
import os
import re
import signal
import sys
from fractions import Fraction
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

import av
import dask.utils

from . import FarmError, console, job
from .command import R266
from .ladder import SHORTEST_SIDE
from .remote import Credentials
from .request import Job, Rates
from .stream import FORMATS

# An encoder's spare threads use the cores that fall idle at the end of a job.
MOST_LOCAL_THREADS = 8
# The farm sets these itself, or they do not go with chunks in an MP4 file.
NOT_PASSED_ON = {"threads", "pass", "psnr", "profile", "open-gop"}
OFF = {"0", "false", "off", "no"}


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive whole number")
    return int(text)


def size(text: str) -> int:
    try:
        return positive(str(dask.utils.parse_bytes(text)))
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a size such as 16GB") from None


def seconds(text: str) -> Fraction:
    found = re.fullmatch(r"(?:(?:(\d+):)?(\d+):)?(\d+\.?\d*|\.\d+)s?", text.strip().lower())
    if not found:
        raise argparse.ArgumentTypeError(f"'{text}' is not a time such as 2.5 or 1:30")
    return 3600 * int(found[1] or 0) + 60 * int(found[2] or 0) + Fraction(found[3])


def duration(text: str) -> Fraction:
    if not seconds(text):
        raise argparse.ArgumentTypeError(f"'{text}' is no time at all")
    return seconds(text)


def score(text: str) -> float:
    if not re.fullmatch(r"\d+\.?\d*", text) or not 0 < float(text) <= 100:
        raise argparse.ArgumentTypeError(f"'{text}' is not a score above 0 and up to 100")
    return float(text)


def sides(text: str) -> list[int]:
    """Empty for those that follow from the source."""
    if text.lower() == "auto":
        return []
    found: list[int] = []
    for word in text.split(","):
        if not re.fullmatch(r" *[0-9]+[pP]? *", word):
            raise argparse.ArgumentTypeError(
                f"'{word}' is no shorter side of a rendition; give auto, or such as 1080,720"
            )
        side = int(word.strip(" pP"))
        faults = {f"is below {SHORTEST_SIDE}": side < SHORTEST_SIDE, "is odd, and 4:2:0 needs even sides": side % 2}
        for fault, holds in {**faults, "is there twice": side in found}.items():
            if holds:
                raise argparse.ArgumentTypeError(f"the rendition {side} {fault}")
        found.append(side)
    return found


def whole(text: str | None) -> int | None:
    """The encoder says what is wrong with any other value."""
    return int(text) if text and text.isdecimal() else None


def bits(text: str | None) -> float | None:
    """Of kilobits, which may have the prefix k or M."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)(?:([km])(?:bps)?)?", text or "")
    return float(found[1]) * (1e6 if found[2] == "m" else 1e3) if found else None


def absolute(text: str) -> Path:
    """Workers run in other folders, and FFmpeg takes a relative name with a colon for a URL."""
    return Path(text).absolute()


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if not console.prints_json:
            super().error(message)
        console.tell("error", message)
        sys.exit(2)


def make_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="r266-farm",
        usage="%(prog)s IN -o OUT [options]",
        description="Encodes a video as H.266 in chunks, on a Dask cluster. Run a stopped job again to resume it.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("source", metavar="IN", type=absolute, help="any video file; put -- before a name that starts with a dash")
    outputs = "an .mp4 or .mkv; or the .m3u8 of HLS or the .mpd of DASH, beside which the rest is written"
    add("-o", "--output", metavar="OUT", type=absolute, required=True, help=outputs)
    add(
        "--ladder",
        metavar="auto|N,...",
        type=sides,
        help="a stream's renditions, by their shorter side (default: auto)",
    )
    add("--segment", metavar="SECONDS", type=duration, help="the length of its segments (default: --keyint, or 4)")
    add("--target-vmaf", metavar="N", type=score, help="give each shot the quality at which it has this VMAF")
    add("--target-size", metavar="SIZE", type=size, help="of the whole output, such as 700MB")
    add(
        "--keyframes",
        "--force-keyframes",
        metavar="TIMES",
        type=lambda text: [seconds(time) for time in text.split(",")],
        action="extend",
        default=[],
        help="also put keyframes, and start segments, at these times, such as 12.5,1:30",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--scheduler", metavar="ADDRESS", help="use this Dask scheduler, whose workers share our storage")
    where("--workers", metavar="N", type=positive, help="processes on this machine (default: one for each core)")
    add("--threads", metavar="N", type=positive, help="threads of each encoder (default: 1 with --scheduler)")
    add("--memory", metavar="SIZE", type=size, help="what the encoders may take on each machine, such as 16GB")
    for name, content in [("ca-file", "certificate authority"), ("cert", "certificate"), ("key", "private key")]:
        add(f"--tls-{name}", metavar="FILE", type=absolute, help=f"the {content} for a tls:// scheduler")
    add("--work-dir", metavar="FOLDER", type=absolute, help="where chunks are kept (default: beside the output)")
    add("--report", metavar="FILE", type=absolute, help="write the chunks, shots and CPU times as JSON")
    add("--progress", choices=["json"], help="print progress and all messages as lines of JSON")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    add("--version", action="version", version=f"%(prog)s {version('r266-farm')}")
    return parser


def add_encoder_options(parser: argparse.ArgumentParser) -> list[str]:
    """Offers the options that `r266 encode --help` lists, so that they are defined once. Returns the switches."""
    group, switches = parser.add_argument_group("options of r266 encode"), []
    listing = R266().run(["encode", "--help"]).decode().partition("\nEncoder:")[2]
    for name, value, text in re.findall(r"^ +--([\w-]+)(?: <(\S+)>|\[\S+\])\s+(.*)$", listing, re.MULTILINE):
        if name not in NOT_PASSED_ON:
            group.add_argument(
                f"--{name}",
                action="append",
                dest="options",
                type=lambda given, name=name: (name, given),  # type: ignore[misc]
                metavar=value or "on|off",
                nargs=None if value else "?",
                help=text.replace("%", "%%"),
            )
            switches += [] if value else [f"--{name}"]
    return switches


def attach_values(words: list[str], switches: list[str]) -> list[str]:
    """Keeps argparse from taking a name with a dash for an option, or the word after a switch for its value."""
    attached: list[str] = []
    rest = iter(words)
    for word in rest:
        if word == "--":
            return [*attached, word, *rest]
        if word in ("-o", "--output", "--work-dir", "--report") and (value := next(rest, None)) is not None:
            attached.append(f"{word}={value}")
        elif word.lower() in OFF and attached[-1:] == ["--scenecut=on"]:
            attached[-1] = f"--scenecut={word}"
        else:
            attached.append(f"{word}=on" if word in switches else word)
    return attached


def check_together(arguments: argparse.Namespace, given: dict[str, str]) -> None:
    """Refuses options that exclude each other."""
    targets = {"target-vmaf": arguments.target_vmaf, "target-size": arguments.target_size}
    modes = [f"--{name}" for name, value in targets.items() if value]
    is_lossless = given.get("lossless", "off") not in OFF
    others = [f"--{name}" for name in ("crf", "qp", "bitrate") if name in given] + ["--lossless"] * is_lossless
    if modes and len(modes + others) > 1:
        raise FarmError(f"{' and '.join(modes + others)} each decide the quality; give only one")
    if arguments.output.suffix.lower() not in FORMATS:
        if arguments.ladder is not None or arguments.segment:
            raise FarmError(f"--ladder and --segment are for an .m3u8 or .mpd, and {arguments.output.name} is one file")
    elif is_lossless:
        raise FarmError("--lossless does not go with a ladder, whose renditions are scaled to 4:2:0")
    elif re.search(
        r"radl=(on|1|true|yes)", " ".join(value for name, value in arguments.options or [] if name == "tools")
    ):
        raise FarmError("radl does not go with a ladder, whose segments are shown from their keyframe on")


def parse(words: list[str]) -> Job:
    # Before anything can fail.
    console.prints_json = "--progress=json" in words or ("--progress", "json") in itertools.pairwise(words)
    parser = make_parser()
    try:
        switches = add_encoder_options(parser)
    except FarmError:
        if {"-h", "--help", "--version"}.isdisjoint(words):
            raise
        switches = []
    arguments = parser.parse_args(attach_values(words, switches))
    # Sorted by name alone, since the last of several values wins.
    options = sorted(arguments.options or [], key=lambda option: option[0])
    given = {name: value.lower() for name, value in options}
    is_live = given.get("low-latency", "off") not in OFF or "latency" in given.get("tune", "")
    check_together(arguments, given)
    keyint = 0 if given.get("keyint") in ("-1", "infinite") else whole(given.get("keyint"))
    is_timed = keyint is None and given.get("keyint", "").endswith("s")
    try:
        keyint_seconds = duration(given["keyint"]) if is_timed else None
    except argparse.ArgumentTypeError as error:
        parser.error(f"argument --keyint: {error}")
    bitrate, hrd = bits(given.get("bitrate")), given.get("hrd")
    most_bitrate = (bitrate if hrd == "cbr" else bits(given.get("vbv-maxrate"))) or math.inf
    credentials = Credentials(arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key)
    if any(credentials) and not arguments.scheduler:
        parser.error("the files for TLS need --scheduler")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return Job(
        source=arguments.source,
        output=arguments.output,
        folder=(arguments.work_dir or arguments.output.parent) / f"{arguments.output.name}.r266-farm",
        options=[
            f"--{name}={value}" for name, value in options if name != "hash" and (name, is_timed) != ("keyint", True)
        ],
        keep_hash=given.get("hash", "off") not in OFF,
        keyint=keyint,
        keyint_seconds=keyint_seconds,
        keyframes=arguments.keyframes,
        segment_seconds=arguments.segment,
        ladder=arguments.ladder or None,
        target_vmaf=arguments.target_vmaf,
        target_size=arguments.target_size,
        preset=given.get("preset", "medium"),
        min_keyint=whole(given.get("min-keyint")) or 0,
        lookahead=0 if is_live else whole(given.get("lookahead")),
        rates=Rates(bitrate, most_bitrate, bits(given.get("vbv-bufsize")), hrd in ("vbr", "cbr")),
        lossless=given.get("lossless", "off") not in OFF,
        credentials=credentials,
        memory=arguments.memory,
        scenecut=given.get("scenecut") not in OFF,
        scheduler=arguments.scheduler,
        workers=arguments.workers or cores,
        threads=arguments.threads or (1 if arguments.scheduler else min(cores, MOST_LOCAL_THREADS)),
        report=arguments.report,
        quiet=arguments.quiet,
    )


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        job.run(parse(sys.argv[1:]))
    except (FarmError, OSError, av.FFmpegError) as error:
        console.tell("error", str(error).removeprefix("r266: "))
        sys.exit(1)
    except KeyboardInterrupt:
        console.tell("error", "stopped; run the same command to resume")
        sys.exit(128 + signal.SIGINT)
