"""Puts A/53 closed captions into coded pictures."""

from .hrd import PREFIX_SEI, START_CODE, escape

T35 = 4
PREFIX = b"\xb5\x00\x31GA94\x03"
PROCESS_CAPTIONS, MOST_TRIPLETS = 0x40, 31
# The NAL unit types of slices go up to this one. A picture header comes before them.
LAST_SLICE_TYPE, PICTURE_HEADER = 11, 19


def units(triplets: bytes, temporal_id_plus1: int = 1) -> bytes:
    """The SEI NAL units for the captions of one picture."""
    result = b""
    for start in range(0, len(triplets) - 2, 3 * MOST_TRIPLETS):
        part = triplets[start : min(start + 3 * MOST_TRIPLETS, len(triplets) // 3 * 3)]
        payload = PREFIX + bytes([PROCESS_CAPTIONS | len(part) // 3, 0xFF]) + part + b"\xff"
        header = bytes([0, PREFIX_SEI << 3 | temporal_id_plus1, T35, len(payload)])
        result += START_CODE + escape(header + payload + b"\x80")
    return result


def insert(picture: bytes, triplets: bytes) -> bytes:
    """They go last among what precedes the slices, since the HRD's messages must be first."""
    at = picture.index(START_CODE)
    while (kind := picture[at + 4] >> 3) > LAST_SLICE_TYPE and kind != PICTURE_HEADER:
        at = picture.index(START_CODE, at + len(START_CODE))
    return picture[:at] + units(triplets, picture[at + 4] & 7) + picture[at:]
