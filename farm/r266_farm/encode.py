"""The task that encodes one chunk, checks it and stores it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from . import FarmError, chunk, vmaf
from .chunk import Chunk
from .command import R266
from .recipe import PPS, SPS, START_CODE, Order, nal_type, split_units
from .tasks import Encoded, Task


class Made(NamedTuple):
    """A chunk that is in the work folder."""

    order: Order
    header: Chunk
    scores: vmaf.Scores | None


def check(encoded: Encoded, length: int, threads: int) -> list[dict[str, Any]]:
    """Decodes a chunk against the encoder's hash of each picture, also for its score, and lists the pictures."""
    stream, r266 = encoded.stream, R266()
    command = ["decode", "-", "--quiet", "--check-hash", f"--threads={threads}"]
    if encoded.reference:
        r266.run([*command, "-o", "-"], [stream], encoded.reference.read_decoded)
    else:
        r266.run(command, [stream])
    listing: list[dict[str, Any]] = json.loads(r266.run(["info", "-", "--json"], [stream]))["pictures"]
    encoded.r266.cpu_seconds += r266.cpu_seconds
    if len(listing) != length or {picture["output_index"] for picture in listing} != set(range(length)):
        raise FarmError(f"it does not show each of its {length} pictures once")
    return listing


@dataclass(frozen=True)
class Encode(Task[Made]):
    def score_path(self) -> Path:
        return self.recipe.path(self.order).with_suffix(".score")

    def stored(self) -> Made | None:
        found, scores = chunk.load(self.recipe.path(self.order)), chunk.load_json(self.score_path())
        if not found or (self.recipe.is_scored and not scores):
            return None
        return Made(self.order, found[0], vmaf.Scores(*scores) if self.recipe.is_scored else None)

    def arguments(self, scratch: Path) -> list[str]:
        # A chunk's own bitrate stands in for the job's quality.
        has_bitrate = self.order.value("bitrate") is not None
        common = [it for it in self.recipe.arguments() if not (has_bitrate and it.startswith("--crf="))]
        if not self.order.statistics:
            return [*common, *self.order.options]
        scratch.write_text(self.order.statistics)
        return [*common, *self.order.options, "--pass=2", f"--stats={scratch}"]

    def reference(self) -> vmaf.Reference | None:
        return vmaf.Reference(self.recipe.video, self.order.part.length) if self.recipe.is_scored else None

    def finish(self, encoded: Encoded) -> Made:
        recipe, part, stream = self.recipe, self.order.part, encoded.stream
        try:
            listing = check(encoded, part.length, recipe.threads)
        except FarmError as error:
            raise FarmError(f"the chunk from picture {part.first} fails its check: {error}") from None

        parameter_sets, pictures = set(), []
        for picture in listing:
            units = split_units(stream[picture["offset"] : picture["offset"] + picture["bytes"]])
            parameter_sets |= {unit.hex() for unit in units if nal_type(unit) in (SPS, PPS)}
            pictures.append(b"".join(START_CODE + unit for unit in units if recipe.keeps(unit)))
        header = Chunk(
            parameter_sets=sorted(parameter_sets),
            sizes=[len(picture) for picture in pictures],
            places=[picture["output_index"] for picture in listing],
            keyframes=[picture["keyframe"] for picture in listing],
            warnings=encoded.r266.warnings,
            cpu_seconds=encoded.r266.cpu_seconds,
        )
        scores = None
        if encoded.reference:
            scores = encoded.reference.score(encoded.scratch)
            chunk.save_json(self.score_path(), scores)
        chunk.save(recipe.path(self.order), header, b"".join(pictures))
        return Made(self.order, header, scores)


class EncodeIfItFits(Encode):
    """It has no result if the chunk overruns its buffer even at the lowest quality."""

    def excuses(self, error: FarmError) -> bool:
        return "overran --vbv-maxrate" in str(error)
