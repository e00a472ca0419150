//! The vectors of SSE4.1, AVX2 and AVX-512.

use std::arch::x86_64::*;

use super::{Halves, Lanewise, Only128, UpTo256, Vector};

/// Needs no more than SSE4.1.
pub type V128 = __m128i;
pub type Ymm = __m256i;
pub type V512 = __m512i;

/// Asks for a line to be brought into the second-level cache.
#[inline(always)]
pub fn prefetch_line<T>(at: *const T) {
    // SAFETY: a prefetch takes any address.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(at.cast()) }
}

/// Implements [`Lanewise`], given the instruction at each width.
macro_rules! operations {
    ($($name:ident($($argument:ident),*) = $narrow:ident $wide:ident $widest:ident;)*) => {
        operations!(@implement V128; $($name($($argument),*) $narrow)*);
        operations!(@implement Ymm; $($name($($argument),*) $wide)*);
        operations!(@implement V512; $($name($($argument),*) $widest)*);
    };
    (@implement $type:ty; $($name:ident($($argument:ident),*) $instruction:ident)*) => {
        impl Lanewise for $type {
            $(
                #[inline(always)]
                fn $name(self $(, $argument: Self)*) -> Self {
                    // SAFETY: see the head of `vector/mod.rs`.
                    unsafe { $instruction(self $(, $argument)*) }
                }
            )*
        }
    };
}

operations! {
    and(other) = _mm_and_si128 _mm256_and_si256 _mm512_and_si512;
    or(other) = _mm_or_si128 _mm256_or_si256 _mm512_or_si512;
    xor(other) = _mm_xor_si128 _mm256_xor_si256 _mm512_xor_si512;
    not_and(other) = _mm_andnot_si128 _mm256_andnot_si256 _mm512_andnot_si512;

    add16(other) = _mm_add_epi16 _mm256_add_epi16 _mm512_add_epi16;
    sub16(other) = _mm_sub_epi16 _mm256_sub_epi16 _mm512_sub_epi16;
    saturating_add16(other) = _mm_adds_epi16 _mm256_adds_epi16 _mm512_adds_epi16;
    saturating_sub_unsigned16(other) = _mm_subs_epu16 _mm256_subs_epu16 _mm512_subs_epu16;
    mul16(other) = _mm_mullo_epi16 _mm256_mullo_epi16 _mm512_mullo_epi16;
    mul_high_unsigned16(other) = _mm_mulhi_epu16 _mm256_mulhi_epu16 _mm512_mulhi_epu16;
    mul_round16(other) = _mm_mulhrs_epi16 _mm256_mulhrs_epi16 _mm512_mulhrs_epi16;
    dot16(other) = _mm_madd_epi16 _mm256_madd_epi16 _mm512_madd_epi16;
    average16(other) = _mm_avg_epu16 _mm256_avg_epu16 _mm512_avg_epu16;
    abs16() = _mm_abs_epi16 _mm256_abs_epi16 _mm512_abs_epi16;
    min16(other) = _mm_min_epi16 _mm256_min_epi16 _mm512_min_epi16;
    max16(other) = _mm_max_epi16 _mm256_max_epi16 _mm512_max_epi16;
    min_unsigned16(other) = _mm_min_epu16 _mm256_min_epu16 _mm512_min_epu16;

    add32(other) = _mm_add_epi32 _mm256_add_epi32 _mm512_add_epi32;
    sub32(other) = _mm_sub_epi32 _mm256_sub_epi32 _mm512_sub_epi32;
    mul32(other) = _mm_mullo_epi32 _mm256_mullo_epi32 _mm512_mullo_epi32;
    min32(other) = _mm_min_epi32 _mm256_min_epi32 _mm512_min_epi32;
    max32(other) = _mm_max_epi32 _mm256_max_epi32 _mm512_max_epi32;

    interleave_low8(other) = _mm_unpacklo_epi8 _mm256_unpacklo_epi8 _mm512_unpacklo_epi8;
    interleave_high8(other) = _mm_unpackhi_epi8 _mm256_unpackhi_epi8 _mm512_unpackhi_epi8;
    interleave_low16(other) = _mm_unpacklo_epi16 _mm256_unpacklo_epi16 _mm512_unpacklo_epi16;
    interleave_high16(other) = _mm_unpackhi_epi16 _mm256_unpackhi_epi16 _mm512_unpackhi_epi16;
    interleave_low32(other) = _mm_unpacklo_epi32 _mm256_unpacklo_epi32 _mm512_unpacklo_epi32;
    interleave_high32(other) = _mm_unpackhi_epi32 _mm256_unpackhi_epi32 _mm512_unpackhi_epi32;
    interleave_low64(other) = _mm_unpacklo_epi64 _mm256_unpacklo_epi64 _mm512_unpacklo_epi64;
    interleave_high64(other) = _mm_unpackhi_epi64 _mm256_unpackhi_epi64 _mm512_unpackhi_epi64;
    pack32(other) = _mm_packs_epi32 _mm256_packs_epi32 _mm512_packs_epi32;
    pack_unsigned32(other) = _mm_packus_epi32 _mm256_packus_epi32 _mm512_packus_epi32;
    shuffle_bytes(indices) = _mm_shuffle_epi8 _mm256_shuffle_epi8 _mm512_shuffle_epi8;
}

