//! 256 bits in two registers, for processors with vectors of 128.

use bytemuck::{Pod, Zeroable};

use super::{Halves, Lanewise, Only128, Paired, UpTo256, V128, Vector};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Double([V128; 2]);

/// Methods that do the same in each half. Arguments after a semicolon are not vectors.
macro_rules! each_half {
    ($($name:ident $(<$constant:ident>)? ($($vector:ident),* $(; $count:ident)?))*) => {
        $(
            #[inline(always)]
            fn $name $(<const $constant: i32>)? (self $(, $vector: Self)* $(, $count: u32)?) -> Self {
                Self([
                    V128::$name $(::<$constant>)? (self.0[0] $(, $vector.0[0])* $(, $count)?),
                    V128::$name $(::<$constant>)? (self.0[1] $(, $vector.0[1])* $(, $count)?),
                ])
            }
        )*
    };
}

impl Lanewise for Double {
    each_half! {
        and(other) or(other) xor(other) not_and(other)
        add16(other) sub16(other) saturating_add16(other) saturating_sub_unsigned16(other)
        mul16(other) mul_high_unsigned16(other) mul_round16(other) dot16(other)
        average16(other) abs16() min16(other) max16(other) min_unsigned16(other)
        add32(other) sub32(other) mul32(other) min32(other) max32(other)
        interleave_low8(other) interleave_low16(other) interleave_low32(other) interleave_low64(other)
        interleave_high8(other) interleave_high16(other) interleave_high32(other) interleave_high64(other)
        pack32(other) pack_unsigned32(other) shuffle_bytes(indices)
    }
}

impl Vector for Double {
    const LANES: usize = 16;
    const WIDENS: bool = V128::WIDENS;

    each_half! {
        shift_left16(; count) shift_right16(; count) shift_right_unsigned16(; count)
        shift_left32(; count) shift_right32(; count) shift_right_unsigned32(; count)
        dot_add16(other, sum) accumulate16(sum) accumulate_products16(other, sum) weigh_pairs16(weights, sum)
        abs_diff16(other) greater16(other) select(yes, no) with_odd16(odd) align<BYTES>(next) shuffle32<ORDER>()
    }

    #[inline(always)]
    fn splat32(value: i32) -> Self {
        Self::splat128(V128::splat32(value))
    }

    #[inline(always)]
    fn splat128(group: V128) -> Self {
        Self([group; 2])
    }

    #[inline(always)]
    fn of_groups(groups: [&V128; 4]) -> Self {
        Self([*groups[0], *groups[1]])
    }

    #[inline(always)]
    fn is_zero(self) -> bool {
        self.0[0].or(self.0[1]).is_zero()
    }

    #[inline(always)]
    fn group(self, index: usize) -> V128 {
        self.0[index]
    }

    #[inline(always)]
    fn fold32(self) -> V128 {
        self.0[0].add32(self.0[1])
    }

    #[inline(always)]
    fn weigh_half<const HIGH: bool>(Paired([a, b]): Paired<Self>, weights: Self, sum: Self) -> Self {
        Self([
            V128::weigh_half::<HIGH>(Paired([a.0[0], b.0[0]]), weights.0[0], sum.0[0]),
            V128::weigh_half::<HIGH>(Paired([a.0[1], b.0[1]]), weights.0[1], sum.0[1]),
        ])
    }

    #[inline(always)]
    unsafe fn load<T>(first: *const T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::load_halves(first, first.byte_add(size_of::<V128>())) }
    }

    #[inline(always)]
    unsafe fn store<T>(self, first: *mut T) {
        // SAFETY: the caller's promise.
        unsafe {
            self.0[0].store(first);
            self.0[1].store(first.byte_add(size_of::<V128>()));
        }
    }

    #[inline(always)]
    unsafe fn load_rows<const WIDTH: usize, T>(first: *const T, stride: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            if WIDTH >= Self::LANES {
                return Self::load(first);
            }
            let lower = first.add(V128::LANES / WIDTH * stride);
            Self([V128::load_rows::<WIDTH, T>(first, stride), V128::load_rows::<WIDTH, T>(lower, stride)])
        }
    }

    #[inline(always)]
    unsafe fn store_rows<const WIDTH: usize, T>(self, first: *mut T, stride: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            if WIDTH >= Self::LANES {
                return self.store(first);
            }
            self.0[0].store_rows::<WIDTH, T>(first, stride);
            self.0[1].store_rows::<WIDTH, T>(first.add(V128::LANES / WIDTH * stride), stride);
        }
    }
}

impl UpTo256 for Double {
    each_half! {
        times_sign16(other) equal16(other) greater32(other) add_pairs16(other) add_pairs32(other) pack16(other)
        even32(other) blend16<BITS>(other) shift_left64<COUNT>() shift_right_unsigned64<COUNT>()
        shift_right_by_log2(other)
    }

    #[inline(always)]
    fn product_greater32([a, b]: [Self; 2], [c, d]: [Self; 2]) -> Self {
        Self([
            V128::product_greater32([a.0[0], b.0[0]], [c.0[0], d.0[0]]),
            V128::product_greater32([a.0[1], b.0[1]], [c.0[1], d.0[1]]),
        ])
    }

    #[inline(always)]
    fn sign_bits8(self) -> u32 {
        self.0[0].sign_bits8() | self.0[1].sign_bits8() << 16
    }
}

impl Halves for Double {
    #[inline(always)]
    fn join(low: V128, high: V128) -> Self {
        Self([low, high])
    }

    #[inline(always)]
    fn swap_middle64(self) -> Self {
        Self([self.0[0].interleave_low64(self.0[1]), self.0[0].interleave_high64(self.0[1])])
    }

    #[inline(always)]
    fn permute32(self, order: [i32; 8]) -> Self {
        let mut result = [V128::zero(); 2];
        for to in 0..2 {
            for from in 0..2 {
                let mut bytes = [-1; 4];
                for lane in 0..4 {
                    if order[4 * to + lane] / 4 == from as i32 {
                        bytes[lane] = 0x0302_0100 + order[4 * to + lane] % 4 * 0x0404_0404;
                    }
                }
                // Comparing whole arrays would call `memcmp` in WebAssembly.
                if bytes[0] & bytes[1] & bytes[2] & bytes[3] != -1 {
                    result[to] = result[to].or(self.0[from].shuffle_bytes(V128::read(&bytes)));
                }
            }
        }
        Self(result)
    }

    #[inline(always)]
    unsafe fn load_first32(first: *const i32, count: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            Self([load_up_to_four(first, count), load_up_to_four(first.wrapping_add(4), count.saturating_sub(4))])
        }
    }
}

/// # Safety
/// `count` cells must be readable, or four if that is less.
#[inline(always)]
unsafe fn load_up_to_four(first: *const i32, count: usize) -> V128 {
    // SAFETY: the caller's promise.
    unsafe {
        match count {
            0 => V128::zero(),
            1 => V128::load_first::<2, _>(first),
            2 => V128::load_first::<4, _>(first),
            3 => V128::load_first::<4, _>(first).interleave_low64(V128::load_first::<2, _>(first.add(2))),
            _ => V128::load(first),
        }
    }
}
