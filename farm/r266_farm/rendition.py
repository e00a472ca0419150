"""How the chunks of one rendition get their quality."""

from dataclasses import dataclass

from . import bitrate, captions, quality
from .bitrate import Budget
from .cap import Keeper
from .encode import Encode, Made
from .plan import Part
from .recipe import Order, Recipe
from .request import Job, Rates
from .rounds import Stage, Steps, ask
from .timeline import Timeline


@dataclass
class Coder:
    job: Job
    recipe: Recipe
    rates: Rates
    timeline: Timeline
    # The captions of each picture.
    triplets: list[bytes]
    # The first picture of a chunk that overruns the cap after all attempts.
    overrun: int | None = None

    def code(self, parts: list[Part], share_of_size: float | None) -> Steps[list[Made]]:
        """`share_of_size` is the bitrate that --target-size leaves to this rendition."""
        if self.job.target_vmaf is not None:
            chunks = yield from quality.reach(self.recipe, parts, self.job.target_vmaf, self.job.preset, self.rates)
            return (yield from self.keep_cap(chunks))
        average, orders = share_of_size or self.rates.average, [Order(part) for part in parts]
        if average is not None and (share_of_size or average < self.rates.most):
            seconds = self.timeline.seconds()
            caption_bits = 8 * sum(len(captions.units(triplets)) for triplets in self.triplets)
            budget = Budget(average - caption_bits / seconds, self.rates.most, seconds)
            orders = yield from bitrate.share(self.recipe, parts, budget)
        return (yield from self.encode(Stage.ENCODING, orders))

    def encode(self, stage: Stage, orders: list[Order]) -> Steps[list[Made]]:
        chunks = yield from ask(stage, [Encode(self.recipe, order) for order in orders])
        return (yield from self.keep_cap(chunks))

    def keep_cap(self, chunks: list[Made]) -> Steps[list[Made]]:
        if cap := self.rates.cap():
            chunks, self.overrun = yield from Keeper(cap, self.recipe, self.timeline, self.triplets).keep(chunks)
        return chunks
