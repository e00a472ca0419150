//! The vectors of WebAssembly's SIMD128.
//!
//! The browser's compiler turns these into SSE or NEON. It knows the shuffles that are one instruction there, such as
//! the interleaves, and builds a table for any other each time it runs. So the operations keep to the former.

// Unlike those of other processors, these intrinsics are safe.
#![allow(unused_unsafe)]

use std::arch::wasm32::*;

use super::{Lanewise, Only128, UpTo256, Vector};

pub type V128 = v128;

/// WebAssembly has no prefetch.
#[inline(always)]
pub fn prefetch_line<T>(_: *const T) {}

/// Methods that are one instruction.
macro_rules! direct {
    ($($name:ident($($argument:ident),*) = $instruction:expr;)*) => {
        instructions! {
            $(fn $name(self $(, $argument: Self)*) -> Self = $instruction(self $(, $argument)*);)*
        }
    };
}

impl Lanewise for V128 {
    direct! {
        and(other) = v128_and;
        or(other) = v128_or;
        xor(other) = v128_xor;

        add16(other) = i16x8_add;
        sub16(other) = i16x8_sub;
        saturating_add16(other) = i16x8_add_sat;
        saturating_sub_unsigned16(other) = u16x8_sub_sat;
        mul16(other) = i16x8_mul;
        mul_round16(other) = i16x8_q15mulr_sat;
        dot16(other) = i32x4_dot_i16x8;
        average16(other) = u16x8_avgr;
        abs16() = i16x8_abs;
        min16(other) = i16x8_min;
        max16(other) = i16x8_max;
        min_unsigned16(other) = u16x8_min;

        add32(other) = i32x4_add;
        sub32(other) = i32x4_sub;
        mul32(other) = i32x4_mul;
        min32(other) = i32x4_min;
        max32(other) = i32x4_max;

        interleave_low8(other) = i8x16_shuffle::<0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23>;
        interleave_high8(other) = i8x16_shuffle::<8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31>;
        interleave_low16(other) = i16x8_shuffle::<0, 8, 1, 9, 2, 10, 3, 11>;
        interleave_high16(other) = i16x8_shuffle::<4, 12, 5, 13, 6, 14, 7, 15>;
        interleave_low32(other) = i32x4_shuffle::<0, 4, 1, 5>;
        interleave_high32(other) = i32x4_shuffle::<2, 6, 3, 7>;
        interleave_low64(other) = i64x2_shuffle::<0, 2>;
        interleave_high64(other) = i64x2_shuffle::<1, 3>;
        pack32(other) = i16x8_narrow_i32x4;
        pack_unsigned32(other) = u16x8_narrow_i32x4;
        shuffle_bytes(indices) = i8x16_swizzle;
    }

    instructions! {
        fn not_and(self, other: Self) -> Self = v128_andnot(other, self);
        fn mul_high_unsigned16(self, other: Self) -> Self = {
            let (low, high) = (u32x4_extmul_low_u16x8(self, other), u32x4_extmul_high_u16x8(self, other));
            u32x4_shr(low, 16).pack_unsigned32(u32x4_shr(high, 16))
        };
    }
}

impl Vector for V128 {
    const LANES: usize = 8;

    direct! {
        greater16(other) = i16x8_gt;
        with_odd16(odd) = i16x8_shuffle::<0, 9, 2, 11, 4, 13, 6, 15>;
    }

    instructions! {
        fn splat32(value: i32) -> Self = i32x4_splat(value);
        fn splat16(value: i16) -> Self = i16x8_splat(value);
        fn shift_left16(self, count: u32) -> Self = i16x8_shl(self, count);
        fn shift_right16(self, count: u32) -> Self = i16x8_shr(self, count);
        fn shift_right_unsigned16(self, count: u32) -> Self = u16x8_shr(self, count);
        fn shift_left32(self, count: u32) -> Self = i32x4_shl(self, count);
        fn shift_right32(self, count: u32) -> Self = i32x4_shr(self, count);
        fn shift_right_unsigned32(self, count: u32) -> Self = u32x4_shr(self, count);
        fn dot_add16(self, other: Self, sum: Self) -> Self = sum.add32(self.dot16(other));
        fn select(self, yes: Self, no: Self) -> Self = v128_bitselect(yes, no, self);
        fn align<const BYTES>(self, next: Self) -> Self = pick::<u8, 16>(self, next, |lane| lane + BYTES as usize);
        fn shuffle32<const ORDER>(self) -> Self = pick::<u32, 4>(self, self, |lane| ORDER as usize >> (2 * lane) & 3);
        fn is_zero(self) -> bool = !v128_any_true(self);
        fn accumulate16(self, sum: Self) -> Self = sum.add32(i32x4_extadd_pairwise_i16x8(self));
    }

