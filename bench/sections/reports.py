"""The sections that another script measures and prints: speed, memory, rate control, losses and the farm."""

import re
import shlex
import shutil
import sys
from functools import partial

import decode

from sections.pages import TOP, Blocks, block, paragraph, table
from sections.run import Run, build, frames, has_avx

LONG_STREAMS = {name: path for name, path in decode.STREAMS.items() if name.startswith("RitualDance")}
# More than the default lookahead holds from 1080p on, so that the encoder reaches its peak.
MEMORY_FRAMES = 64
# Ten seconds.
CORES_FRAMES = 300


def _rows(markdown: str) -> list[list[str]]:
    """The cells of a table, head first."""
    head, _, *body = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in markdown.splitlines())
    return [head, *body]


def decoding(run: Run) -> Blocks:
    if not has_avx("avx2"):
        raise SystemExit("the decoder's figures are for AVX2, which this processor lacks")
    script = [sys.executable, str(TOP / "bench/decode.py"), str(run.streams()), "--r266", str(run.r266)]
    speeds = run.output("env", "R266_CPU=avx2", *script, "--only", "speed", "--runs", "2")
    head, *streams, means = _rows(speeds)

    def lead(peer: str) -> str:
        one, two = head.index(f"Over {peer}, 1 thread"), head.index(f"Over {peer}, 2 threads")
        least = min(float(row[column].rstrip("x")) for row in streams for column in (one, two))
        return f"It is {means[one]} as fast as {peer} on one thread and {means[two]} on two, and at worst {least:.2f}x."

    leads = " ".join(lead(peer) for peer in ("FFmpeg", "VVdeC") if f"Over {peer}, 1 thread" in head)
    headline = f"**Decoding.** We timed the decoder with AVX2 on {len(streams)} streams. {leads}"
    note = run.source_note() + "\nr266 was held to AVX2." * has_avx("avx512")
    return {"headline-decoding": paragraph(headline), "decoding": block(speeds, note)}


def kernels(run: Run) -> Blocks:
    if not has_avx("avx2"):
        raise SystemExit("the kernel sets are compared with AVX2, which this processor lacks")
    sets = ["avx2", "sse4", *["avx512"] * has_avx("avx512")]
    _, *streams, means = _rows(run.script("decode.py", run.streams(), "--r266", run.r266, "--kernels", *sets))
    rows = [
        [f"`{name}`", means[column], max((row[column] for row in streams), key=lambda cell: float(cell.rstrip("x")))]
        for column, name in enumerate(sets[1:], 2)
    ]
    rows += [["`avx512`", "Left out: the processor lacks it", ""]] * ("avx512" not in sets)
    return {"kernels": block(table(["Decoding time against `avx2`", "Mean", "Worst stream"], rows), run.source_note())}


def memory(run: Run) -> Blocks:
    name, clip = next(iter(run.clips("hd").items()))

    def peak(size: str, preset: str) -> list[str]:
        scaled = ["-s", size, "-pix_fmt", "yuv420p", "-frames:v", str(MEMORY_FRAMES)]
        video = run.ffmpeg("-stream_loop", "-1", "-i", clip.path, *scaled, output="scaled.y4m")
        flags = ["-o", str(run.scratch / "scaled.266"), "--preset", preset, "--threads", "2"]
        megabytes = decode.run([str(run.r266), "encode", str(video), *flags], 2).megabytes
        video.unlink()
        return [f"{size} at `{preset}`", f"{megabytes:,.0f}"]

    jobs = [("1920x1080", "medium"), ("3840x2160", "ultrafast")]
    encodes = [run.stored([run.r266, clip.path, "memory", *job], partial(peak, *job)) for job in jobs]
    decodes = run.script("decode.py", run.streams(), "--r266", run.r266, "--only", "memory")
    return {"memory": block(table([f"Encoding {name}, scaled to", "MiB"], encodes), decodes, run.source_note())}


def rate(run: Run) -> Blocks:
    name, clip = max(run.clips("long").items(), key=lambda item: frames(item[1]))
    return {"rate": block(run.script("rate.py", clip.path, "--r266", run.r266), run.source_note({name: clip}))}


def latency(run: Run) -> Blocks:
    clips = run.clips("hd") | run.clips("screen")
    paths = [clip.path for clip in clips.values()]
    head, *rows = _rows(run.script("latency.py", *paths, "--r266", run.r266, "--flags", "--preset realtime --crf 32"))
    named = [
        [f"{name}, {clip.width}x{clip.height}", *row[1:]] for (name, clip), row in zip(clips.items(), rows, strict=True)
    ]
    return {"latency": block(table(["At `realtime --crf 32`", *head[1:]], named), run.source_note())}


