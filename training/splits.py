"""Fits the model that prunes the encoder's split search, and writes its weights as Rust.

    cargo build --release --features r266/split-training
    training/clips CONFORMANCE_FOLDER clips
    training/examples target/release/r266 clips examples.bin
    python training/splits.py examples.bin

The examples come from searches that the current weights steer, so a second round improves on the first.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]

# These match codec/src/encoder/search/network.rs.
NODE_INPUTS, SPLIT_INPUTS, SPLITS = 22, 5, 5
INPUTS, HIDDEN, OUTPUTS = NODE_INPUTS + SPLITS * SPLIT_INPUTS, 48, 8
STATE = 1 + 2 * SPLITS
WEIGHTS = Path(__file__).parents[1] / "codec/src/encoder/search/weights.rs"

# Between the Poisson loss (1) and the gamma loss (2), so that small and large gains both count.
TWEEDIE_POWER = 1.4
# Far above this many bits only the order of the gains matters.
SURE_GAIN = 200
BATCH = 512


@dataclass
class Examples:
    """For each node: the bits that it is over its budget, the model's inputs, and what each split gained."""

    bars: Array
    inputs: Array
    gains: Array

    def __len__(self) -> int:
        return len(self.bars)

    @property
    def allowed(self) -> Array:
        return self.inputs[:, NODE_INPUTS::SPLIT_INPUTS]

    def state(self, tried: Array) -> tuple[Array, Array]:
        """The model's inputs after some splits were tried, and by how much each split would pass the bar."""
        found = self.gains * tried
        bars = np.maximum(self.bars, found.max(axis=1))[:, None]
        leader = (found == bars) & (found > 0)
        inputs = np.hstack([self.inputs, np.log2(1 + bars), tried, leader], dtype=np.float32)
        return inputs, np.maximum(self.gains - bars, 0)

    def pick(self, rows: NDArray[np.int64]) -> "Examples":
        return Examples(self.bars[rows], self.inputs[rows], self.gains[rows])

    def with_transposes(self) -> "Examples":
        """Adds each example as it would be in the transposed picture."""
        splits = [0, 2, 1, 4, 3]
        order = list(range(NODE_INPUTS))
        for first, second in (0, 1), (11, 12), (15, 16):
            order[first], order[second] = second, first
        order += [NODE_INPUTS + split * SPLIT_INPUTS + index for split in splits for index in range(SPLIT_INPUTS)]
        inputs, gains = np.vstack([self.inputs, self.inputs[:, order]]), np.vstack([self.gains, self.gains[:, splits]])
        return Examples(np.tile(self.bars, 2), inputs, gains)


def with_bias(values: Array) -> Array:
    return np.hstack([values, np.ones((len(values), 1), np.float32)])


def promises(inputs: Array, layers: Sequence[Array]) -> Array:
    return np.asarray(with_bias(np.maximum(with_bias(inputs) @ layers[0], 0)) @ layers[1], dtype=np.float32)


