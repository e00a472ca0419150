"""Meets --target-size. The chunks share a bitrate, and the largest are coded again if the output then misses it."""

from . import FarmError, ladder
from .bitrate import whole_kilobits
from .encode import Made
from .output import Output, Programme
from .recipe import Order
from .rendition import Coder
from .rounds import Rounds, Stage
from .tracks import INDEX_BYTES

# As shares of the target, which is also a limit.
LEAST, AIM = 0.98, 0.99
CORRECTIONS = 4
# The chunks that make up for a miss have so many times its size, so that their quality hardly changes.
SPREAD = 8
# A chunk that takes less than this share of its bitrate has no use for more.
SATED = 0.5


def bitrates(target: int, output: Output, coders: list[Coder]) -> list[float]:
    """Of each rendition."""
    timeline, top = coders[0].timeline, coders[0].recipe.video
    others = output.other_bytes(timeline.seconds()) + INDEX_BYTES * len(timeline.times) * len(coders)
    if others >= AIM * target:
        raise FarmError(
            f"--target-size leaves no room for video: the other tracks and the index take {others:.0f} bytes"
        )
    shares = [ladder.rate_share(coder.recipe.video, top) for coder in coders]
    return [8 * (AIM * target - others) / timeline.seconds() * share / sum(shares) for share in shares]


def corrected(coders: list[Coder], chunks: list[list[Made]], excess: float) -> list[list[Order]]:
    """Orders that take so many bytes less."""
    orders = [[made.order for made in own] for own in chunks]
    candidates = []
    for rendition, own in enumerate(chunks):
        for place, made in enumerate(own):
            kilobits = made.order.value("bitrate") or 0
            most = made.order.value("vbv-maxrate") or coders[rendition].rates.most / 1000
            size = sum(made.header.sizes)
            bytes_a_kilobit = 125 * made.order.part.length / float(coders[rendition].recipe.video.rate)
            can_grow = 0 < kilobits < most and size >= SATED * kilobits * bytes_a_kilobit
            if kilobits > 1 if excess > 0 else can_grow:
                candidates.append((size, rendition, place, kilobits, most, bytes_a_kilobit))
    chosen, total = [], 0
    for candidate in sorted(candidates, reverse=True):
        if total < SPREAD * abs(excess):
            chosen.append(candidate)
            total += candidate[0]
    for size, rendition, place, kilobits, most, bytes_a_kilobit in chosen:
        order = orders[rendition][place]
        wanted = whole_kilobits(min(kilobits - excess * size / total / bytes_a_kilobit, most))
        options = [f"--bitrate={wanted}" if it.startswith("--bitrate=") else it for it in order.options]
        orders[rendition][place] = order._replace(options=options)
        # The next makes up for the rounding.
        excess, total = excess - (kilobits - wanted) * bytes_a_kilobit, total - size
    return orders


def stage(
    target: int, output: Output, programme: Programme, coders: list[Coder], rounds: Rounds
) -> tuple[Programme, int]:
    """Leaves the attempt that is nearest below the target in `output`. Also gives its size."""
    attempts = [(output.stage(programme), programme, [coder.overrun for coder in coders])]
    while not LEAST * target <= attempts[-1][0] <= target and len(attempts) <= CORRECTIONS:
        orders = corrected(coders, programme.chunks, attempts[-1][0] - AIM * target)
        if orders == [[made.order for made in own] for own in programme.chunks]:
            break
        chunks = rounds.run([coder.encode(Stage.CORRECTING, own) for coder, own in zip(coders, orders, strict=True)])
        programme = programme._replace(chunks=chunks)
        attempts.append((output.stage(programme), programme, [coder.overrun for coder in coders]))
    size, best, overruns = min(attempts, key=lambda attempt: (attempt[0] > target, abs(attempt[0] - target)))
    if best is not programme:
        output.stage(best)
    for coder, overrun in zip(coders, overruns, strict=True):
        coder.overrun = overrun
    return best, size
