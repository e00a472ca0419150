//! One name for each operation on every processor and at every width, so that a kernel is written once for all.
//!
//! Operations are `#[inline(always)]`, and only the functions of a `compiled!` block reach them. Such a block enables
//! the instructions of its back end. That rule, which cannot leave `dsp`, is why the arithmetic is safe.
//!
//! A number in a name is the bits of a lane. `interleave`, `pack`, `shuffle`, `align` and `add_pairs` work within each
//! 128-bit group.

/// Methods whose bodies are instructions without memory access.
macro_rules! instructions {
    ($(fn $name:ident $(<const $constant:ident>)? ($($arguments:tt)*) -> $result:ty = $body:expr;)*) => {
        $(
            #[inline(always)]
            fn $name $(<const $constant: i32>)? ($($arguments)*) -> $result {
                // SAFETY: see the head of `vector/mod.rs`.
                unsafe { $body }
            }
        )*
    };
}

mod double;
pub use double::Double;

#[cfg_attr(target_arch = "aarch64", path = "neon.rs")]
#[cfg_attr(target_feature = "simd128", path = "wasm.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86.rs")]
mod processor;
pub use processor::*;

/// For a kernel with more vectors than registers. Unless a local asks for alignment, the compiler spills them across
/// cache lines.
#[inline(always)]
pub fn align_stack() {
    #[repr(align(64))]
    struct Line(#[expect(dead_code)] u8);
    std::hint::black_box(&mut std::mem::MaybeUninit::<Line>::uninit());
}

/// Has `vectors` computed before any later load. V8 would do all the loads of a long expression first, and spill them.
#[inline(always)]
pub fn compute_now<V: Vector, const COUNT: usize>(vectors: [V; COUNT]) {
    if cfg!(target_family = "wasm") {
        let mut place = std::mem::MaybeUninit::<V>::uninit();
        for vector in vectors {
            // SAFETY: the place is a local.
            unsafe { place.as_mut_ptr().write_volatile(vector) }
        }
    }
}

/// The operations that take nothing but vectors, at every width.
pub trait Lanewise: Copy {
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// `!self & other`.
    fn not_and(self, other: Self) -> Self;

    fn add16(self, other: Self) -> Self;
    fn sub16(self, other: Self) -> Self;
    fn saturating_add16(self, other: Self) -> Self;
    fn saturating_sub_unsigned16(self, other: Self) -> Self;
    fn mul16(self, other: Self) -> Self;
    /// `(self * other) >> 16`.
    fn mul_high_unsigned16(self, other: Self) -> Self;
    /// `(self * other + (1 << 14)) >> 15`, unless both are `i16::MIN`.
    fn mul_round16(self, other: Self) -> Self;
    /// The sum of the two 16-bit products in each 32-bit lane.
    fn dot16(self, other: Self) -> Self;
    /// Unsigned, and rounded up.
    fn average16(self, other: Self) -> Self;
    fn abs16(self) -> Self;
    fn min16(self, other: Self) -> Self;
    fn max16(self, other: Self) -> Self;
    fn min_unsigned16(self, other: Self) -> Self;

    fn add32(self, other: Self) -> Self;
    fn sub32(self, other: Self) -> Self;
    fn mul32(self, other: Self) -> Self;
    fn min32(self, other: Self) -> Self;
    fn max32(self, other: Self) -> Self;

    fn interleave_low8(self, other: Self) -> Self;
    fn interleave_high8(self, other: Self) -> Self;
    fn interleave_low16(self, other: Self) -> Self;
    fn interleave_high16(self, other: Self) -> Self;
    fn interleave_low32(self, other: Self) -> Self;
    fn interleave_high32(self, other: Self) -> Self;
    fn interleave_low64(self, other: Self) -> Self;
    fn interleave_high64(self, other: Self) -> Self;
    /// 32-bit lanes to 16, saturating. Undoes `interleave_low16` and `interleave_high16`.
    fn pack32(self, other: Self) -> Self;
    fn pack_unsigned32(self, other: Self) -> Self;
    /// An index is below 16, or has its top bit set and gives zero.
    fn shuffle_bytes(self, indices: Self) -> Self;
}

pub trait Vector: Lanewise {
    /// The number of 16-bit lanes.
    const LANES: usize;
    /// Whether the processor multiplies single lanes into wider sums, and not pairs of lanes.
    const WIDENS: bool = false;

    fn splat32(value: i32) -> Self;
    /// The same 128 bits in every group.
    fn splat128(group: V128) -> Self;
    /// The first `LANES / 8` of these.
    fn of_groups(groups: [&V128; 4]) -> Self;
    /// Shifts by a constant become one instruction with an immediate.
    fn shift_left16(self, count: u32) -> Self;
    fn shift_right16(self, count: u32) -> Self;
    fn shift_right_unsigned16(self, count: u32) -> Self;
    fn shift_left32(self, count: u32) -> Self;
    fn shift_right32(self, count: u32) -> Self;
    fn shift_right_unsigned32(self, count: u32) -> Self;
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
    /// One of the `LANES / 8` groups.
    fn group(self, index: usize) -> V128;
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
    fn clamp16(self, low: Self, high: Self) -> Self {
        self.max16(low).min16(high)
    }

    /// Vector `n` has group `n` of each of the first `LANES / 8` rows.
    #[inline(always)]
    fn transpose_groups([a, b, c, d]: [&[V128; 4]; 4]) -> [Self; 4] {
        let mut columns = [Self::zero(); 4];
        for n in 0..4 {
            columns[n] = Self::of_groups([&a[n], &b[n], &c[n], &d[n]]);
        }
        columns
    }

    /// `|self - other|`, where that fits a signed lane.
    #[inline(always)]
    fn abs_diff16(self, other: Self) -> Self {
        self.sub16(other).abs16()
    }

    /// `sum` plus the two signed 16-bit lanes in each of its own.
    #[inline(always)]
    fn accumulate16(self, sum: Self) -> Self {
        sum.add32(self.dot16(Self::splat16(1)))
    }

    /// Adds two of the 16-bit products to each 32-bit lane of `sum`. Which two is up to the processor.
    #[inline(always)]
    fn accumulate_products16(self, other: Self, sum: Self) -> Self {
        self.dot_add16(other, sum)
    }

    /// [`Self::dot_add16`] with one pair of weights all over each group.
    #[inline(always)]
    fn weigh_pairs16(self, weights: Self, sum: Self) -> Self {
        self.dot_add16(weights, sum)
    }

    #[inline(always)]
    fn pair16(self, other: Self) -> Paired<Self> {
        Paired(if Self::WIDENS { [self, other] } else { [self.interleave_low16(other), self.interleave_high16(other)] })
    }

    /// See [`Paired::weigh_low`] and [`Paired::weigh_high`].
    #[inline(always)]
    fn weigh_half<const HIGH: bool>(paired: Paired<Self>, weights: Self, sum: Self) -> Self {
        paired.0[usize::from(HIGH)].dot_add16(weights, sum)
    }

    /// The wrapping sum of all 32-bit lanes.
    #[inline(always)]
    fn sum32(self) -> i32 {
        let four = self.fold32();
        let two = four.add32(four.shuffle32::<0b01_00_11_10>());
        bytemuck::cast::<V128, [i32; 4]>(two.add32(two.shuffle32::<0b10_11_00_01>()))[0]
    }
}

/// Two vectors of 16-bit lanes, laid out as the processor best multiplies them by a pair of weights.
#[derive(Clone, Copy)]
pub struct Paired<V>([V; 2]);

impl<V: Vector> Paired<V> {
    /// `sum + first * even + second * odd` for the first four lanes of each group, which has one pair of weights.
    #[inline(always)]
    pub fn weigh_low(self, weights: V, sum: V) -> V {
        V::weigh_half::<false>(self, weights, sum)
    }

    /// The same for the last four lanes.
    #[inline(always)]
    pub fn weigh_high(self, weights: V, sum: V) -> V {
        V::weigh_half::<true>(self, weights, sum)
    }
}

/// The operations that no kernel needs on more than 256 bits.
pub trait UpTo256: Vector {
    /// `self` times the sign of `other`.
    fn times_sign16(self, other: Self) -> Self;
    fn equal16(self, other: Self) -> Self;
    fn greater32(self, other: Self) -> Self;
    /// The sums of neighbouring lanes of `self`, then those of `other`.
    fn add_pairs16(self, other: Self) -> Self;
    fn add_pairs32(self, other: Self) -> Self;
    /// 16-bit lanes to bytes, saturating.
    fn pack16(self, other: Self) -> Self;
    /// The even lanes of `self`, then those of `other`.
    fn even32(self, other: Self) -> Self;
    /// `other` in the lanes of each group whose bit is set.
    fn blend16<const BITS: i32>(self, other: Self) -> Self;
    fn shift_left64<const COUNT: i32>(self) -> Self;
    fn shift_right_unsigned64<const COUNT: i32>(self) -> Self;
    /// `self >> other.ilog2()`, for magnitudes below 2^24. Where `other` is zero, `self` must be too.
    fn shift_right_by_log2(self, other: Self) -> Self;
    /// All ones where the whole product of `first` exceeds that of `second`. No factor is negative.
    fn product_greater32(first: [Self; 2], second: [Self; 2]) -> Self;
    /// The top bit of each byte.
    fn sign_bits8(self) -> u32;
}

/// The operations across the two groups of 256 bits.
pub trait Halves: UpTo256 {
    fn join(low: V128, high: V128) -> Self;
    /// Swaps the second and the third 64 bits, which puts the result of a `pack` in order.
    fn swap_middle64(self) -> Self;
    /// The lanes in an order that is known at compile time.
    fn permute32(self, order: [i32; 8]) -> Self;

    /// Up to eight 32-bit cells, then zeros.
    ///
    /// # Safety
    /// `count` cells must be readable, or eight if that is less.
    unsafe fn load_first32(first: *const i32, count: usize) -> Self;

    #[inline(always)]
    fn halves(self) -> [V128; 2] {
        [self.group(0), self.group(1)]
    }

    /// # Safety
    /// 128 bits must be readable at each place.
    #[inline(always)]
    unsafe fn load_halves<T>(low: *const T, high: *const T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::join(V128::load(low), V128::load(high)) }
    }
}