def loss(run: Run) -> Blocks:
    name, clip = next(iter(run.clips("hd").items()))
    concealed = run.script("slices.py", clip.path, "--r266", run.r266)
    built = run.r266.with_name("libgstr266.so")
    if not built.is_file():
        raise SystemExit(f"{built} is missing")
    # In a folder of its own, since GStreamer loads every library that it finds.
    plugins = run.scratch / "plugins"
    plugins.mkdir(exist_ok=True)
    shutil.copy(built, plugins)
    small = run.ffmpeg("-i", clip.path, "-s", "320x180", "-pix_fmt", "yuv420p", output="small.y4m")
    answers = run.output("env", f"GST_PLUGIN_PATH={plugins}", sys.executable, TOP / "bench/feedback.py", small)
    return {"loss": block(concealed, run.source_note({name: clip})), "feedback": block(answers, run.source_note())}


def target(run: Run) -> Blocks:
    clips = run.clips("hd") | run.clips("camera")
    shot = str(min(map(frames, clips.values())))
    printed = run.script("shots.py", *(clip.path for clip in clips.values()), "--pictures", shot)
    return {"target": block(printed, run.source_note(clips))}


def farm(run: Run) -> Blocks:
    clips = run.clips("camera")
    first = next(iter(clips.values()))
    inputs = [word for clip in clips.values() for word in ("-r", "30", "-i", str(clip.path))]
    alike = [f"[{n}]scale={first.width}:{first.height},setsar=1,format=yuv420p[v{n}];" for n in range(len(clips))]
    graph = "".join(alike) + "".join(f"[v{n}]" for n in range(len(clips))) + f"concat=n={len(clips)}"
    video = run.ffmpeg(*inputs, "-lavfi", graph, "-c:v", "libx264", "-crf", "12", "-threads", "1", output="joined.mp4")

    def figure(pattern: str, flags: str) -> str:
        printed = run.script("chunks.py", video, *flags.split())
        if not (found := re.search(pattern, printed)):
            raise SystemExit(f"chunks.py printed no '{pattern}':\n{printed}")
        return found[1]

    bits = r"BD-rate against one encode: (.* %)"
    rows = [
        ["Bits against one encode, at `ultrafast` with `--crf`", figure(bits, "--preset ultrafast")],
        ["The same with `--bitrate`, against two passes", figure(bits, "--preset ultrafast --bitrates")],
        ["CPU time for splitting and joining, at `medium`", figure(r"(\S+ %) for splitting", "--qualities 32")],
        ["Speed of 100 workers against one, at `medium`", figure(r"(\S+ times) the speed", "--qualities 32")],
    ]
    return {"farm": block(table(["Figure", "Result"], rows), run.source_note(clips))}


def cores(run: Run) -> Blocks:
    # The clips are too short to show a steady state: with a bitrate, the first and last frames go one by one.
    stream = run.streams() / next(iter(LONG_STREAMS.values()))
    video = run.ffmpeg(
        "-r", "30", "-f", "vvc", "-i", stream, "-frames:v", str(CORES_FRAMES), "-strict", "-1", output="long.y4m"
    )
    jobs = {
        f"Decoding {label}": f"decode {shlex.quote(str(run.streams() / path))}" for label, path in LONG_STREAMS.items()
    }
    capped = "fast --bitrate 1500 --vbv-maxrate 3000 --vbv-bufsize 3000"
    live = "realtime --low-latency"
    for flags in (
        "fast",
        capped,
        f"{capped} --tiles 2x2",
        "fast --bitrate 2048 --lookahead 45",
        live,
        f"{live} --tiles 2x2",
    ):
        jobs[f"`{flags}`"] = f"encode {shlex.quote(str(video))} --preset {flags}"
    traced = run.traced_r266 or build("-p", "r266-cli", "--features", "r266/task-trace", folder="traced")
    tables = [_rows(run.script("scaling.py", job, "--r266", traced, "--replay-only")) for job in jobs.values()]
    rows = [[label, *cells[1:]] for label, (_, cells) in zip(jobs, tables, strict=True)]
    return {"cores": block(table(tables[0][0], rows), run.source_note())}


def web(run: Run) -> Blocks:
    streams = [run.streams() / path for path in LONG_STREAMS.values()]
    printed = run.output(TOP / "scripts/web", "speed", *streams)
    head, *rows = _rows("\n".join(line for line in printed.splitlines() if line.startswith("|")))
    named = [[label, *row[1:]] for label, row in zip(LONG_STREAMS, rows, strict=True)]
    return {"web": block(table(head, named), run.source_note())}