impl Vector for V128 {
    const LANES: usize = 8;

    instructions! {
        fn splat32(value: i32) -> Self = _mm_set1_epi32(value);
        fn shift_left16(self, count: u32) -> Self = _mm_sll_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right16(self, count: u32) -> Self = _mm_sra_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right_unsigned16(self, count: u32) -> Self = _mm_srl_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_left32(self, count: u32) -> Self = _mm_sll_epi32(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right32(self, count: u32) -> Self = _mm_sra_epi32(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right_unsigned32(self, count: u32) -> Self = _mm_srl_epi32(self, _mm_cvtsi32_si128(count as i32));
        fn dot_add16(self, other: Self, sum: Self) -> Self = _mm_add_epi32(sum, self.dot16(other));
        fn greater16(self, other: Self) -> Self = _mm_cmpgt_epi16(self, other);
        fn select(self, yes: Self, no: Self) -> Self = _mm_blendv_epi8(no, yes, self);
        fn with_odd16(self, odd: Self) -> Self = _mm_blend_epi16::<0xaa>(self, odd);
        fn align<const BYTES>(self, next: Self) -> Self = _mm_alignr_epi8::<BYTES>(next, self);
        fn shuffle32<const ORDER>(self) -> Self = _mm_shuffle_epi32::<ORDER>(self);
        fn is_zero(self) -> bool = _mm_testz_si128(self, self) != 0;
    }

    super::one_group!();
}

/// `load_rows` and `store_rows` for a vector of two `$half`s.
macro_rules! rows_by_halves {
    ($half:ty, $widen:ident, $insert:ident, $extract:ident) => {
        #[inline(always)]
        unsafe fn load_rows<const WIDTH: usize, T>(first: *const T, stride: usize) -> Self {
            // SAFETY: the caller's promise.
            unsafe {
                if WIDTH >= Self::LANES {
                    return Self::load(first);
                }
                let lower = <$half>::load_rows::<WIDTH, T>(first.add(<$half>::LANES / WIDTH * stride), stride);
                $insert::<1>($widen(<$half>::load_rows::<WIDTH, T>(first, stride)), lower)
            }
        }

        #[inline(always)]
        unsafe fn store_rows<const WIDTH: usize, T>(self, first: *mut T, stride: usize) {
            // SAFETY: the caller's promise.
            unsafe {
                if WIDTH >= Self::LANES {
                    return self.store(first);
                }
                $extract::<0>(self).store_rows::<WIDTH, T>(first, stride);
                $extract::<1>(self).store_rows::<WIDTH, T>(first.add(<$half>::LANES / WIDTH * stride), stride);
            }
        }
    };
}

impl Vector for Ymm {
    const LANES: usize = 16;

    instructions! {
        fn splat32(value: i32) -> Self = _mm256_set1_epi32(value);
        fn splat128(group: V128) -> Self = _mm256_broadcastsi128_si256(group);
        fn of_groups(groups: [&V128; 4]) -> Self = _mm256_set_m128i(*groups[1], *groups[0]);
        fn shift_left16(self, count: u32) -> Self = _mm256_sll_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right16(self, count: u32) -> Self = _mm256_sra_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right_unsigned16(self, count: u32) -> Self = _mm256_srl_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_left32(self, count: u32) -> Self = _mm256_sllv_epi32(self, Self::splat32(count as i32));
        fn shift_right32(self, count: u32) -> Self = _mm256_srav_epi32(self, Self::splat32(count as i32));
        fn shift_right_unsigned32(self, count: u32) -> Self = _mm256_srlv_epi32(self, Self::splat32(count as i32));
        fn dot_add16(self, other: Self, sum: Self) -> Self = _mm256_add_epi32(sum, self.dot16(other));
        fn greater16(self, other: Self) -> Self = _mm256_cmpgt_epi16(self, other);
        fn select(self, yes: Self, no: Self) -> Self = _mm256_blendv_epi8(no, yes, self);
        fn with_odd16(self, odd: Self) -> Self = _mm256_blend_epi16::<0xaa>(self, odd);
        fn align<const BYTES>(self, next: Self) -> Self = _mm256_alignr_epi8::<BYTES>(next, self);
        fn shuffle32<const ORDER>(self) -> Self = _mm256_shuffle_epi32::<ORDER>(self);
        fn is_zero(self) -> bool = _mm256_testz_si256(self, self) != 0;
        fn group(self, index: usize) -> V128 =
            if index == 0 { _mm256_castsi256_si128(self) } else { _mm256_extracti128_si256::<1>(self) };
        fn fold32(self) -> V128 = _mm256_castsi256_si128(self).add32(_mm256_extracti128_si256::<1>(self));
    }

    rows_by_halves!(V128, _mm256_castsi128_si256, _mm256_inserti128_si256, _mm256_extracti128_si256);
}

impl Vector for V512 {
    const LANES: usize = 32;

    instructions! {
        fn splat32(value: i32) -> Self = _mm512_set1_epi32(value);
        fn splat128(group: V128) -> Self = _mm512_broadcast_i32x4(group);
        fn of_groups(groups: [&V128; 4]) -> Self = {
            let two = _mm512_mask_broadcast_i32x4(Self::splat128(*groups[0]), 0x00f0, *groups[1]);
            _mm512_mask_broadcast_i32x4(_mm512_mask_broadcast_i32x4(two, 0x0f00, *groups[2]), 0xf000, *groups[3])
        };
        fn transpose_groups(rows: [&[V128; 4]; 4]) -> [Self; 4] = {
            let [a, b, c, d] = [Self::read(rows[0]), Self::read(rows[1]), Self::read(rows[2]), Self::read(rows[3])];
            let near = [_mm512_shuffle_i32x4::<0x44>(a, b), _mm512_shuffle_i32x4::<0x44>(c, d)];
            let far = [_mm512_shuffle_i32x4::<0xee>(a, b), _mm512_shuffle_i32x4::<0xee>(c, d)];
            [
                _mm512_shuffle_i32x4::<0x88>(near[0], near[1]),
                _mm512_shuffle_i32x4::<0xdd>(near[0], near[1]),
                _mm512_shuffle_i32x4::<0x88>(far[0], far[1]),
                _mm512_shuffle_i32x4::<0xdd>(far[0], far[1]),
            ]
        };
        fn shift_left16(self, count: u32) -> Self = _mm512_sll_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right16(self, count: u32) -> Self = _mm512_sra_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right_unsigned16(self, count: u32) -> Self = _mm512_srl_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_left32(self, count: u32) -> Self = _mm512_sllv_epi32(self, Self::splat32(count as i32));
        fn shift_right32(self, count: u32) -> Self = _mm512_srav_epi32(self, Self::splat32(count as i32));
        fn shift_right_unsigned32(self, count: u32) -> Self = _mm512_srlv_epi32(self, Self::splat32(count as i32));
        fn dot_add16(self, other: Self, sum: Self) -> Self = fused_dot(sum, self, other);
        // A loop with one sum would wait for the fused instruction.
        fn accumulate_products16(self, other: Self, sum: Self) -> Self = _mm512_add_epi32(sum, self.dot16(other));
        fn greater16(self, other: Self) -> Self = _mm512_movm_epi16(_mm512_cmpgt_epi16_mask(self, other));
        fn select(self, yes: Self, no: Self) -> Self = _mm512_ternarylogic_epi32::<0xca>(self, yes, no);
        fn with_odd16(self, odd: Self) -> Self = _mm512_mask_blend_epi16(0xaaaa_aaaa, self, odd);
        fn align<const BYTES>(self, next: Self) -> Self = _mm512_alignr_epi8::<BYTES>(next, self);
        fn shuffle32<const ORDER>(self) -> Self = _mm512_shuffle_epi32::<ORDER>(self);
        fn is_zero(self) -> bool = _mm512_test_epi32_mask(self, self) == 0;
        fn group(self, index: usize) -> V128 = match index {
            0 => _mm512_castsi512_si128(self),
            1 => _mm512_extracti32x4_epi32::<1>(self),
            2 => _mm512_extracti32x4_epi32::<2>(self),
            _ => _mm512_extracti32x4_epi32::<3>(self),
        };
        fn fold32(self) -> V128 = _mm512_castsi512_si256(self).add32(_mm512_extracti64x4_epi64::<1>(self)).fold32();
    }

    rows_by_halves!(Ymm, _mm512_castsi256_si512, _mm512_inserti64x4, _mm512_extracti64x4_epi64);

    #[inline(always)]
    fn write_part(self, cells: &mut [u16]) {
        if cells.len() >= Self::LANES {
            return self.write(cells);
        }
        // SAFETY: the mask leaves out the lanes beyond the cells.
        unsafe { _mm512_mask_storeu_epi16(cells.as_mut_ptr().cast(), (1 << cells.len()) - 1, self) }
    }
}

/// Given the intrinsic, the compiler splits this into two instructions to save a latency that no kernel waits on.
#[target_feature(enable = "avx512f,avx512vnni")]
#[inline]
fn fused_dot(mut sum: V512, a: V512, b: V512) -> V512 {
    // SAFETY: the instruction touches only these registers.
    unsafe {
        std::arch::asm!(
            "vpdpwssd {}, {}, {}",
            inout(zmm_reg) sum, in(zmm_reg) a, in(zmm_reg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sum
}

impl UpTo256 for V128 {
    instructions! {
        fn times_sign16(self, other: Self) -> Self = _mm_sign_epi16(self, other);
        fn equal16(self, other: Self) -> Self = _mm_cmpeq_epi16(self, other);
        fn greater32(self, other: Self) -> Self = _mm_cmpgt_epi32(self, other);
        fn add_pairs16(self, other: Self) -> Self = _mm_hadd_epi16(self, other);
        fn add_pairs32(self, other: Self) -> Self = _mm_hadd_epi32(self, other);
        fn pack16(self, other: Self) -> Self = _mm_packs_epi16(self, other);
        fn even32(self, other: Self) -> Self =
            _mm_castps_si128(_mm_shuffle_ps::<0b10_00_10_00>(_mm_castsi128_ps(self), _mm_castsi128_ps(other)));
        fn blend16<const BITS>(self, other: Self) -> Self = _mm_blend_epi16::<BITS>(self, other);
        fn shift_left64<const COUNT>(self) -> Self = _mm_slli_epi64::<COUNT>(self);
        fn shift_right_unsigned64<const COUNT>(self) -> Self = _mm_srli_epi64::<COUNT>(self);
        fn shift_right_by_log2(self, other: Self) -> Self = {
            // There is no shift by lanes, so this multiplies by a power of two in floating point, which is exact.
            let exponent = _mm_castps_si128(_mm_cvtepi32_ps(other)).and(Self::splat32(0xff << 23));
            let reciprocal = _mm_castsi128_ps(Self::splat32(254 << 23).sub32(exponent));
            _mm_cvttps_epi32(_mm_floor_ps(_mm_mul_ps(_mm_cvtepi32_ps(self), reciprocal)))
        };
        fn product_greater32(first: [Self; 2], second: [Self; 2]) -> Self = {
            let ([a, b], [c, d]) = (first, second);
            let even = _mm_sub_epi64(_mm_mul_epu32(c, d), _mm_mul_epu32(a, b));
            let (a, b) = (a.shift_right_unsigned64::<32>(), b.shift_right_unsigned64::<32>());
            let (c, d) = (c.shift_right_unsigned64::<32>(), d.shift_right_unsigned64::<32>());
            let odd = _mm_sub_epi64(_mm_mul_epu32(c, d), _mm_mul_epu32(a, b));
            even.shift_right_unsigned64::<32>().blend16::<0xcc>(odd).shift_right32(31)
        };
        fn sign_bits8(self) -> u32 = _mm_movemask_epi8(self) as u32;
    }
}

impl UpTo256 for Ymm {
    instructions! {
        fn times_sign16(self, other: Self) -> Self = _mm256_sign_epi16(self, other);
        fn equal16(self, other: Self) -> Self = _mm256_cmpeq_epi16(self, other);
        fn greater32(self, other: Self) -> Self = _mm256_cmpgt_epi32(self, other);
        fn add_pairs16(self, other: Self) -> Self = _mm256_hadd_epi16(self, other);
        fn add_pairs32(self, other: Self) -> Self = _mm256_hadd_epi32(self, other);
        fn pack16(self, other: Self) -> Self = _mm256_packs_epi16(self, other);
        fn even32(self, other: Self) -> Self = {
            let (a, b) = (_mm256_castsi256_ps(self), _mm256_castsi256_ps(other));
            _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(a, b))
        };
        fn blend16<const BITS>(self, other: Self) -> Self = _mm256_blend_epi16::<BITS>(self, other);
        fn shift_left64<const COUNT>(self) -> Self = _mm256_slli_epi64::<COUNT>(self);
        fn shift_right_unsigned64<const COUNT>(self) -> Self = _mm256_srli_epi64::<COUNT>(self);
        fn shift_right_by_log2(self, other: Self) -> Self = {
            let exponent = _mm256_castps_si256(_mm256_cvtepi32_ps(other)).shift_right32(23);
            _mm256_srav_epi32(self, exponent.sub32(Self::splat32(127)))
        };
        fn product_greater32(first: [Self; 2], second: [Self; 2]) -> Self = {
            let ([a, b], [c, d]) = (first, second);
            let even = _mm256_sub_epi64(_mm256_mul_epu32(c, d), _mm256_mul_epu32(a, b));
            let (a, b) = (a.shift_right_unsigned64::<32>(), b.shift_right_unsigned64::<32>());
            let (c, d) = (c.shift_right_unsigned64::<32>(), d.shift_right_unsigned64::<32>());
            let odd = _mm256_sub_epi64(_mm256_mul_epu32(c, d), _mm256_mul_epu32(a, b));
            even.shift_right_unsigned64::<32>().blend16::<0xcc>(odd).shift_right32(31)
        };
        fn sign_bits8(self) -> u32 = _mm256_movemask_epi8(self) as u32;
    }
}

impl Halves for Ymm {
    instructions! {
        fn join(low: V128, high: V128) -> Self = _mm256_set_m128i(high, low);
        fn swap_middle64(self) -> Self = _mm256_permute4x64_epi64::<0b11_01_10_00>(self);
        fn permute32(self, order: [i32; 8]) -> Self = _mm256_permutevar8x32_epi32(self, Self::read(&order));
    }

    #[inline(always)]
    unsafe fn load_first32(first: *const i32, count: usize) -> Self {
        let inside = Self::splat32(count as i32).greater32(Self::read(&[0i32, 1, 2, 3, 4, 5, 6, 7]));
        // SAFETY: the caller's promise; the mask leaves out the other cells.
        unsafe { _mm256_maskload_epi32(first, inside) }
    }
}

impl Only128 for V128 {
    instructions! {
        fn splat8(value: u8) -> Self = _mm_set1_epi8(value as i8);
        fn add8(self, other: Self) -> Self = _mm_add_epi8(self, other);
        fn sub8(self, other: Self) -> Self = _mm_sub_epi8(self, other);
        fn saturating_add8(self, other: Self) -> Self = _mm_adds_epu8(self, other);
        fn saturating_sub8(self, other: Self) -> Self = _mm_subs_epu8(self, other);
        fn min8(self, other: Self) -> Self = _mm_min_epu8(self, other);
        fn average8(self, other: Self) -> Self = _mm_avg_epu8(self, other);
        fn greater8(self, other: Self) -> Self = _mm_cmpgt_epi8(self, other);
        fn equal8(self, other: Self) -> Self = _mm_cmpeq_epi8(self, other);
        fn sum_bytes64(self) -> Self = _mm_sad_epu8(self, Self::zero());
        fn pack_unsigned16(self, other: Self) -> Self = _mm_packus_epi16(self, other);
        fn from_low64(bits: i64) -> Self = _mm_cvtsi64_si128(bits);
        fn low64(self) -> i64 = _mm_cvtsi128_si64(self);
    }
}
