#!/usr/bin/env python3
"""Measures the figures of the manual and the README, and writes them into those pages.

Run it on an idle machine. Each result is stored as soon as it is measured, by the processor, the programs and the
input, so an interrupted run resumes. After a change to r266 the peers are timed again, and keep their scores. A section
that fails does not stop the others. CONTRIBUTING.md says which clips it expects.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from sections import compression, pages, reports, scales, sizes
from sections.run import Run, build, current_commit

SECTIONS: dict[str, Callable[[Run], pages.Blocks]] = {
    "full-size": compression.full_size,
    "crf": scales.crf,
    "live": compression.live,
    "screen": compression.screen,
    "decoding": reports.decoding,
    "presets": compression.presets,
    "everyday": compression.everyday,
    "lossless": sizes.lossless,
    "options": compression.options,
    "tiles": compression.tiles,
    "network": compression.network,
    "loss": reports.loss,
    "techniques": compression.techniques,
    "grain": sizes.grain,
    "rate": reports.rate,
    "latency": reports.latency,
    "memory": reports.memory,
    "kernels": reports.kernels,
    "farm": reports.farm,
    "target": reports.target,
    "cores": reports.cores,
    "web": reports.web,
}
# Of the last minute. Other work slows the encoders unevenly.
IDLE_LOAD = 0.5


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("clips", type=Path, help="the folder that holds hd/, camera/, everyday/, screen/ and long/")
    add("sections", nargs="*", metavar="section", help=f"default: all of {', '.join(SECTIONS)}")
    add("--conformance", type=Path, default=os.environ.get("R266_CONFORMANCE"), help="default: $R266_CONFORMANCE")
    add("--again", action="store_true", help="measure these sections anew, the peers too")
    add("--r266", type=Path, help="the command to measure (default: builds this tree)")
    add("--traced-r266", type=Path, help="the same with the feature r266/task-trace, for the section cores")
    add("--commit", help="the commit that --r266 was built from")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(unknown)}; there are {', '.join(SECTIONS)}")
    if bool(arguments.r266) != bool(arguments.commit):
        parser.error("--r266 and --commit go together")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    if os.getloadavg()[0] > IDLE_LOAD:
        print("warning: the machine is busy, so times will be off", file=sys.stderr)
    r266 = (arguments.r266 or build()).resolve()
    commit = arguments.commit or current_commit()
    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(r266, commit, arguments.clips, Path(scratch), arguments.again)
        run.conformance, run.traced_r266 = arguments.conformance, arguments.traced_r266
        for name in arguments.sections or SECTIONS:
            print(f"== {name}", file=sys.stderr)
            start = time.monotonic()
            try:
                pages.write(SECTIONS[name](run))
                print(f"== {name}: written after {time.monotonic() - start:.0f} s", file=sys.stderr)
            except SystemExit as failure:
                print(failure, file=sys.stderr)
                failed.append(name)
    if failed:
        raise SystemExit(f"These sections failed, and keep their old figures: {' '.join(failed)}")


if __name__ == "__main__":
    main()
