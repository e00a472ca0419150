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
RANKS = {module: rank for rank, layer in enumerate(LAYERS) for module in layer}


def public_names(root: str) -> dict[str, str]:
    """The module behind each name that the crate's root passes on."""
    exports = re.findall(r"pub use (\w+)::([^;]+);", root)
    return {name: module for module, names in exports for name in re.findall(r"\w+", names)}


def names_from_root(code: str, depth: int) -> Iterator[str]:
    """The first name of each path that starts at the crate's root, in a module that lies `depth` below it."""
    code = re.sub(r"//.*", "", code.split("#[cfg(test)]\nmod tests {")[0])
    for path in re.finditer(rf"(?:\bcrate::|(?<!:)\b(?:super::){{{depth}}})(\w+|\{{[^;]*)", code):
        flat = path[1].removeprefix("{")
        while (flatter := re.sub(r"\{[^{}]*\}", "", flat)) != flat:
            flat = flatter
        yield from re.findall(r"(?:^|,)\s*(\w+)", flat)


def faults() -> Iterator[str]:
    homes = public_names((SOURCE / "lib.rs").read_text())
    for path in sorted(SOURCE.glob("*/**/*.rs")):
        parts = path.relative_to(SOURCE).parts
        if parts[0] not in RANKS:
            yield f"{path}: {parts[0]} has no layer"
        elif path.name != "tests.rs":
            depth = len(parts) - (path.name == "mod.rs")
            used = {homes.get(name, name) for name in names_from_root(path.read_text(), depth)} - {parts[0]}
            for module in sorted(used):
                if RANKS.get(module, len(LAYERS)) >= RANKS[parts[0]]:
                    yield f"{path}: {parts[0]} may not use {module}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
