#!/usr/bin/env python3
"""Checks that the codec's modules import one way, in the order that docs/architecture.md gives."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "codec/src"

# A module may use those on earlier lines only.
LAYERS = [
    ["base"],
    ["bitstream", "cabac", "schedule"],
    ["syntax"],
    ["picture", "conformance"],
    ["block", "dsp"],
    ["partition", "intra", "inter", "residual", "filter", "film_grain", "media"],
    ["screen"],
    ["decoder", "encoder"],
    ["api"],
]

# The same for the folders of the encoder.
ENCODER_LAYERS = [
    ["math", "effort_table"],
    ["config"],
    ["repeats"],
    ["plan"],
    ["rate", "gop", "quant", "write"],
    ["lookahead"],
    ["search", "filters", "headers"],
    ["screen"],
    ["frame"],
    ["sequence"],
]
# Decisions and syntax read the plan, and never who made it.
PLANNERS = {"lookahead", "rate", "gop"}
PLAN_READERS = {"screen", "search", "filters", "headers"}

Module = tuple[str, ...]


def public_names(root: str) -> dict[str, str]:
    """The module behind each name that the crate's root passes on."""
    exports = re.findall(r"pub use (\w+)::([^;]+);", root)
    return {name: module for module, names in exports for name in re.findall(r"\w+", names)}


def expand(tree: str) -> Iterator[str]:
    """Each path of a tree such as `a::{b, c::{d, e}}`."""
    if group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        paths = ",".join(group[1] + name.strip() for name in group[2].split(",") if name.strip())
        yield from expand(tree[: group.start()] + paths + tree[group.end() :])
    else:
        yield from tree.split(",")


def used_paths(code: str, module: Module) -> Iterator[Module]:
    """What a module names by way of `crate` or `super`, as paths from the crate's root."""
    code = re.sub(r"//.*", "", code.split("#[cfg(test)]\nmod tests {")[0])
    for tree in re.findall(r"\b(?:crate|super)::(?:\w+::)*(?:\w+|\{[^;]*)", code):
        for names in (path.split("::") for path in expand(tree)):
            start = () if names[0] == "crate" else module[: -names.count("super")]
            yield (*start, *(name for name in names if name not in ("crate", "super")))


def forbidden(own: str, used: set[str], layers: list[list[str]]) -> Iterator[str]:
    ranks = {module: rank for rank, layer in enumerate(layers) for module in layer}
    if own not in ranks:
        yield f"{own} has no layer"
        return
    for other in sorted(used - {own}):
        if ranks.get(other, len(layers)) >= ranks[own] or (own in PLAN_READERS and other in PLANNERS):
            yield f"{own} may not use {other}"


def faults() -> Iterator[str]:
    homes = public_names((SOURCE / "lib.rs").read_text())
    for file in sorted(SOURCE.glob("*/**/*.rs")):
        module = file.relative_to(SOURCE).with_suffix("").parts
        module = module[:-1] if module[-1] == "mod" else module
        paths = [] if module[-1] == "tests" else list(used_paths(file.read_text(), module))
        found = list(forbidden(module[0], {homes.get(path[0], path[0]) for path in paths}, LAYERS))
        if module[0] == "encoder" and len(module) > 1:
            found += forbidden(module[1], {path[1] for path in paths if path[0] == "encoder"}, ENCODER_LAYERS)
        yield from (f"{file}: {fault}" for fault in found)


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
