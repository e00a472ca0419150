"""Fits the models that prune the encoder's split search, and writes their weights as Rust.

    cargo build --release --features r266/split-training
    training/clips CONFORMANCE_FOLDER clips
    training/examples target/release/r266 clips examples
    python training/splits.py examples

The examples come from searches that the current weights steer, so a second round improves on the first.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]

# These match network.rs in codec/src/encoder/search.
SPLITS, HIDDEN, OUTPUTS = 5, 48, 8
STATE = 1 + 2 * SPLITS
WEIGHTS = Path(__file__).parents[1] / "codec/src/encoder/search/weights"

# Between the Poisson loss (1) and the gamma loss (2), so that small and large gains both count.
TWEEDIE_POWER = 1.4
# Far above this many bits only the order of the gains matters.
SURE_GAIN = 200
BATCH = 512


@dataclass(frozen=True)
class Layout:
    """A model's inputs: those of the node, then some for each split, of which the first says if it is allowed."""

    node_inputs: int
    split_inputs: int
    transposed_pairs: tuple[tuple[int, int], ...]
    transposed_splits: tuple[int, ...]

    @property
    def inputs(self) -> int:
        return self.node_inputs + len(self.transposed_splits) * self.split_inputs


# These match splits.rs and asymmetric.rs there.
EVEN = Layout(22, 5, ((0, 1), (11, 12), (15, 16)), (0, 2, 1, 4, 3))
ASYMMETRIC = Layout(32, 14, (*EVEN.transposed_pairs, (23, 24), (26, 27)), (2, 3, 0, 1))
MODELS = {"intra": EVEN, "inter": EVEN, "asymmetric": ASYMMETRIC}


@dataclass
class Examples:
    """For each node: what each split gained, the bits that it is over its budget, and the model's inputs."""

    layout: Layout
    gains: Array
    bars: Array
    inputs: Array

    def __len__(self) -> int:
        return len(self.bars)

    @property
    def allowed(self) -> Array:
        flags = self.inputs[:, self.layout.node_inputs :: self.layout.split_inputs]
        return np.pad(flags, ((0, 0), (0, SPLITS - flags.shape[1])))

    def state(self, tried: Array) -> tuple[Array, Array]:
        """The model's inputs after some splits were tried, and by how much each split would pass the bar."""
        found = self.gains * tried
        bars = np.maximum(self.bars, found.max(axis=1))[:, None]
        leader = (found == bars) & (found > 0)
        inputs = np.hstack([self.inputs, np.log2(1 + bars), tried, leader], dtype=np.float32)
        return inputs, np.maximum(self.gains - bars, 0)

    def pick(self, rows: NDArray[np.int64]) -> "Examples":
        return Examples(self.layout, self.gains[rows], self.bars[rows], self.inputs[rows])

    def with_transposes(self) -> "Examples":
        """Adds each example as it would be in the transposed picture."""
        layout, order = self.layout, list(range(self.layout.node_inputs))
        for first, second in layout.transposed_pairs:
            order[first], order[second] = second, first
        for split in layout.transposed_splits:
            order += [layout.node_inputs + split * layout.split_inputs + index for index in range(layout.split_inputs)]
        splits = [*layout.transposed_splits, *range(len(layout.transposed_splits), SPLITS)]
        inputs, gains = np.vstack([self.inputs, self.inputs[:, order]]), np.vstack([self.gains, self.gains[:, splits]])
        return Examples(layout, gains, np.tile(self.bars, 2), inputs)


def with_bias(values: Array) -> Array:
    return np.hstack([values, np.ones((len(values), 1), np.float32)])


def promises(inputs: Array, layers: Sequence[Array]) -> Array:
    return np.asarray(with_bias(np.maximum(with_bias(inputs) @ layers[0], 0)) @ layers[1], dtype=np.float32)


def fit(examples: Examples, steps: int) -> tuple[Array, Array]:
    """Adam on the Tweedie loss. Returns both layers, for raw inputs and outputs in log2."""
    rng = np.random.default_rng(0)
    mean = np.append(examples.inputs.mean(axis=0), [2] + [0] * (STATE - 1)).astype(np.float32)
    spread = np.append(examples.inputs.std(axis=0) + 0.1, [1.5] + [0.5] * (STATE - 1)).astype(np.float32)
    shapes = (examples.layout.inputs + STATE + 1, HIDDEN), (HIDDEN + 1, SPLITS)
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
    for needed in 2, 1, 0, -1, -2:
        tried = 0 * examples.gains
        for _ in range(SPLITS):
            promise = promises(examples.state(tried)[0], layers)[:, :SPLITS] - size - 99 * (tried >= examples.allowed)
            tried += (promise == promise.max(axis=1, keepdims=True)) & (promise > needed)
        missed, whole = (examples.state(splits)[1].max(axis=1).sum() for splits in (tried, 0 * tried))
        share = tried.sum() / examples.allowed.sum()
        print(f"{name}: {share:.0%} of the splits keep {1 - missed / whole:.1%} of the gain in {len(examples)} nodes")


def as_rust(layers: tuple[Array, Array]) -> str:
    def rows(layer: Array) -> str:
        return "".join("        [" + ", ".join(f"{weight:.3f}" for weight in row) + "],\n" for row in layer)

    inputs, bar, tried, leader, bias = np.split(layers[0], np.cumsum([len(layers[0]) - STATE - 1, 1, SPLITS, SPLITS]))
    parts = {"bar": bar, "tried": tried, "leader": leader, "output": layers[1]}
    fields = f"    inputs: &[\n{rows(np.vstack([inputs, bias]))}    ],\n"
    fields += "".join(f"    {field}: [\n{rows(layer)}    ],\n" for field, layer in parts.items())
    title = "//! Written by `training/splits.py`.\n\nuse super::Network;\n"
    return f"{title}\n#[rustfmt::skip]\npub static NETWORK: Network = Network {{\n{fields}}};\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("examples", type=Path, help="the folder that training/examples has filled")
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--steps", type=int, default=20_000)
    arguments = parser.parse_args()
    for name in arguments.models:
        records = np.fromfile(arguments.examples / name, np.float32).reshape(-1, SPLITS + 1 + MODELS[name].inputs)
        parts = np.split(np.random.default_rng(0).permutation(records), [len(records) // 10])
        unseen, seen = (Examples(MODELS[name], it[:, :SPLITS], it[:, SPLITS], it[:, SPLITS + 1 :]) for it in parts)
        layers = fit(seen.with_transposes(), arguments.steps)
        report(name, unseen, layers)
        (WEIGHTS / f"{name}.rs").write_text(as_rust(layers))


if __name__ == "__main__":
    main()
