#!/usr/bin/env python3
"""Runs r266 beside other H.266 decoders, and prints the speed and memory tables of docs/benchmarks.md.

Speed is wall time, best of several runs, pinned to as many cores as threads, with pictures discarded.
Memory is the peak resident size of the process on two threads. VVdeC is included if vvdecapp is on the PATH.
With --kernels, the one table gives the time of kernel sets on one thread, against the first that is named.
With --web, it gives the CPU time of the WebAssembly decoder in Node.js, from `scripts/web build`, against FFmpeg's.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import geometric_mean

from encoders import find_ffmpeg

DVB = "field/VVC_HDR_{}_40frames.ts"
STREAMS = {
    "RitualDance 1080p, random access": "field/RitualDance_1920x1080_60_10_420_37_RA.266",
    "RitualDance 1080p, low delay": "field/RitualDance_1920x1080_60_10_420_32_LD.266",
    "DVB 1080p": DVB.format("UHDTV1_OpenGOP_1920x1080_50fps_HLG10"),
    "DVB 4K": DVB.format("UHDTV1_OpenGOP_3840x2160_50fps_PQ10_DMI"),
    "DVB 4K mosaic": DVB.format("UHDTV1_OpenGOP_3840x2160_50fps_HLG10_mosaic"),
    "DVB 8K": DVB.format("UHDTV2_OpenGOP_7680x4320_50fps_HLG10"),
    "TRANS_C": "v1/TRANS_C_Chipsnmedia_4.bit",
    "VIRTUAL_B": "v1/VIRTUAL_B_MediaTek_3.bit",
    "PDPC_A": "v1/PDPC_A_Qualcomm_3.bit",
    "MPM_A": "v1/MPM_A_LGE_3.bit",
    "ENTHIGHTIER_D": "v1/ENTHIGHTIER_D_Sony_3.bit",
    "8b420_B, 8 bits": "v1/8b420_B_Bytedance_2.bit",
}
MEMORY_STREAMS = ["DVB 4K", "DVB 4K mosaic", "DVB 8K"]
SPEED_STREAMS = [name for name in STREAMS if name not in ("DVB 4K mosaic", "DVB 8K")]
REPEATED_STREAM = "DVB 1080p"
THREADS = (1, 2)
WEB_DECODER = Path(__file__).resolve().parents[1] / "web/dist/node/decode.js"

Decoder = Callable[[Path, int], list[str]]
"""The command that decodes a stream on so many threads."""


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    cpu_seconds: float


def r266_decoder(program: str, kernels: str | None = None) -> Decoder:
    cap = [] if kernels is None else ["env", f"R266_CPU={kernels}"]
    return lambda stream, threads: [*cap, program, "decode", str(stream), "--threads", str(threads)]


def decoders(r266: str, ffmpeg: str) -> dict[str, Decoder]:
    """r266, then its peers."""
    table: dict[str, Decoder] = {
        "r266": r266_decoder(r266),
        "FFmpeg": lambda stream, threads: [
            *(ffmpeg, "-v", "error", "-threads", str(threads), "-f", "vvc", "-i", str(stream)),
            *("-fps_mode", "passthrough", "-noautoscale", "-f", "null", "-"),
        ],
    }
    if vvdec := shutil.which("vvdecapp"):
        # To VVdeC, zero threads means decoding in the caller's.
        table["VVdeC"] = lambda stream, threads: [vvdec, "-b", str(stream), "-t", str(threads if threads > 1 else 0)]
    return table


def run(command: list[str], threads: int) -> Run:
    cores = sorted(os.sched_getaffinity(0))[:threads]
    if len(cores) < threads:
        raise SystemExit(f"the benchmark needs {threads} cores")
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores)), *command]
    with tempfile.TemporaryFile() as messages:
        start = time.perf_counter()
        process = subprocess.Popen(pinned, stdin=subprocess.DEVNULL, stdout=messages, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{messages.read().decode(errors='replace')}")
    return Run(seconds, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)


def elementary(source: Path, ffmpeg: str, folder: Path) -> Path:
    """The video of a transport stream, or any other stream as it is."""
    if not source.is_file():
        raise SystemExit(f"{source} is missing")
    if source.suffix != ".ts":
        return source
    video = folder / f"{source.stem}.266"
    command = [ffmpeg, "-v", "fatal", "-i", str(source), "-map", "0:v:0", "-c", "copy", "-f", "vvc", str(video)]
    subprocess.run(command, stdin=subprocess.DEVNULL, check=True)
    return video


def print_row(cells: Iterable[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def print_header(cells: list[str]) -> None:
    print()
    print_row(cells)
    print_row("---" for _ in cells)


def print_means(rows: list[list[float]]) -> None:
    print_row(["**Geometric mean**", "", *(f"**{geometric_mean(column):.2f}x**" for column in zip(*rows, strict=True))])


def speed_table(table: dict[str, Decoder], streams: dict[str, Path], runs: int) -> None:
    peers = list(table)[1:]
    ratios = [f"Over {peer}, {threads} thread{'s' * (threads > 1)}" for peer in peers for threads in THREADS]
    print_header(["Stream", "Seconds, 1 thread", *ratios, "2 threads over 1"])
    rows = []
    for name in SPEED_STREAMS:
        best: dict[tuple[str, int], float] = {}
        # Decoders take turns, so that a slow spell of the machine hits them alike. The order alternates, since in a
        # virtual machine the first to touch memory pays for the others.
        for turn in range(runs):
            for threads, decoder in product(THREADS, reversed(table) if turn % 2 else table):
                seconds = run(table[decoder](streams[name], threads), threads).seconds
                best[decoder, threads] = min(seconds, best.get((decoder, threads), seconds))
        row = [best[peer, threads] / best["r266", threads] for peer in peers for threads in THREADS]
        rows.append([*row, best["r266", 1] / best["r266", 2]])
        print_row([name, f"{best['r266', 1]:.2f}", *(f"{ratio:.2f}x" for ratio in rows[-1])])
    print_means(rows)


def kernel_table(r266: str, sets: list[str], streams: dict[str, Path], runs: int) -> None:
    print_header(["Stream", f"Seconds, `{sets[0]}`", *(f"Time, `{kernels}`" for kernels in sets[1:])])
    rows = []
    for name in SPEED_STREAMS:
        rounds = [
            [run(r266_decoder(r266, kernels)(streams[name], 1), 1).seconds for kernels in sets] for _ in range(runs)
        ]
        first, *others = map(min, zip(*rounds, strict=True))
        rows.append([seconds / first for seconds in others])
        print_row([name, f"{first:.2f}", *(f"{ratio:.2f}x" for ratio in rows[-1])])
    print_means(rows)


def web_table(ffmpeg: Decoder, streams: dict[str, Path], runs: int) -> None:
    """Each run is a new process, so it includes the start of Node.js and all compiling of the module."""
    if not WEB_DECODER.is_file():
        raise SystemExit("run 'scripts/web build' first")
    print_header(["Stream", "CPU seconds", "Over FFmpeg, 1 thread"])
    rows = []
    for name in SPEED_STREAMS:
        commands = [["node", str(WEB_DECODER), str(streams[name])], ffmpeg(streams[name], 1)]
        rounds = [[run(command, 1).cpu_seconds for command in commands] for _ in range(runs)]
        own, peer = map(min, zip(*rounds, strict=True))
        rows.append([peer / own])
        print_row([name, f"{own:.2f}", f"{peer / own:.2f}x"])
    print_means(rows)


def memory_table(table: dict[str, Decoder], streams: dict[str, Path], folder: Path) -> None:
    measured = {name: streams[name] for name in MEMORY_STREAMS}
    # The peak comes where one sequence ends and the next starts, so the shorter stream has such a place too.
    for times in (2, 20):
        repeated = measured[f"{REPEATED_STREAM}, {times} times over"] = folder / f"repeated-{times}.266"
        repeated.write_bytes(streams[REPEATED_STREAM].read_bytes() * times)
    print_header(["Stream", *(f"{decoder}, MiB" for decoder in table)])
    for name, stream in measured.items():
        print_row([name, *(f"{run(command(stream, 2), 2).megabytes:.0f}" for command in table.values())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("conformance", type=Path, help="the folder that holds field/ and v1/")
    parser.add_argument("--r266", default=str(Path(__file__).resolve().parents[1] / "target/release/r266"))
    parser.add_argument("--runs", type=int, default=3, choices=range(1, 10), metavar="N", help="default: 3")
    parser.add_argument("--only", choices=["speed", "memory"], help="print one table")
    parser.add_argument("--kernels", nargs="+", metavar="SET", help="values of R266_CPU to compare")
    parser.add_argument("--web", action="store_true", help="compare the WebAssembly decoder with FFmpeg")
    parser.add_argument("--earlier", metavar="R266", help="another build, as one more peer")
    parser.add_argument("--without", action="append", default=[], choices=["FFmpeg", "VVdeC"], help="leave a peer out")
    arguments = parser.parse_args()
    if arguments.kernels and (arguments.only or arguments.earlier or arguments.without):
        parser.error("--kernels goes without --only, --earlier and --without")
    if arguments.web and (arguments.kernels or arguments.only or arguments.earlier or arguments.without):
        parser.error("--web goes without --kernels, --only, --earlier and --without")
    ffmpeg = find_ffmpeg()
    table = {
        name: decoder for name, decoder in decoders(arguments.r266, ffmpeg).items() if name not in arguments.without
    }
    if arguments.earlier:
        table["the earlier build"] = r266_decoder(arguments.earlier)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        streams = {name: elementary(arguments.conformance / path, ffmpeg, folder) for name, path in STREAMS.items()}
        if arguments.web:
            web_table(table["FFmpeg"], streams, arguments.runs)
            return
        if arguments.kernels:
            kernel_table(arguments.r266, arguments.kernels, streams, arguments.runs)
            return
        if arguments.only != "memory":
            speed_table(table, streams, arguments.runs)
        if arguments.only != "speed":
            memory_table(table, streams, folder)


if __name__ == "__main__":
    main()
