//! Inter prediction. Narrow blocks put two planes or two blocks in the halves of one vector.

use super::vector::{self, V256};

pub mod blend;
pub mod filter;
pub mod interpolate;
pub mod refine;
pub mod warp;

/// The control of a byte shuffle that picks these 16-bit lanes within each half.
const fn pick(low: [u16; 8], high: [u16; 8]) -> V256 {
    let mut bytes = [0u16; 16];
    let mut lane = 0;
    while lane < 16 {
        bytes[lane] = 0x0100 + 0x0202 * if lane < 8 { low[lane] } else { high[lane - 8] };
        lane += 1;
    }
    // SAFETY: any bits are a valid vector.
    unsafe { std::mem::transmute(bytes) }
}