    super::one_group!();
}

/// The lanes of `first` followed by `second` that `source` names. The intrinsics take no computed constants, but the
/// compiler makes one shuffle of this.
#[inline(always)]
fn pick<T: bytemuck::Pod, const LANES: usize>(first: V128, second: V128, source: impl Fn(usize) -> usize) -> V128 {
    let both: [[T; LANES]; 2] = bytemuck::cast([first, second]);
    let mut picked = both[0];
    for lane in 0..LANES {
        picked[lane] = both[source(lane) / LANES][source(lane) % LANES];
    }
    bytemuck::cast(picked)
}

impl UpTo256 for V128 {
    direct! {
        equal16(other) = i16x8_eq;
        greater32(other) = i32x4_gt;
        pack16(other) = i8x16_narrow_i16x8;
        even32(other) = i32x4_shuffle::<0, 2, 4, 6>;
    }

    instructions! {
        fn times_sign16(self, other: Self) -> Self = self.mul16(other.clamp16(Self::splat16(-1), Self::splat16(1)));
        fn add_pairs16(self, other: Self) -> Self = {
            // Each sum lands in the upper half of its 32 bits, where it wraps.
            let sums = |pairs: Self| pairs.add16(pairs.shift_left32(16)).shift_right32(16);
            sums(self).pack32(sums(other))
        };
        fn add_pairs32(self, other: Self) -> Self = self.even32(other).add32(i32x4_shuffle::<1, 3, 5, 7>(self, other));
        fn blend16<const BITS>(self, other: Self) -> Self =
            pick::<u16, 8>(self, other, |lane| lane + 8 * (BITS as usize >> lane & 1));
        fn shift_left64<const COUNT>(self) -> Self = i64x2_shl(self, COUNT as u32);
        fn shift_right_unsigned64<const COUNT>(self) -> Self = u64x2_shr(self, COUNT as u32);
        fn shift_right_by_log2(self, other: Self) -> Self = {
            // There is no shift by lanes, so this multiplies by a power of two in floating point, which is exact.
            let exponent = f32x4_convert_i32x4(other).and(Self::splat32(0xff << 23));
            let reciprocal = Self::splat32(254 << 23).sub32(exponent);
            i32x4_trunc_sat_f32x4(f32x4_floor(f32x4_mul(f32x4_convert_i32x4(self), reciprocal)))
        };
        fn product_greater32(first: [Self; 2], second: [Self; 2]) -> Self = {
            let ([a, b], [c, d]) = (first, second);
            let low = i64x2_gt(u64x2_extmul_low_u32x4(a, b), u64x2_extmul_low_u32x4(c, d));
            low.even32(i64x2_gt(u64x2_extmul_high_u32x4(a, b), u64x2_extmul_high_u32x4(c, d)))
        };
        fn sign_bits8(self) -> u32 = i8x16_bitmask(self).into();
    }
}

impl Only128 for V128 {
    direct! {
        add8(other) = i8x16_add;
        sub8(other) = i8x16_sub;
        saturating_add8(other) = u8x16_add_sat;
        saturating_sub8(other) = u8x16_sub_sat;
        min8(other) = u8x16_min;
        average8(other) = u8x16_avgr;
        greater8(other) = i8x16_gt;
        equal8(other) = i8x16_eq;
        pack_unsigned16(other) = u8x16_narrow_i16x8;
    }

    instructions! {
        fn splat8(value: u8) -> Self = u8x16_splat(value);
        fn sum_bytes64(self) -> Self = {
            let fours = u32x4_extadd_pairwise_u16x8(u16x8_extadd_pairwise_u8x16(self));
            u64x2_shr(fours.add32(i64x2_shl(fours, 32)), 32)
        };
        fn from_low64(bits: i64) -> Self = i64x2(bits, 0);
        fn low64(self) -> i64 = i64x2_extract_lane::<0>(self);
    }
}
