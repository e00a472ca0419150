#!/usr/bin/env python3
"""Builds the fuzzer on stable Rust, seeds it and runs it. A finding ends the run with a non-zero status."""

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import seeds

HERE = Path(__file__).resolve().parent
TARGETS = ["decoder", "parser", "container", "y4m", "options", "rtp"]
COVERAGE_FLAGS = [
    "-Cpasses=sancov-module",
    "-Cllvm-args=-sanitizer-coverage-level=3",
    "-Cllvm-args=-sanitizer-coverage-inline-8bit-counters",
    "-Cllvm-args=-sanitizer-coverage-pc-table",
]


def build() -> Path:
    version = subprocess.run(["rustc", "-vV"], check=True, capture_output=True, text=True).stdout
    host: str = re.findall(r"host: (\S+)", version)[0]
    # Naming the target keeps the flags away from build scripts.
    command = ["cargo", "build", "--release", "--examples", "--target", host, "--target-dir", "target"]
    subprocess.run(command, cwd=HERE, env=os.environ | {"RUSTFLAGS": " ".join(COVERAGE_FLAGS)}, check=True)
    return HERE / "target" / host / "release" / "examples" / "r266-fuzz"


def streams(r266: Path, folders: list[Path]) -> Iterator[bytes]:
    yield from seeds.encoded(r266)
    for folder in [HERE.parent / "tests" / "streams", *folders]:
        paths = sorted(path for path in folder.rglob("*") if path.suffix in (".bit", ".266"))
        if not paths:
            sys.exit(f"{folder} has no .bit or .266 file")
        yield from (path.read_bytes() for path in paths)


def fuzz(program: Path, target: str, arguments: argparse.Namespace) -> int:
    corpus, seed_folder, findings = (HERE / "target" / kind / target for kind in ("corpus", "seeds", "findings"))
    for folder in (corpus, seed_folder, findings):
        folder.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds.for_target(target, streams(arguments.r266, arguments.folders))):
        (seed_folder / str(index)).write_bytes(seed)
    flags = {
        "max_total_time": arguments.seconds,
        "seed": arguments.seed,
        "max_len": seeds.MAX_BYTES,
        "timeout": 60,
        "rss_limit_mb": 1024,
        "entropic_scale_per_exec_time": 1,
        "print_final_stats": 1,
        "artifact_prefix": f"{findings}/",
    }
    command = [str(program), *(f"-{name}={value}" for name, value in flags.items()), str(corpus), str(seed_folder)]
    before = os.times()
    status = subprocess.run(command, env=os.environ | {"R266_FUZZ": target}, check=False).returncode
    print(f"{target}: {sum(os.times()[2:4]) - sum(before[2:4]):.0f} CPU seconds", flush=True)
    return status


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="folders of further .bit and .266 streams to start from")
    parser.add_argument("--r266", type=Path, default=HERE.parent / "target/release/r266", help="encodes the seeds")
    parser.add_argument("--target", choices=TARGETS, action="append", help="default: all, one after another")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--seed", type=int, default=1, help="0 draws one")
    arguments = parser.parse_args()
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1")
    program = build()
    for target in arguments.target or TARGETS:
        if fuzz(program, target, arguments) != 0:
            sys.exit(f"To repeat the finding: R266_FUZZ={target} {program} FILE")


if __name__ == "__main__":
    main()
