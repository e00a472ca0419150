"""Carries the HRD's buffer and clock from chunk to chunk. Each chunk was timed as if the stream began with it."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

START_CODE = b"\0\0\1"
PREFIX_SEI, FILLER = 23, 25
BUFFERING_PERIOD, PICTURE_TIMING = 0, 1
DELAY_CLOCK = 90000
# Where r266 writes the initial delay and its offset, in bits, unless the stream has sub-layers.
INITIAL_DELAY_PLACE = 48
# What stands before each NAL unit: its length in MP4, and as many bytes of start code outside.
LENGTH_BYTES = 4


@dataclass(frozen=True)
class Schedule:
    bit_rate: int
    is_constant: bool
    picture_seconds: Fraction


def unescape(unit: bytes) -> bytes:
    return unit.replace(b"\0\0\3", b"\0\0")


def escape(unit: bytes) -> bytes:
    return re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", unit)


class Message:
    """An SEI NAL unit with one short message, whose payload is read and written by the places of its bits."""

    def __init__(self, unit: bytes) -> None:
        plain = unescape(unit)
        self.start, self.bits = plain[:4], "".join(f"{byte:08b}" for byte in plain[4:])

    def get(self, place: int, length: int) -> int:
        return int(self.bits[place : place + length], 2)

    def put(self, place: int, length: int, value: int) -> None:
        self.bits = f"{self.bits[:place]}{value % 2**length:0{length}b}{self.bits[place + length :]}"

    def unit(self) -> bytes:
        return escape(self.start + int(self.bits, 2).to_bytes(len(self.bits) // 8, "big"))


class Clock:
    """Retimes the pictures of all chunks, in coding order."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.fullness: Fraction | None = None
        self.size = Fraction(0)
        self.since_period = 0
        self.has_underflowed = False

    def retime_period(self, unit: bytes) -> bytes:
        message = Message(unit)
        place = INITIAL_DELAY_PLACE + (2 if message.get(INITIAL_DELAY_PLACE - 4, 3) else 0)
        units = Fraction(self.schedule.bit_rate, DELAY_CLOCK)
        whole = message.get(place, 32) + message.get(place + 32, 32)
        if self.fullness is None:
            self.fullness, self.size = message.get(place, 32) * units, whole * units
        delay = max(math.ceil(self.fullness / units), 1)
        message.put(place, 32, delay)
        message.put(place + 32, 32, whole - delay)
        return message.unit()

    def retime_picture(self, unit: bytes) -> bytes:
        message = Message(unit)
        sublayer_flags = message.bits.rindex("1", 0, len(message.bits) - 8) - 40 if unescape(unit)[3] > 5 else 0
        ticks = message.get(32 + sublayer_flags, 8) + 1
        message.put(0, 24, max(self.since_period * ticks, 1) - 1)
        return message.unit()

    def retime(self, picture: bytes, other_bytes: int) -> bytes:
        """`other_bytes` are those of parameter sets that a reader puts before it."""
        units = [unit.rstrip(b"\0") for unit in picture.split(START_CODE)[1:]]
        units = [unit for unit in units if unit[1] >> 3 != FILLER]
        kinds = [unit[2] if unit[1] >> 3 == PREFIX_SEI else None for unit in units]
        place = kinds.index(PICTURE_TIMING)
        units[place] = self.retime_picture(units[place])
        if BUFFERING_PERIOD in kinds:
            units[kinds.index(BUFFERING_PERIOD)] = self.retime_period(units[kinds.index(BUFFERING_PERIOD)])
            self.since_period = 0
        self.since_period += 1
        return self.pass_buffer(units, other_bytes)

    def pass_buffer(self, units: list[bytes], other_bytes: int) -> bytes:
        assert self.fullness is not None
        self.fullness -= 8 * (other_bytes + sum(LENGTH_BYTES + len(unit) for unit in units))
        self.has_underflowed |= self.fullness < 0
        self.fullness += self.schedule.bit_rate * self.schedule.picture_seconds
        if self.schedule.is_constant and self.fullness > self.size:
            count = max(math.ceil((self.fullness - self.size) / 8) - LENGTH_BYTES - 3, 0)
            units.append(bytes([0, FILLER << 3 | units[-1][1] & 7]) + b"\xff" * count + b"\x80")
            self.fullness -= 8 * (LENGTH_BYTES + len(units[-1]))
        self.fullness = min(self.fullness, self.size)
        return b"".join(b"\0" + START_CODE + unit for unit in units)