/// The operations that only [`V128`] has. Bytes are unsigned, except in `greater8`.
pub trait Only128: UpTo256 {
    fn splat8(value: u8) -> Self;
    fn add8(self, other: Self) -> Self;
    fn sub8(self, other: Self) -> Self;
    fn saturating_add8(self, other: Self) -> Self;
    fn saturating_sub8(self, other: Self) -> Self;
    fn min8(self, other: Self) -> Self;
    /// Rounded up.
    fn average8(self, other: Self) -> Self;
    fn greater8(self, other: Self) -> Self;
    fn equal8(self, other: Self) -> Self;
    /// The sum of the bytes of each 64-bit lane.
    fn sum_bytes64(self) -> Self;
    /// Signed 16-bit lanes to bytes, saturating.
    fn pack_unsigned16(self, other: Self) -> Self;
    /// These 64 bits, then zeros.
    fn from_low64(bits: i64) -> Self;
    fn low64(self) -> i64;

    /// The first `WIDTH` 16-bit cells, 2 or 4, then zeros.
    ///
    /// # Safety
    /// Those cells must be readable.
    #[inline(always)]
    unsafe fn load_first<const WIDTH: usize, T>(first: *const T) -> Self {
        // SAFETY: the caller's promise.
        Self::from_low64(unsafe {
            if WIDTH == 2 { first.cast::<u32>().read_unaligned().into() } else { first.cast::<i64>().read_unaligned() }
        })
    }

