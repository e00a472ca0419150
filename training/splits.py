"""Fits the model that prunes the encoder's split search, and writes its weights as Rust.

    cargo build --release --features r266/split-training
    R266_SPLIT_EXAMPLES=examples.bin target/release/r266 encode CLIP -o /dev/null --crf Q    # many clips and Qs
    python training/splits.py examples.bin

The examples come from searches that the current weights steer, so a second round improves on the first.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]

# These match codec/src/encoder/search/{network,splits}.rs.
NODE_INPUTS, SPLIT_INPUTS, SPLITS = 19, 5, 5
INPUTS, HIDDEN, OUTPUTS = NODE_INPUTS + SPLITS * SPLIT_INPUTS, 32, 8
WEIGHTS = Path(__file__).parents[1] / "codec/src/encoder/search/weights.rs"

# Between the Poisson loss (1) and the gamma loss (2), so that small and large gains both count.
TWEEDIE_POWER = 1.4
BATCH = 512


@dataclass
class Examples:
    inputs: Array
    gains: Array

    @property
    def tried(self) -> Array:
        return self.inputs[:, NODE_INPUTS::SPLIT_INPUTS]

    def credit(self) -> Array:
        """What trying each split is worth: little, if another one gains more."""
        best = self.gains.max(axis=1, keepdims=True) + 1e-6
        return np.asarray(self.gains * (0.15 + 0.85 * (self.gains / best) ** 6), dtype=np.float32)

    def with_transposes(self) -> "Examples":
        """Adds each example as it would be in the transposed picture."""
        splits = [0, 2, 1, 4, 3]
        order = list(range(NODE_INPUTS))
        for first, second in (0, 1), (11, 12), (15, 16):
            order[first], order[second] = second, first
        order += [NODE_INPUTS + split * SPLIT_INPUTS + index for split in splits for index in range(SPLIT_INPUTS)]
        return Examples(np.vstack([self.inputs, self.inputs[:, order]]), np.vstack([self.gains, self.gains[:, splits]]))


def with_bias(values: Array) -> Array:
    return np.hstack([values, np.ones((len(values), 1), np.float32)])


def fit(examples: Examples, steps: int) -> tuple[Array, Array]:
    """Adam on the Tweedie loss. Returns both layers, for raw inputs and outputs in log2."""
    rng = np.random.default_rng(0)
    mean, spread = examples.inputs.mean(axis=0), examples.inputs.std(axis=0) + 0.1
    inputs, credit, tried = with_bias((examples.inputs - mean) / spread), examples.credit(), examples.tried
    shapes = (INPUTS + 1, HIDDEN), (HIDDEN + 1, SPLITS)
    layers = [rng.normal(0, 0.1, shape).astype(np.float32) for shape in shapes]
    momentum, power = [np.zeros_like(layer) for layer in layers], [np.zeros_like(layer) for layer in layers]
    for step in range(1, steps + 1):
        batch = rng.integers(len(inputs), size=BATCH)
        hidden = with_bias(np.maximum(inputs[batch] @ layers[0], 0))
        expected = np.exp(np.clip(hidden @ layers[1], -9, 9))
        error = tried[batch] * expected ** (1 - TWEEDIE_POWER) * (expected - credit[batch]) / BATCH
        back = (error @ layers[1].T * (hidden > 0))[:, :HIDDEN]
        rate = 0.004 * (1 - step / steps)
        for index, gradient in enumerate([inputs[batch].T @ back, hidden.T @ error]):
            momentum[index] += 0.1 * (gradient - momentum[index])
            power[index] += max(0.002, 1 / step) * (gradient**2 - power[index])
            layers[index] -= rate * (momentum[index] / (np.sqrt(power[index]) + 1e-8) + 0.03 * layers[index])
    first = layers[0][:-1] / spread[:, None]
    second = np.pad(layers[1] / np.log(2), ((0, 0), (0, OUTPUTS - SPLITS)))
    return np.vstack([first, layers[0][-1] - mean @ first]), second.astype(np.float32)


def report(name: str, examples: Examples, layers: tuple[Array, Array]) -> None:
    """Prints the share of the gain that is kept when only the most promising splits are tried."""
    promise = (with_bias(np.maximum(with_bias(examples.inputs) @ layers[0], 0)) @ layers[1])[:, :SPLITS]
    size = 0.5 * (examples.inputs[:, :1] + examples.inputs[:, 1:2])
    promise, tried = promise - size, examples.tried > 0
    for share in 0.1, 0.2, 0.4:
        chosen = tried & (promise > np.quantile(promise[tried], 1 - share))
        kept = (examples.gains * chosen).max(axis=1).sum() / examples.gains.max(axis=1).sum()
        print(f"{name}: trying {share:.0%} of the splits keeps {kept:.1%} of the gain in {len(tried)} unseen nodes")


def as_rust(name: str, layers: tuple[Array, Array]) -> str:
    def rows(layer: Array) -> str:
        return "".join("        [" + ", ".join(f"{weight:.4f}" for weight in row) + "],\n" for row in layer)

    fields = f"    hidden: [\n{rows(layers[0])}    ],\n    output: [\n{rows(layers[1])}    ],\n"
    return f"\n#[rustfmt::skip]\npub static {name}: Network = Network {{\n{fields}}};\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", type=Path, nargs="+")
    parser.add_argument("--steps", type=int, default=20_000)
    arguments = parser.parse_args()
    records = np.concatenate([np.fromfile(path, np.float32) for path in arguments.examples])
    records = np.random.default_rng(0).permutation(records.reshape(-1, 1 + INPUTS + SPLITS))
    text = "//! Written by `training/splits.py`.\n\n#![allow(clippy::approx_constant)]\n\nuse super::network::Network;\n"
    for name, intra in ("INTRA", 1), ("INTER", 0):
        own = records[records[:, 0] == intra, 1:]
        unseen, seen = (Examples(part[:, :INPUTS], part[:, INPUTS:]) for part in np.split(own, [len(own) // 10]))
        layers = fit(seen.with_transposes(), arguments.steps)
        report(name, unseen, layers)
        text += as_rust(name, layers)
    WEIGHTS.write_text(text)


if __name__ == "__main__":
    main()
