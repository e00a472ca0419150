"""The r266-farm command."""

import argparse
import math
import os
import re
import signal
import sys
from importlib.metadata import version
from pathlib import Path

import av
import dask.utils

from . import FarmError, job
from .cap import Cap
from .encode import R266
from .remote import Credentials

DEFAULT_KEYINT = 256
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


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="r266-farm",
        usage="%(prog)s IN -o OUT [options]",
        description="Encodes a video as H.266 in chunks, on a Dask cluster. Run a stopped job again to resume it.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("source", metavar="IN", type=absolute, help="any video file; put -- before a name that starts with a dash")
    add(
        "-o", "--output", metavar="OUT", type=absolute, required=True, help="an .mp4 or .mkv, with the other tracks too"
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--scheduler", metavar="ADDRESS", help="use this Dask scheduler, whose workers share our storage")
    where("--workers", metavar="N", type=positive, help="processes on this machine (default: one for each core)")
    add("--threads", metavar="N", type=positive, help="threads of each encoder (default: 1 with --scheduler)")
    add("--memory", metavar="SIZE", type=size, help="what the encoders may take on each machine, such as 16GB")
    for name, content in [("ca-file", "certificate authority"), ("cert", "certificate"), ("key", "private key")]:
        add(f"--tls-{name}", metavar="FILE", type=absolute, help=f"the {content} for a tls:// scheduler")
    add("--work-dir", metavar="FOLDER", type=absolute, help="where chunks are kept (default: beside the output)")
    add("--report", metavar="FILE", type=absolute, help="write the chunks and their CPU times as JSON")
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


def parse(words: list[str]) -> job.Job:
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
    keyint = 0 if given.get("keyint") in ("-1", "infinite") else whole(given.get("keyint"))
    bitrate = bits(given.get("bitrate"))
    most_bitrate, buffer_bits = bits(given.get("vbv-maxrate")), bits(given.get("vbv-bufsize"))
    # With an HRD the buffer is in the parameter sets, so no chunk can have a smaller one. Each refills it instead.
    has_hrd = given.get("hrd") in ("vbr", "cbr")
    credentials = Credentials(arguments.tls_ca_file, arguments.tls_cert, arguments.tls_key)
    if any(credentials) and not arguments.scheduler:
        parser.error("the files for TLS need --scheduler")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return job.Job(
        source=arguments.source,
        output=arguments.output,
        folder=(arguments.work_dir or arguments.output.parent) / f"{arguments.output.name}.r266-farm",
        options=[f"--{name}={value}" for name, value in options if name != "hash"],
        keep_hash=given.get("hash", "off") not in OFF,
        keyint=DEFAULT_KEYINT if keyint is None else keyint,
        min_keyint=whole(given.get("min-keyint")) or 0,
        lookahead=0 if is_live else whole(given.get("lookahead")),
        bitrate=bitrate,
        most_bitrate=(bitrate if given.get("hrd") == "cbr" else most_bitrate) or math.inf,
        cap=Cap(most_bitrate, buffer_bits) if most_bitrate and buffer_bits and not has_hrd else None,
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
        sys.exit(f"r266-farm: {str(error).removeprefix('r266: ')}")
    except KeyboardInterrupt:
        print("r266-farm: stopped; run the same command to resume", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
