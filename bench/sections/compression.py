"""The sections that compare encoders, or settings of r266, by BD-rate and CPU time."""

import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import mean

import encoders
from encoders import PRESETS
from quality import Clip, open_clips
from report import Results, compare, plot, time_ratio

from sections.pages import TOP, Blocks, block, paragraph, table
from sections.run import SCORES, Run

TITLES = {"psnr-y": "luma PSNR", "vmaf": "VMAF", "svt-av1": "SVT-AV1", "vvenc": "VVenC"}
# For the README, whose reader has not seen the clips. Any other clip goes by its name.
KINDS = {
    "cups": "hands close up",
    "dark": "dark gradients",
    "girders": "HDR video from a phone",
    "lab": "a fixed camera with sensor noise",
    "lawn": "a park against the sun",
    "lights": "lights at night",
    "meadow": "animation",
}

Pair = tuple[str, str]
"""An encoder, and the anchor that it is compared with."""

FULL_SIZE_PAIRS = [
    ("r266:fast", "svt-av1:6"),
    ("r266:medium", "svt-av1:4"),
    ("r266:fast", "x265:medium"),
    # VVenC codes all video at 10 bits.
    ("r266:medium --depth 10", "vvenc:faster"),
]


def title(encoder: str) -> str:
    family, _, settings = encoder.partition(":")
    return f"r266 `{settings}`" if family == "r266" else f"{TITLES.get(family, family)} {settings}"


def percent(gap: float) -> str:
    return "no overlap" if math.isnan(gap) else f"{gap:+.1f} %"


def fewer_or_more(gap: float) -> str:
    return f"{abs(gap):.0f} % {'more' if gap > 0 else 'fewer'}"


@dataclass(frozen=True)
class Contest:
    """Encoders on one set of clips."""

    clips: dict[str, Clip]
    results: dict[str, Results]
    """By score."""

    @staticmethod
    def of(run: Run, clips: dict[str, Clip], pairs: list[Pair], vmaf: bool = False, live: bool = False) -> "Contest":
        names = [name for pair in pairs for name in pair]
        scores = {tuning: score for tuning, score in SCORES.items() if vmaf or score != "vmaf"}
        return Contest(clips, {score: run.curves(names, clips, tuning, live) for tuning, score in scores.items()})

    def gaps(self, pair: Pair, score: str = "psnr-y") -> dict[str, float]:
        tested, anchor = (self.results[score][name] for name in pair)
        return {clip: figure.gap for clip, figure in compare(anchor, tested, score).items()}

    def mean_and_worst(self, pair: Pair, score: str, form: Callable[[float], str] = percent) -> list[str]:
        gaps = {clip: gap for clip, gap in self.gaps(pair, score).items() if not math.isnan(gap)}
        if not gaps:
            return ["no overlap"] * 2
        worst = max(gaps, key=gaps.__getitem__)
        part = f" over {len(gaps)} of {len(self.clips)} clips" * (len(gaps) < len(self.clips))
        return [form(mean(gaps.values())) + part, f"{form(gaps[worst])} ({worst})"]

    def time(self, pair: Pair, score: str) -> str:
        tested, anchor = (self.results[score][name] for name in pair)
        return f"{time_ratio(anchor, tested):.2f}x"

    def summary(self, head: list[str], rows: Iterable[tuple[list[str], Pair]]) -> str:
        """A table whose rows start with the given cells. Each score has encodes of its own, and so a time."""

        def figures(pair: Pair) -> list[str]:
            return [cell for by in self.results for cell in (*self.mean_and_worst(pair, by), self.time(pair, by))]

        titles = [cell for by in self.results for cell in (f"Bits by {TITLES[by]}", "Worst clip", "CPU time")]
        return table([*head, *titles], ([*cells, *figures(pair)] for cells, pair in rows))

    def in_words(self, pair: Pair) -> str:
        """Sentences on the bits and the time."""
        sentences = []
        for score in self.results:
            bits, worst = self.mean_and_worst(pair, score, fewer_or_more)
            sentences += [
                f"By {TITLES[score]} it needs {bits} bits in {self.time(pair, score)} the CPU time, "
                f"and at worst {worst}."
            ]
        return " ".join(sentences)

    def by_pair(self, pairs: list[Pair]) -> str:
        return self.summary(["Encoder", "Against"], ((list(map(title, pair)), pair) for pair in pairs))

    def by_clip(self, pairs: list[Pair]) -> str:
        columns = {
            f"{title(pair[1])}, by {TITLES[score]}": self.gaps(pair, score) for pair in pairs for score in self.results
        }
        rows = [[clip, *(percent(gaps[clip]) for gaps in columns.values())] for clip in self.clips]
        return table(["Bits against", *columns], rows)

    def losses(self, pairs: list[Pair]) -> str:
        """Sentences that name each clip on which a peer needs fewer bits."""
        sentences = []
        for pair in pairs:
            lost = [
                f"by {TITLES[score]} on {', '.join(clips)}"
                for score in self.results
                if (clips := [_kind(clip) for clip, gap in self.gaps(pair, score).items() if gap > 0])
            ]
            sentences += [f"{title(pair[1])} still needs fewer bits {'; and '.join(lost)}."] * bool(lost)
        return " ".join(sentences) or f"r266 needs fewer bits on each of the {len(self.clips)} clips."


def _kind(clip: str) -> str:
    return f"{KINDS[clip]} ({clip})" if clip in KINDS else clip


def full_size_contest(run: Run) -> Contest:
    return Contest.of(run, run.clips("hd"), FULL_SIZE_PAIRS, vmaf=True)