def fit(examples: Examples, steps: int) -> tuple[Array, Array]:
    """Adam on the Tweedie loss. Returns both layers, for raw inputs and outputs in log2."""
    rng = np.random.default_rng(0)
    mean = np.append(examples.inputs.mean(axis=0), [2] + [0] * (STATE - 1)).astype(np.float32)
    spread = np.append(examples.inputs.std(axis=0) + 0.1, [1.5] + [0.5] * (STATE - 1)).astype(np.float32)
    shapes = (INPUTS + STATE + 1, HIDDEN), (HIDDEN + 1, SPLITS)
    layers = [rng.normal(0, 0.1, shape).astype(np.float32) for shape in shapes]
    momentum, power = [np.zeros_like(layer) for layer in layers], [np.zeros_like(layer) for layer in layers]
    for step in range(1, steps + 1):
        batch = examples.pick(rng.integers(len(examples), size=BATCH))
        # The search tries splits roughly in the order of their promise.
        order = promises((batch.state(0 * batch.gains)[0] - mean) / spread, layers) + 99 * batch.allowed
        ranks = np.argsort(np.argsort(rng.normal(0, 0.3, order.shape) - order))
        counts = (rng.random(BATCH) ** 1.5 * batch.allowed.sum(axis=1)).astype(int)
        tried = (ranks < counts[:, None]).astype(np.float32)
        raw, excess = batch.state(tried)
        excess = SURE_GAIN * np.log1p(excess / SURE_GAIN)
        inputs = with_bias((raw - mean) / spread)
        hidden = with_bias(np.maximum(inputs @ layers[0], 0))
        expected = np.exp(np.clip(hidden @ layers[1], -12, 12))
        error = (batch.allowed - tried) * expected ** (1 - TWEEDIE_POWER) * (expected - excess) / BATCH
        back = (error @ layers[1].T * (hidden > 0))[:, :HIDDEN]
        rate = 0.004 * (1 - step / steps)
        for index, gradient in enumerate([inputs.T @ back, hidden.T @ error]):
            momentum[index] += 0.1 * (gradient - momentum[index])
            power[index] += max(0.002, 1 / step) * (gradient**2 - power[index])
            layers[index] -= rate * (momentum[index] / (np.sqrt(power[index]) + 1e-8) + 0.03 * layers[index])
    first = layers[0][:-1] / spread[:, None]
    second = np.pad(layers[1] / np.log(2), ((0, 0), (0, OUTPUTS - SPLITS)))
    return np.vstack([first, layers[0][-1] - mean @ first]), second.astype(np.float32)


def report(name: str, examples: Examples, layers: tuple[Array, Array]) -> None:
    """Replays the search at several thresholds, and prints the share of the splits tried and of the gain kept."""
    size = 0.5 * (examples.inputs[:, :1] + examples.inputs[:, 1:2] - 9)
    for needed in 2, 0, -2:
        tried = 0 * examples.gains
        for _ in range(SPLITS):
            promise = promises(examples.state(tried)[0], layers)[:, :SPLITS] - size - 99 * (tried >= examples.allowed)
            tried += (promise == promise.max(axis=1, keepdims=True)) & (promise > needed)
        missed, whole = (examples.state(splits)[1].max(axis=1).sum() for splits in (tried, 0 * tried))
        share = tried.sum() / examples.allowed.sum()
        print(f"{name}: {share:.0%} of the splits keep {1 - missed / whole:.1%} of the gain in {len(examples)} nodes")


def as_rust(name: str, layers: tuple[Array, Array]) -> str:
    def rows(layer: Array) -> str:
        return "".join("        [" + ", ".join(f"{weight:.3f}" for weight in row) + "],\n" for row in layer)

    inputs, bar, tried, leader, bias = np.split(layers[0], np.cumsum([INPUTS, 1, SPLITS, SPLITS]))
    parts = {"inputs": np.vstack([inputs, bias]), "bar": bar, "tried": tried, "leader": leader, "output": layers[1]}
    fields = "".join(f"    {field}: [\n{rows(layer)}    ],\n" for field, layer in parts.items())
    return f"\n#[rustfmt::skip]\npub static {name}: Network = Network {{\n{fields}}};\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", type=Path, nargs="+")
    parser.add_argument("--steps", type=int, default=20_000)
    arguments = parser.parse_args()
    records = np.concatenate([np.fromfile(path, np.float32) for path in arguments.examples])
    records = np.random.default_rng(0).permutation(records.reshape(-1, 2 + INPUTS + SPLITS))
    text = (
        "//! Written by `training/splits.py`.\n\n#![allow(clippy::approx_constant)]\n\nuse super::network::Network;\n"
    )
    for name, intra in ("INTRA", 1), ("INTER", 0):
        own = records[records[:, 0] == intra, 1:]
        parts = np.split(own, [len(own) // 10])
        unseen, seen = (Examples(part[:, 0], part[:, 1:-SPLITS], part[:, -SPLITS:]) for part in parts)
        layers = fit(seen.with_transposes(), arguments.steps)
        report(name, unseen, layers)
        text += as_rust(name, layers)
    WEIGHTS.write_text(text)


if __name__ == "__main__":
    main()
