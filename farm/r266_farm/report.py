"""The file of --report."""

import json
from pathlib import Path

from .encode import Made
from .output import Output, Programme
from .recipe import Recipe
from .rounds import Rounds, Stage

VERSION = 1


def is_reused(rounds: Rounds, recipe: Recipe, made: Made) -> bool:
    return not any(recipe.path(made.order) in spent for spent in rounds.spent.values())


def reused(rounds: Rounds, programme: Programme) -> list[bool]:
    """For each chunk, whether it was found stored in all renditions."""
    return [
        all(is_reused(rounds, recipe, made) for recipe, made in zip(programme.recipes, alike, strict=True))
        for alike in zip(*programme.chunks, strict=True)
    ]


def stage_seconds(rounds: Rounds, programme: Programme) -> dict[str, float]:
    def spent(*stages: Stage) -> dict[Path, float]:
        return {path: seconds for stage in stages for path, seconds in rounds.spent[stage].items()}

    pairs = zip(programme.recipes, programme.chunks, strict=True)
    kept = {recipe.path(made.order) for recipe, chunks in pairs for made in chunks}
    encodes = spent(Stage.ENCODING, Stage.CORRECTING, Stage.KEEPING_THE_CAP)
    return {
        "first_pass": sum(spent(Stage.MEASURING, Stage.PROBING).values()),
        "replaced_chunks": sum(seconds for path, seconds in encodes.items() if path not in kept),
    }


def write(path: Path, output: Output, programme: Programme, rounds: Rounds, seconds: dict[str, float]) -> None:
    ticks_per_second, times = programme.timeline
    chunks = [
        {
            "first": alike[0].order.part.first,
            "pictures": alike[0].order.part.length,
            "cpu_seconds": sum(made.header.cpu_seconds for made in alike),
            "reused": is_old,
        }
        for alike, is_old in zip(zip(*programme.chunks, strict=True), reused(rounds, programme), strict=True)
    ]
    renditions = [
        {
            "width": recipe.video.width,
            "height": recipe.video.height,
            "bytes": sum(sum(made.header.sizes) for made in own),
            **output.describe(place),
        }
        for place, (recipe, own) in enumerate(zip(programme.recipes, programme.chunks, strict=True))
    ]
    shots = [
        {
            "rendition": place,
            "first": made.order.part.first,
            "pictures": made.order.part.length,
            "start_seconds": (times[made.order.part.first] - times[0]) / ticks_per_second,
            "crf": made.order.value("crf"),
            "bytes": sum(made.header.sizes),
            "vmaf": round(made.scores.mean, 3),
        }
        for place, own in enumerate(programme.chunks)
        for made in own
        if made.scores
    ]
    stages = {**seconds, **stage_seconds(rounds, programme), "scan": programme.scan.cpu_seconds}
    report = {"version": VERSION, "cpu_seconds": stages, "chunks": chunks, "renditions": renditions, "shots": shots}
    path.write_text(json.dumps(report, indent=1) + "\n")
