"""The section that says which --crf gives the quality of a peer's setting."""

import math
from statistics import median

from measure import Point
from scipy.interpolate import PchipInterpolator

from sections.compression import full_size_contest, title
from sections.pages import Blocks, block, table
from sections.run import Run

OURS = "r266:medium"
# Within the qualities that are measured, and with each peer's default among them.
SETTINGS = {"x265:medium": (22, 24, 26, 28, 30), "svt-av1:6": (30, 35, 42, 50)}


def _interpolate(curve: list[Point], known: str, wanted: str, value: float) -> float:
    """NaN outside the curve."""
    points = sorted((point[known], point[wanted]) for point in curve)
    return float(PchipInterpolator(*zip(*points, strict=True), extrapolate=False)(value))


def crf(run: Run) -> Blocks:
    contest = full_size_contest(run)
    clips, curves = contest.clips, contest.results["vmaf"]

    def row(peer: str, setting: int) -> list[str]:
        scores = {clip: _interpolate(curves[peer][clip], "level", "vmaf", setting) for clip in clips}
        matches = [_interpolate(curves[OURS][clip], "vmaf", "level", score) for clip, score in scores.items()]
        found = [match for match in matches if not math.isnan(match)]
        part = f", on {len(found)} of {len(clips)} clips" * (len(found) < len(clips))
        ours = [f"**{median(found):.0f}**", f"{min(found):.0f} to {max(found):.0f}{part}"] if found else ["None", ""]
        return [f"{title(peer)}, CRF {setting}", f"{median(scores.values()):.0f}", *ours]

    rows = [row(peer, setting) for peer, settings in SETTINGS.items() for setting in settings]
    head = ["If you used", "Its VMAF", "Use `--crf`", "Range over the clips"]
    return {"crf": block(table(head, rows), run.source_note(clips))}
