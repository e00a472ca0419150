//! Motion vectors.

use std::ops::{Add, Mul, Neg, Sub};

/// A motion vector in sixteenths of a luma sample.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Mv {
    pub x: i32,
    pub y: i32,
}

impl Mv {
    pub const ZERO: Self = Self::new(0, 0);

    pub const fn new(x: i32, y: i32) -> Self {
        Self { x, y }
    }

    #[inline(always)]
    pub fn map(self, change: impl Fn(i32) -> i32) -> Self {
        Self::new(change(self.x), change(self.y))
    }

    /// Divides by `1 << shift`, with halves going towards zero (H.266 8.5.2.14).
    #[inline(always)]
    pub fn shift_down(self, shift: u8) -> Self {
        let half = 1 << shift >> 1;
        self.map(|value| value.wrapping_add(half - i32::from(value >= 0 && shift > 0)) >> shift)
    }

    /// The nearest multiple of `1 << shift`.
    #[inline(always)]
    pub fn round(self, shift: u8) -> Self {
        self.shift_down(shift) * (1 << shift)
    }

    /// Limits the vector to its 18 bits.
    #[inline(always)]
    pub fn clip(self) -> Self {
        self.map(|value| value.clamp(-(1 << 17), (1 << 17) - 1))
    }

    /// Keeps the low 18 bits.
    #[inline(always)]
    pub fn wrap(self) -> Self {
        self.map(|value| value << 14 >> 14)
    }
}

// Arithmetic wraps, since a damaged stream can hold any difference.

impl Add for Mv {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(self.x.wrapping_add(other.x), self.y.wrapping_add(other.y))
    }
}

impl Sub for Mv {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(self.x.wrapping_sub(other.x), self.y.wrapping_sub(other.y))
    }
}

impl Neg for Mv {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.map(i32::wrapping_neg)
    }
}

impl Mul<i32> for Mv {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: i32) -> Self {
        self.map(|value| value.wrapping_mul(factor))
    }
}
