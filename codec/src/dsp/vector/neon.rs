//! The vectors of NEON.
//!
//! NEON has no product of pairs, so `dot16` takes three instructions. The operations with one pair of weights, and
//! those that only want a total, use its widening multiply-add instead.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Lanewise, Only128, Paired, UpTo256, Vector};

pub type V128 = int16x8_t;

/// Asks for a line to be brought into the second-level cache.
#[inline(always)]
pub fn prefetch_line<T>(at: *const T) {
    // SAFETY: a prefetch takes any address.
    unsafe { std::arch::asm!("prfm pldl2keep, [{}]", in(reg) at, options(readonly, nostack, preserves_flags)) }
}

/// Methods that are one instruction, on whatever lanes it takes.
macro_rules! direct {
    ($($name:ident($($argument:ident),*) = $instruction:ident;)*) => {
        instructions! {
            $(fn $name(self $(, $argument: Self)*) -> Self = cast($instruction(cast(self) $(, cast($argument))*));)*
        }
    };
}

impl Lanewise for V128 {
    direct! {
        and(other) = vandq_s16;
        or(other) = vorrq_s16;
        xor(other) = veorq_s16;

        add16(other) = vaddq_s16;
        sub16(other) = vsubq_s16;
        saturating_add16(other) = vqaddq_s16;
        saturating_sub_unsigned16(other) = vqsubq_u16;
        mul16(other) = vmulq_s16;
        mul_round16(other) = vqrdmulhq_s16;
        average16(other) = vrhaddq_u16;
        abs16() = vabsq_s16;
        min16(other) = vminq_s16;
        max16(other) = vmaxq_s16;
        min_unsigned16(other) = vminq_u16;

        add32(other) = vaddq_s32;
        sub32(other) = vsubq_s32;
        mul32(other) = vmulq_s32;
        min32(other) = vminq_s32;
        max32(other) = vmaxq_s32;

        interleave_low8(other) = vzip1q_s8;
        interleave_high8(other) = vzip2q_s8;
        interleave_low16(other) = vzip1q_s16;
        interleave_high16(other) = vzip2q_s16;
        interleave_low32(other) = vzip1q_s32;
        interleave_high32(other) = vzip2q_s32;
        interleave_low64(other) = vzip1q_s64;
        interleave_high64(other) = vzip2q_s64;
        shuffle_bytes(indices) = vqtbl1q_u8;
    }

    instructions! {
        fn not_and(self, other: Self) -> Self = vbicq_s16(other, self);
        fn mul_high_unsigned16(self, other: Self) -> Self = {
            let (a, b) = (cast(self), cast(other));
            vuzp2q_s16(cast(vmull_u16(vget_low_u16(a), vget_low_u16(b))), cast(vmull_high_u16(a, b)))
        };
        fn dot16(self, other: Self) -> Self =
            cast(vpaddq_s32(vmull_s16(vget_low_s16(self), vget_low_s16(other)), vmull_high_s16(self, other)));
        fn pack32(self, other: Self) -> Self = vqmovn_high_s32(vqmovn_s32(cast(self)), cast(other));
        fn pack_unsigned32(self, other: Self) -> Self = cast(vqmovun_high_s32(vqmovun_s32(cast(self)), cast(other)));
    }
}

impl Vector for V128 {
    const LANES: usize = 8;
    const WIDENS: bool = true;

    direct! {
        greater16(other) = vcgtq_s16;
        select(yes, no) = vbslq_s16;
        abs_diff16(other) = vabdq_s16;
    }

    instructions! {
        fn splat32(value: i32) -> Self = cast(vdupq_n_s32(value));
        fn splat16(value: i16) -> Self = vdupq_n_s16(value);
        fn shift_left16(self, count: u32) -> Self = vshlq_s16(self, vdupq_n_s16(count as i16));
        fn shift_right16(self, count: u32) -> Self = vshlq_s16(self, vdupq_n_s16(-(count as i16)));
        fn shift_right_unsigned16(self, count: u32) -> Self = cast(vshlq_u16(cast(self), vdupq_n_s16(-(count as i16))));
        fn shift_left32(self, count: u32) -> Self = cast(vshlq_s32(cast(self), vdupq_n_s32(count as i32)));
        fn shift_right32(self, count: u32) -> Self = cast(vshlq_s32(cast(self), vdupq_n_s32(-(count as i32))));
        fn shift_right_unsigned32(self, count: u32) -> Self = cast(vshlq_u32(cast(self), vdupq_n_s32(-(count as i32))));
        fn dot_add16(self, other: Self, sum: Self) -> Self = cast(vaddq_s32(cast(sum), cast(self.dot16(other))));
        fn with_odd16(self, odd: Self) -> Self = vbslq_s16(cast(vdupq_n_u32(0xffff)), self, odd);
        fn align<const BYTES>(self, next: Self) -> Self = cast(vextq_u8::<BYTES>(cast(self), cast(next)));
        fn shuffle32<const ORDER>(self) -> Self = match ORDER {
            0x00 => cast(vdupq_laneq_s32::<0>(cast(self))),
            0x55 => cast(vdupq_laneq_s32::<1>(cast(self))),
            0xaa => cast(vdupq_laneq_s32::<2>(cast(self))),
            0xff => cast(vdupq_laneq_s32::<3>(cast(self))),
            _ => self.shuffle_bytes(cast(const { bytes_of_order(ORDER) })),
        };
        fn is_zero(self) -> bool = vmaxvq_u32(cast(self)) == 0;
        fn sum32(self) -> i32 = vaddvq_s32(cast(self));
        fn accumulate16(self, sum: Self) -> Self = cast(vpadalq_s16(cast(sum), self));
        fn accumulate_products16(self, other: Self, sum: Self) -> Self =
            cast(vmlal_high_s16(vmlal_s16(cast(sum), vget_low_s16(self), vget_low_s16(other)), self, other));
        // Parting the pairs costs two instructions, but only once for all the weights that they meet.
        fn weigh_pairs16(self, weights: Self, sum: Self) -> Self = {
            let (even, odd) = (vmovn_s32(cast(self)), vshrn_n_s32::<16>(cast(self)));
            cast(vmlal_laneq_s16::<1>(vmlal_laneq_s16::<0>(cast(sum), even, weights), odd, weights))
        };
    }

