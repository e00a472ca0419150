//! One name for each operation on 128, 256 and 512 bits, so that a kernel is written once for all.
//!
//! A kernel is an `#[inline(always)]` function over `V: Vector`, called from a `#[target_feature]` function that
//! enables AVX2, or AVX-512 for `V512`. That rule, which cannot leave this folder, is why the arithmetic is safe.
//!
//! As in the instruction set, `interleave`, `pack`, `shuffle` and `align` work within each 128-bit group.

use std::arch::x86_64::*;

pub type V128 = __m128i;
pub type V256 = __m256i;
pub type V512 = __m512i;

/// Declares operations with their instruction at each width, and a macro that implements them for one width.
macro_rules! operations {
    ($($(#[$doc:meta])* $name:ident($($argument:ident),*) = $narrow:ident $wide:ident $widest:ident;)*) => {
        /// The operations that are one instruction at every width. A number in a name is the bits of a lane.
        pub trait Lanewise: Copy {
            $($(#[$doc])* fn $name(self $(, $argument: Self)*) -> Self;)*
        }
        operations!(@implement V128; $($name($($argument),*) $narrow)*);
        operations!(@implement V256; $($name($($argument),*) $wide)*);
        operations!(@implement V512; $($name($($argument),*) $widest)*);
    };
    (@implement $type:ty; $($name:ident($($argument:ident),*) $instruction:ident)*) => {
        impl Lanewise for $type {
            $(
                #[inline(always)]
                fn $name(self $(, $argument: Self)*) -> Self {
                    // SAFETY: see the head of the file.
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
    /// `!self & other`.
    not_and(other) = _mm_andnot_si128 _mm256_andnot_si256 _mm512_andnot_si512;

    add16(other) = _mm_add_epi16 _mm256_add_epi16 _mm512_add_epi16;
    sub16(other) = _mm_sub_epi16 _mm256_sub_epi16 _mm512_sub_epi16;
    saturating_add16(other) = _mm_adds_epi16 _mm256_adds_epi16 _mm512_adds_epi16;
    saturating_sub_unsigned16(other) = _mm_subs_epu16 _mm256_subs_epu16 _mm512_subs_epu16;
    mul16(other) = _mm_mullo_epi16 _mm256_mullo_epi16 _mm512_mullo_epi16;
    /// `(self * other) >> 16`.
    mul_high_unsigned16(other) = _mm_mulhi_epu16 _mm256_mulhi_epu16 _mm512_mulhi_epu16;
    /// `(self * other + (1 << 14)) >> 15`.
    mul_round16(other) = _mm_mulhrs_epi16 _mm256_mulhrs_epi16 _mm512_mulhrs_epi16;
    /// The sum of the two 16-bit products in each 32-bit lane.
    dot16(other) = _mm_madd_epi16 _mm256_madd_epi16 _mm512_madd_epi16;
    /// Unsigned, and rounded up.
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
    shift_left_each32(counts) = _mm_sllv_epi32 _mm256_sllv_epi32 _mm512_sllv_epi32;
    shift_right_each32(counts) = _mm_srav_epi32 _mm256_srav_epi32 _mm512_srav_epi32;
    shift_right_unsigned_each32(counts) = _mm_srlv_epi32 _mm256_srlv_epi32 _mm512_srlv_epi32;

    interleave_low16(other) = _mm_unpacklo_epi16 _mm256_unpacklo_epi16 _mm512_unpacklo_epi16;
    interleave_high16(other) = _mm_unpackhi_epi16 _mm256_unpackhi_epi16 _mm512_unpackhi_epi16;
    interleave_low32(other) = _mm_unpacklo_epi32 _mm256_unpacklo_epi32 _mm512_unpacklo_epi32;
    interleave_high32(other) = _mm_unpackhi_epi32 _mm256_unpackhi_epi32 _mm512_unpackhi_epi32;
    interleave_low64(other) = _mm_unpacklo_epi64 _mm256_unpacklo_epi64 _mm512_unpacklo_epi64;
    interleave_high64(other) = _mm_unpackhi_epi64 _mm256_unpackhi_epi64 _mm512_unpackhi_epi64;
    /// 32-bit lanes to 16, saturating. Undoes `interleave_low16` and `interleave_high16`.
    pack32(other) = _mm_packs_epi32 _mm256_packs_epi32 _mm512_packs_epi32;
    pack_unsigned32(other) = _mm_packus_epi32 _mm256_packus_epi32 _mm512_packus_epi32;
    shuffle_bytes(indices) = _mm_shuffle_epi8 _mm256_shuffle_epi8 _mm512_shuffle_epi8;
}

pub trait Vector: Lanewise {
    /// The number of 16-bit lanes.
    const LANES: usize;

    fn splat32(value: i32) -> Self;
    /// The same 128 bits in every group.
    fn splat128(group: V128) -> Self;
    /// The first `LANES / 8` of these.
    fn of_groups(groups: [&V128; 4]) -> Self;
    /// Shifts by a constant become one instruction with an immediate.
    fn shift_left16(self, count: u32) -> Self;
    fn shift_right16(self, count: u32) -> Self;
    fn shift_right_unsigned16(self, count: u32) -> Self;
    /// `sum + self.dot16(other)`.
    fn dot_add16(self, other: Self, sum: Self) -> Self;
    /// All ones in the lanes where `self` is greater.
    fn greater16(self, other: Self) -> Self;
    /// `yes` in the lanes where the mask `self` is all ones, else `no`.
    fn select(self, yes: Self, no: Self) -> Self;
    /// The even 16-bit lanes of `self` with the odd ones of `odd`.
    fn with_odd16(self, odd: Self) -> Self;
    /// The 16 bytes from `BYTES` on of `self` followed by `next`.
    fn align<const BYTES: i32>(self, next: Self) -> Self;
    fn shuffle32<const ORDER: i32>(self) -> Self;
    fn is_zero(self) -> bool;
    /// The sum of the 128-bit groups, in 32-bit lanes.
    fn fold32(self) -> V128;

    /// `LANES / WIDTH` rows of `WIDTH` 16-bit cells, where `WIDTH` is a power of two from 4 to `LANES`.
    ///
    /// # Safety
    /// Those cells must be readable.
    unsafe fn load_rows<const WIDTH: usize, T>(first: *const T, stride: usize) -> Self;

    /// The reverse of [`Self::load_rows`].
    ///
    /// # Safety
    /// Those cells must be writable.
    unsafe fn store_rows<const WIDTH: usize, T>(self, first: *mut T, stride: usize);

    /// # Safety
    /// A whole vector must be readable at `first`.
    #[inline(always)]
    unsafe fn load<T>(first: *const T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { first.cast::<Self>().read_unaligned() }
    }

    /// # Safety
    /// A whole vector must be writable at `first`.
    #[inline(always)]
    unsafe fn store<T>(self, first: *mut T) {
        // SAFETY: the caller's promise.
        unsafe { first.cast::<Self>().write_unaligned(self) }
    }

    /// The start of `cells`, with a check of the length.
    #[inline(always)]
    fn read<T: bytemuck::Pod>(cells: &[T]) -> Self {
        assert!(size_of_val(cells) >= size_of::<Self>());
        // SAFETY: checked above.
        unsafe { Self::load(cells.as_ptr()) }
    }

    #[inline(always)]
    fn write<T: bytemuck::Pod>(self, cells: &mut [T]) {
        assert!(size_of_val(cells) >= size_of::<Self>());
        // SAFETY: checked above, and any bits are a valid `T`.
        unsafe { self.store(cells.as_mut_ptr()) }
    }

    /// Writes as many lanes as fit in `cells`, whose length is a multiple of four.
    #[inline(always)]
    fn write_part(self, cells: &mut [u16]) {
        if cells.len() >= Self::LANES {
            return self.write(cells);
        }
        let mut lanes = [[0; 4]; 8];
        self.write(&mut lanes);
        cells.as_chunks_mut().0.iter_mut().zip(lanes).for_each(|(to, from)| *to = from);
    }

    /// Each 32-bit lane of a 128-bit group, all over that group.
    #[inline(always)]
    fn spread32(self) -> [Self; 4] {
        [self.shuffle32::<0x00>(), self.shuffle32::<0x55>(), self.shuffle32::<0xaa>(), self.shuffle32::<0xff>()]
    }

    #[inline(always)]
    fn zero() -> Self {
        Self::splat32(0)
    }

    #[inline(always)]
    fn splat16(value: i16) -> Self {
        Self::splat_pair(value, value)
    }

    /// `even` and `odd` in turn, as weights for [`Lanewise::dot16`].
    #[inline(always)]
    fn splat_pair(even: i16, odd: i16) -> Self {
        Self::splat32(i32::from(even as u16) | i32::from(odd) << 16)
    }

    #[inline(always)]
    fn shift_left32(self, count: u32) -> Self {
        self.shift_left_each32(Self::splat32(count as i32))
    }

    #[inline(always)]
    fn shift_right32(self, count: u32) -> Self {
        self.shift_right_each32(Self::splat32(count as i32))
    }

    #[inline(always)]
    fn shift_right_unsigned32(self, count: u32) -> Self {
        self.shift_right_unsigned_each32(Self::splat32(count as i32))
    }

    #[inline(always)]
    fn clamp16(self, low: Self, high: Self) -> Self {
        self.max16(low).min16(high)
    }

    /// The wrapping sum of all 32-bit lanes.
    #[inline(always)]
    fn sum32(self) -> i32 {
        let four = self.fold32();
        let two = four.add32(four.shuffle32::<0b01_00_11_10>());
        bytemuck::cast::<V128, [i32; 4]>(two.add32(two.shuffle32::<0b10_11_00_01>()))[0]
    }
}

/// Methods whose bodies are instructions without memory access.
macro_rules! instructions {
    ($(fn $name:ident $(<const $constant:ident>)? ($($arguments:tt)*) -> $result:ty = $body:expr;)*) => {
        $(
            #[inline(always)]
            fn $name $(<const $constant: i32>)? ($($arguments)*) -> $result {
                // SAFETY: see the head of the file.
                unsafe { $body }
            }
        )*
    };
}

impl Vector for V128 {
    const LANES: usize = 8;

    instructions! {
        fn splat32(value: i32) -> Self = _mm_set1_epi32(value);
        fn shift_left16(self, count: u32) -> Self = _mm_sll_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right16(self, count: u32) -> Self = _mm_sra_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right_unsigned16(self, count: u32) -> Self = _mm_srl_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn dot_add16(self, other: Self, sum: Self) -> Self = _mm_add_epi32(sum, self.dot16(other));
        fn greater16(self, other: Self) -> Self = _mm_cmpgt_epi16(self, other);
        fn select(self, yes: Self, no: Self) -> Self = _mm_blendv_epi8(no, yes, self);
        fn with_odd16(self, odd: Self) -> Self = _mm_blend_epi16::<0xaa>(self, odd);
        fn align<const BYTES>(self, next: Self) -> Self = _mm_alignr_epi8::<BYTES>(next, self);
        fn shuffle32<const ORDER>(self) -> Self = _mm_shuffle_epi32::<ORDER>(self);
        fn is_zero(self) -> bool = _mm_testz_si128(self, self) != 0;
    }

    #[inline(always)]
    fn splat128(group: V128) -> Self {
        group
    }

    #[inline(always)]
    fn of_groups(groups: [&V128; 4]) -> Self {
        *groups[0]
    }

    #[inline(always)]
    fn fold32(self) -> V128 {
        self
    }

    #[inline(always)]
    unsafe fn load_rows<const WIDTH: usize, T>(first: *const T, stride: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            if WIDTH >= Self::LANES {
                return Self::load(first);
            }
            _mm_loadl_epi64(first.cast()).interleave_low64(_mm_loadl_epi64(first.add(stride).cast()))
        }
    }

    #[inline(always)]
    unsafe fn store_rows<const WIDTH: usize, T>(self, first: *mut T, stride: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            if WIDTH >= Self::LANES {
                return self.store(first);
            }
            _mm_storel_epi64(first.cast(), self);
            _mm_storel_epi64(first.add(stride).cast(), self.interleave_high64(self));
        }
    }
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

impl Vector for V256 {
    const LANES: usize = 16;

    instructions! {
        fn splat32(value: i32) -> Self = _mm256_set1_epi32(value);
        fn splat128(group: V128) -> Self = _mm256_broadcastsi128_si256(group);
        fn of_groups(groups: [&V128; 4]) -> Self = _mm256_set_m128i(*groups[1], *groups[0]);
        fn shift_left16(self, count: u32) -> Self = _mm256_sll_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right16(self, count: u32) -> Self = _mm256_sra_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right_unsigned16(self, count: u32) -> Self = _mm256_srl_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn dot_add16(self, other: Self, sum: Self) -> Self = _mm256_add_epi32(sum, self.dot16(other));
        fn greater16(self, other: Self) -> Self = _mm256_cmpgt_epi16(self, other);
        fn select(self, yes: Self, no: Self) -> Self = _mm256_blendv_epi8(no, yes, self);
        fn with_odd16(self, odd: Self) -> Self = _mm256_blend_epi16::<0xaa>(self, odd);
        fn align<const BYTES>(self, next: Self) -> Self = _mm256_alignr_epi8::<BYTES>(next, self);
        fn shuffle32<const ORDER>(self) -> Self = _mm256_shuffle_epi32::<ORDER>(self);
        fn is_zero(self) -> bool = _mm256_testz_si256(self, self) != 0;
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
        fn shift_left16(self, count: u32) -> Self = _mm512_sll_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right16(self, count: u32) -> Self = _mm512_sra_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn shift_right_unsigned16(self, count: u32) -> Self = _mm512_srl_epi16(self, _mm_cvtsi32_si128(count as i32));
        fn dot_add16(self, other: Self, sum: Self) -> Self = fused_dot(sum, self, other);
        fn greater16(self, other: Self) -> Self = _mm512_movm_epi16(_mm512_cmpgt_epi16_mask(self, other));
        fn select(self, yes: Self, no: Self) -> Self = _mm512_ternarylogic_epi32::<0xca>(self, yes, no);
        fn with_odd16(self, odd: Self) -> Self = _mm512_mask_blend_epi16(0xaaaa_aaaa, self, odd);
        fn align<const BYTES>(self, next: Self) -> Self = _mm512_alignr_epi8::<BYTES>(next, self);
        fn shuffle32<const ORDER>(self) -> Self = _mm512_shuffle_epi32::<ORDER>(self);
        fn is_zero(self) -> bool = _mm512_test_epi32_mask(self, self) == 0;
        fn fold32(self) -> V128 = _mm512_castsi512_si256(self).add32(_mm512_extracti64x4_epi64::<1>(self)).fold32();
    }

    rows_by_halves!(V256, _mm512_castsi256_si512, _mm512_inserti64x4, _mm512_extracti64x4_epi64);

    #[inline(always)]
    fn write_part(self, cells: &mut [u16]) {
        if cells.len() >= Self::LANES {
            return self.write(cells);
        }
        // SAFETY: the mask leaves out the lanes beyond the cells.
        unsafe { _mm512_mask_storeu_epi16(cells.as_mut_ptr().cast(), (1 << cells.len()) - 1, self) }
    }
}

avx512! {
    /// Given the intrinsic, the compiler splits this into two instructions to save a latency that no kernel waits on.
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
}
