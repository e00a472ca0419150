//! Bits, NAL units, framing and access units.
