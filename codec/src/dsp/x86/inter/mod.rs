//! AVX2 inter prediction. Narrow blocks put two planes or two blocks in the halves of one vector.

use std::arch::x86_64::*;

use super::vector::*;

pub mod blend;
pub mod interpolate;
pub mod refine;
pub mod warp;

mod filter;

/// Eight 16-bit cells from each of two places.
///
/// # Safety
/// Those cells must be readable.
#[inline(always)]
unsafe fn load_halves<T>(low: *const T, high: *const T) -> V256 {
    // SAFETY: the caller's promise.
    unsafe { _mm256_loadu2_m128i(high.cast(), low.cast()) }
}

#[inline(always)]
fn halves(vector: V256) -> [V128; 2] {
    // SAFETY: only AVX2 kernels call this.
    unsafe { [_mm256_castsi256_si128(vector), _mm256_extracti128_si256::<1>(vector)] }
}

/// Stores the first `WIDTH` 16-bit cells: 2, 4 or 8.
///
/// # Safety
/// Those cells must be writable.
#[inline(always)]
unsafe fn store_first<const WIDTH: usize, T>(cells: V128, to: *mut T) {
    // SAFETY: the caller's promise.
    unsafe {
        match WIDTH {
            2 => _mm_storeu_si32(to.cast(), cells),
            4 => _mm_storel_epi64(to.cast(), cells),
            _ => cells.store(to),
        }
    }
}

/// The control of a byte shuffle that picks these 16-bit lanes within each half.
const fn pick(low: [u16; 8], high: [u16; 8]) -> V256 {
    let (mut bytes, mut lane) = ([0u16; 16], 0);
    while lane < 16 {
        bytes[lane] = 0x0100 + 0x0202 * if lane < 8 { low[lane] } else { high[lane - 8] };
        lane += 1;
    }
    // SAFETY: any bits are a valid vector.
    unsafe { std::mem::transmute(bytes) }
}