    /// Stores the first `WIDTH` 16-bit cells: 2, 4 or 8.
    ///
    /// # Safety
    /// Those cells must be writable.
    #[inline(always)]
    unsafe fn store_first<const WIDTH: usize, T>(self, first: *mut T) {
        // SAFETY: the caller's promise.
        unsafe {
            match WIDTH {
                2 => first.cast::<i32>().write_unaligned(self.low64() as i32),
                4 => first.cast::<i64>().write_unaligned(self.low64()),
                _ => self.store(first),
            }
        }
    }
}

/// The methods of [`Vector`] that are the same for the [`V128`] of every processor.
macro_rules! one_group {
    () => {
        #[inline(always)]
        fn splat128(group: V128) -> Self {
            group
        }

        #[inline(always)]
        fn of_groups(groups: [&V128; 4]) -> Self {
            *groups[0]
        }

        #[inline(always)]
        fn group(self, _: usize) -> V128 {
            self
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
                Self::load_first::<4, T>(first).interleave_low64(Self::load_first::<4, T>(first.add(stride)))
            }
        }

        #[inline(always)]
        unsafe fn store_rows<const WIDTH: usize, T>(self, first: *mut T, stride: usize) {
            // SAFETY: the caller's promise.
            unsafe {
                if WIDTH >= Self::LANES {
                    return self.store(first);
                }
                self.store_first::<4, T>(first);
                self.interleave_high64(self).store_first::<4, T>(first.add(stride));
            }
        }
    };
}
use one_group;