    #[inline(always)]
    fn weigh_half<const HIGH: bool>(Paired([a, b]): Paired<Self>, weights: Self, sum: Self) -> Self {
        // SAFETY: see the head of `vector/mod.rs`.
        cast(unsafe {
            let (a, b) = if HIGH { (vget_high_s16(a), vget_high_s16(b)) } else { (vget_low_s16(a), vget_low_s16(b)) };
            vmlal_laneq_s16::<1>(vmlal_laneq_s16::<0>(cast(sum), a, weights), b, weights)
        })
    }

    super::one_group!();
}

/// The byte shuffle for an order of 32-bit lanes, which has two bits for each.
const fn bytes_of_order(order: i32) -> [i32; 4] {
    let (mut bytes, mut lane) = ([0; 4], 0);
    while lane < 4 {
        bytes[lane] = 0x0302_0100 + (order >> (2 * lane) & 3) * 0x0404_0404;
        lane += 1;
    }
    bytes
}

impl UpTo256 for V128 {
    direct! {
        equal16(other) = vceqq_s16;
        greater32(other) = vcgtq_s32;
        add_pairs16(other) = vpaddq_s16;
        add_pairs32(other) = vpaddq_s32;
        even32(other) = vuzp1q_s32;
    }

    instructions! {
        fn times_sign16(self, other: Self) -> Self = self.mul16(cast(vsubq_u16(vcltzq_s16(other), vcgtzq_s16(other))));
        fn pack16(self, other: Self) -> Self = cast(vqmovn_high_s16(vqmovn_s16(self), other));
        fn blend16<const BITS>(self, other: Self) -> Self =
            vbslq_s16(vtstq_s16(Self::splat16(BITS as i16), cast([1i16, 2, 4, 8, 16, 32, 64, 128])), other, self);
        fn shift_left64<const COUNT>(self) -> Self = cast(vshlq_n_u64::<COUNT>(cast(self)));
        fn shift_right_unsigned64<const COUNT>(self) -> Self = cast(vshrq_n_u64::<COUNT>(cast(self)));
        fn shift_right_by_log2(self, other: Self) -> Self =
            cast(vshlq_s32(cast(self), vsubq_s32(vclzq_s32(cast(other)), vdupq_n_s32(31))));
        fn product_greater32(first: [Self; 2], second: [Self; 2]) -> Self = {
            let [a, b, c, d] = [cast(first[0]), cast(first[1]), cast(second[0]), cast(second[1])];
            let low =
                vcgtq_u64(vmull_u32(vget_low_u32(a), vget_low_u32(b)), vmull_u32(vget_low_u32(c), vget_low_u32(d)));
            cast(vuzp1q_u32(cast(low), cast(vcgtq_u64(vmull_high_u32(a, b), vmull_high_u32(c, d)))))
        };
        fn sign_bits8(self) -> u32 = {
            let bits = vandq_u8(vcltzq_s8(cast(self)), cast([[1u8, 2, 4, 8, 16, 32, 64, 128]; 2]));
            vaddvq_u16(cast(vzip1q_u8(bits, vextq_u8::<8>(bits, bits)))).into()
        };
    }
}

impl Only128 for V128 {
    direct! {
        add8(other) = vaddq_u8;
        sub8(other) = vsubq_u8;
        saturating_add8(other) = vqaddq_u8;
        saturating_sub8(other) = vqsubq_u8;
        min8(other) = vminq_u8;
        average8(other) = vrhaddq_u8;
        greater8(other) = vcgtq_s8;
        equal8(other) = vceqq_u8;
    }

    instructions! {
        fn splat8(value: u8) -> Self = cast(vdupq_n_u8(value));
        fn sum_bytes64(self) -> Self = cast(vpaddlq_u32(vpaddlq_u16(vpaddlq_u8(cast(self)))));
        fn pack_unsigned16(self, other: Self) -> Self = cast(vqmovun_high_s16(vqmovun_s16(self), other));
        fn from_low64(bits: i64) -> Self = cast(vsetq_lane_s64::<0>(bits, vdupq_n_s64(0)));
        fn low64(self) -> i64 = vgetq_lane_s64::<0>(cast(self));
    }
}