def full_size(run: Run) -> Blocks:
    contest, pairs = full_size_contest(run), FULL_SIZE_PAIRS
    return {
        "headline-full-size": block(contest.by_pair(pairs), paragraph(contest.losses(pairs))),
        "full-size": block(contest.by_pair(pairs), contest.by_clip(pairs), run.source_note(contest.clips)),
    }


def live(run: Run) -> Blocks:
    pair = ("r266:realtime", "x264:veryfast")
    contest = Contest.of(run, run.clips("hd"), [pair], vmaf=True, live=True)
    headline = (
        "**Live.** On the same clips with no frame of delay, we set `realtime` against x264 veryfast. "
        + contest.in_words(pair)
    )
    return {
        "headline-live": paragraph(headline),
        "live": block(contest.by_pair([pair]), contest.by_clip([pair]), run.source_note(contest.clips)),
    }


def screen(run: Run) -> Blocks:
    ours = ["r266:ultrafast", "r266:medium", "r266:medium --profile extended"]
    pairs = [(name, "libaom:6") for name in ["x264:medium", *ours]]
    recorded = Contest.of(run, run.clips("screen"), pairs)
    encoders.run([sys.executable, str(TOP / "bench/drawn_screens.py"), str(run.scratch / "drawn"), "--seed", "4711"])
    standard, extension = (ours[1], "libaom:6"), (ours[2], ours[1])
    drawn = Contest.of(run, open_clips([run.scratch / "drawn"]), [extension])
    gains = drawn.gaps(extension) | recorded.gaps(extension)
    headline = (
        "**Screens.** On clean recordings, we set `medium` against libaom 6 with its screen tuning. "
        + recorded.in_words(standard)
    )
    return {
        "headline-screen": paragraph(headline),
        "screen": block(recorded.by_pair(pairs), run.source_note(recorded.clips)),
        "strings": block(
            table(["Clip", *gains], [["Bits by luma PSNR", *map(percent, gains.values())]]),
            run.source_note(drawn.clips | recorded.clips),
        ),
    }


def presets(run: Run) -> Blocks:
    anchor = "x265:medium"
    peers = ["x265:ultrafast", "svt-av1:10", "svt-av1:8", "svt-av1:6", "svt-av1:4", "vvenc:faster", "vvenc:fast"]
    pairs = [(name, anchor) for name in [*(f"r266:{preset}" for preset in PRESETS), *peers]]
    contest = Contest.of(run, run.clips("camera"), pairs)
    plot(contest.results["psnr-y"], anchor, "psnr-y", TOP / "docs/presets.png")
    picture = "![Bits against CPU time, for each preset of each encoder](presets.png)"
    rows = contest.summary(["Encoder"], (([title(pair[0])], pair) for pair in pairs))
    return {"presets": block(picture, rows, run.source_note(contest.clips))}


def everyday(run: Run) -> Blocks:
    pairs = [("r266:medium", "svt-av1:6"), ("r266:medium", "x265:medium")]
    contest = Contest.of(run, run.clips("everyday"), pairs, vmaf=True)
    headline = f"On {len(contest.clips)} small clips of mixed kinds at `medium`, {contest.losses(pairs)}"
    return {
        "headline-everyday": paragraph(headline),
        "everyday": block(contest.by_pair(pairs), contest.by_clip(pairs), run.source_note(contest.clips)),
    }


def _variants(run: Run, clips: dict[str, Clip], preset: str, flags: list[tuple[str, str]], live: bool = False) -> str:
    """A table of r266 with the first flags of each pair, against r266 with the second."""
    pairs = [(f"r266:{preset} {tested}", f"r266:{preset} {anchor}") for tested, anchor in flags]
    contest = Contest.of(run, clips, pairs, live=live)
    cells = [[f"`{side}`" if side else "The defaults" for side in pair] for pair in flags]
    rows = contest.summary([f"At `{preset}`", "Against"], zip(cells, pairs, strict=True))
    return block(rows, run.source_note(contest.clips))


def options(run: Run) -> Blocks:
    alone = ["--depth 10", "--lookahead 31", "--lookahead 15", "--low-latency", "--tools radl=on"]
    flags = [*((flag, "") for flag in alone), ("--keyint 32 --open-gop", "--keyint 32")]
    # At 8 bits, or --depth 10 would change nothing.
    clips = {
        name: Clip.open(run.ffmpeg("-i", clip.path, "-pix_fmt", "yuv420p", output=f"{name}-8.y4m"))
        for name, clip in run.clips("camera").items()
    }
    return {"options": _variants(run, clips, "fast", flags)}


def tiles(run: Run) -> Blocks:
    flags = [("--tiles 2x2", "--tiles 1x1"), ("--wpp", "--tiles 1x1")]
    return {"tiles": _variants(run, run.clips("hd"), "realtime", flags, live=True)}


def network(run: Run) -> Blocks:
    alone = ["--temporal-layers 2", "--temporal-layers 3", "--max-slice-bytes 1188", "--loss-recovery 500"]
    return {"network": _variants(run, run.clips("hd"), "realtime", [(flag, "") for flag in alone], live=True)}


def techniques(run: Run) -> Blocks:
    extended = "--profile extended"
    flags = [
        ("--tools dep-quant=off,rdoq=off", "--tools dep-quant=off"),
        ("--tools binary-split=off,ternary-split=off", ""),
        ("--tools shift-alf=on", ""),
        ("--tools single-shift-alf=on", ""),
        (extended, ""),
        *((f"{extended} --tools {tool}=off", extended) for tool in ("asymmetric-split", "skip-1d", "wide-alf")),
        (f"{extended} --tools scans=on", extended),
    ]
    return {"techniques": _variants(run, run.clips("camera"), "medium", flags)}
