"""Tables and plots of encoders against an anchor."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import quality
from encoders import Tuning
from measure import Point

Curves = dict[str, list[Point]]
"""One encoder's points, by clip."""

Results = dict[str, Curves]
"""By encoder."""


@dataclass(frozen=True)
class Metric:
    title: str
    unit: str = " %"
    at_equal_size: bool = False
    higher_is_better: bool = False


METRICS = {
    "psnr": Metric("BD-rate by PSNR"),
    "psnr-y": Metric("BD-rate by luma PSNR"),
    "xpsnr": Metric("BD-rate by XPSNR"),
    "vmaf": Metric("BD-rate by VMAF"),
    "vmaf-neg": Metric("BD-rate by VMAF's NEG model"),
    "ssim": Metric("BD-rate by luma SSIM"),
    "worst-block": Metric("PSNR of the worst 16x16 block at equal size", " dB", True, higher_is_better=True),
    "cambi": Metric("CAMBI at equal size", "", True),
}


@dataclass(frozen=True)
class Comparison:
    gap: float
    """BD-rate, or the score less the anchor's; NaN if the curves do not overlap."""
    score: float | None = None


def compare(anchor: Curves, test: Curves, metric: str) -> dict[str, Comparison]:
    figures = {}
    for clip, points in test.items():
        curves = [[(point[metric], point["bytes"]) for point in curve] for curve in (anchor[clip], points)]
        if METRICS[metric].at_equal_size:
            theirs, ours = quality.at_equal_size(*curves)
            figures[clip] = Comparison(ours - theirs, ours)
        else:
            figures[clip] = Comparison(quality.bd_rate(*curves) if len(points) >= 4 else quality.rate_gap(*curves))
    return figures


def time_ratio(anchor: Curves, test: Curves) -> float:
    ours, theirs = (mean(point["seconds"] for points in side.values() for point in points) for side in (test, anchor))
    return ours / theirs


def _column(figures: dict[str, Comparison], metric: Metric) -> list[str]:
    """A cell for each clip, then the mean and the worst clip."""

    def cell(gap: float, score: float | None = None) -> str:
        if math.isnan(gap):
            return "no overlap"
        return f"{gap:+.2f}{metric.unit}" + ("" if score is None else f" ({score:.2f})")

    cells = [cell(figure.gap, figure.score) for figure in figures.values()]
    gaps = {clip: figure.gap for clip, figure in figures.items() if not math.isnan(figure.gap)}
    if not gaps:
        return [*cells, "no overlap", "no overlap"]
    worst = (min if metric.higher_is_better else max)(gaps, key=gaps.__getitem__)
    part = f", over {len(gaps)} of {len(figures)} clips" * (len(gaps) < len(figures))
    return [*cells, cell(mean(gaps.values())) + part, f"{cell(gaps[worst])}, {worst}{part}"]


def _print_markdown(columns: list[list[str]]) -> None:
    def row(cells: Iterable[str]) -> str:
        return "| " + " | ".join(map(str.ljust, cells, widths)) + " |"

    widths = [max(map(len, column)) for column in columns]
    head, *rows = map(row, zip(*columns, strict=True))
    print(head, row("-" * width for width in widths), *rows, "", sep="\n")


def print_tables(results: Results, anchor: str, tuning: Tuning, metrics: list[str]) -> None:
    """A table for each metric. The first ends with the CPU time."""
    reference = results[anchor]
    for name in metrics:
        metric, timed = METRICS[name], name == metrics[0]
        better = "higher" if metric.higher_is_better else "lower"
        own = ", own score in brackets" * metric.at_equal_size
        tuned = "tuned for PSNR" if tuning == "psnr" else "default tuning"
        print(f"{metric.title}, {tuned}, against {anchor} ({better} is better{own})\n")
        columns = [["Clip", *reference, "**Mean**", "**Worst**", *["CPU time"] * timed]]
        for encoder, curves in results.items():
            if encoder != anchor:
                cached = any("cached" in points[0] for side in (curves, reference) for points in side.values())
                time = f"{time_ratio(reference, curves):.2f}x" + ", not of one run" * cached
                columns.append([encoder, *_column(compare(reference, curves, name), metric), *[time] * timed])
        _print_markdown(columns)


def plot(results: Results, anchor: str, metric: str, path: Path) -> None:
    from matplotlib.figure import Figure

    families: dict[str, list[tuple[float, float, str]]] = {}
    for name, clips in results.items():
        family, _, preset = name.partition(":")
        gain = mean(figure.gap for figure in compare(results[anchor], clips, metric).values())
        point = (time_ratio(results[anchor], clips), gain, preset)
        families.setdefault(family, []).append(point)
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.add_subplot(xscale="log")
    for family, points in families.items():
        times, gains, _ = zip(*sorted(points), strict=True)
        (line,) = axes.plot(times, gains, "o-", label=family, linewidth=3 if family == "r266" else 1.2)
        for time, gain, preset in points:
            axes.annotate(preset, (time, gain), (5, 5), textcoords="offset points", fontsize=8, color=line.get_color())
    ticks = [0.25, 0.5, 1, 2, 4, 8, 16]
    axes.set_xticks(ticks, [f"{tick}x" for tick in ticks])
    axes.minorticks_off()
    axes.margins(x=0.1)
    axes.set_xlabel(f"CPU time against {anchor.replace(':', ' ')}")
    axes.set_ylabel(f"{METRICS[metric].title} ({METRICS[metric].unit.strip() or 'difference'})")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)
