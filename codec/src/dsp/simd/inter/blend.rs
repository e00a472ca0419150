//! Weighted sums of two blocks.

use super::vector::*;
use crate::dsp::inter::{Mix, Ramp};
use crate::picture::{Sample, View, ViewMut};

trait Blend: Copy {
    /// Combines the cells that start at column `x` of row `y`.
    fn apply<V: Vector>(self, a: V, b: V, x: usize, y: usize) -> V;
}

/// Applies `blend` all over a target of even width. Each source is a start and a stride.
///
/// # Safety
/// The sources must be views of the target's size.
#[inline(always)]
unsafe fn cover<T>(blend: impl Blend, [a, b]: [(*const T, usize); 2], mut target: ViewMut<Sample>) {
    let (width, height) = target.size();
    let stride = target.stride();
    let to = target.as_mut_ptr();
    assert!(width % 2 == 0);
    macro_rules! blended {
        ($vector:ty, $x:expr, $y:expr) => {
            blend.apply(<$vector>::load(a.0.add($y * a.1 + $x)), <$vector>::load(b.0.add($y * b.1 + $x)), $x, $y)
        };
    }
    macro_rules! narrow {
        ($columns:literal) => {
            if width & $columns != 0 {
                let x = width & !(2 * $columns - 1);
                for y in 0..height {
                    blended!(V128, x, y).store_first::<$columns, _>(to.add(y * stride + x));
                }
            }
        };
    }
    // SAFETY: stores stay in the target; loads stay in the sources and their slack.
    unsafe {
        for x in 0..width / 16 {
            for y in 0..height {
                blended!(V256, 16 * x, y).store(to.add(y * stride + 16 * x));
            }
        }
        narrow!(8);
        narrow!(4);
        narrow!(2);
    }
}

/// From the low and the high lanes' sums.
#[inline(always)]
fn to_samples<V: Vector>(low: V, high: V, mix: Mix, bit_depth: u8) -> V {
    let samples = low.shift_right32(mix.shift).pack_unsigned32(high.shift_right32(mix.shift));
    samples.min_unsigned16(V::splat16((1 << bit_depth) - 1))
}

impl Blend for (Mix, u8) {
    #[inline(always)]
    fn apply<V: Vector>(self, a: V, b: V, _: usize, _: usize) -> V {
        let (mix, bit_depth) = self;
        let paired = a.pair16(b);
        let weights = V::splat_pair(mix.weights[0], mix.weights[1]);
        let offset = V::splat32(mix.offset);
        to_samples(paired.weigh_low(weights, offset), paired.weigh_high(weights, offset), mix, bit_depth)
    }
}

impl Blend for (Ramp, u8) {
    #[inline(always)]
    fn apply<V: Vector>(self, a: V, b: V, x: usize, y: usize) -> V {
        const COLUMNS: [i16; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        let (ramp, bit_depth) = self;
        let eight = V::splat16(8);
        let start = V::splat16((ramp.at(x as i32, y as i32) + 36) as i16);
        let first =
            V::read(&COLUMNS).mul16(V::splat16(ramp.across)).add16(start).shift_right16(3).clamp16(V::zero(), eight);
        let second = eight.sub16(first);
        let mix = Mix::new([4, 4], 3, 0, bit_depth);
        let low = a.interleave_low16(b).dot_add16(first.interleave_low16(second), V::splat32(mix.offset));
        let high = a.interleave_high16(b).dot_add16(first.interleave_high16(second), V::splat32(mix.offset));
        to_samples(low, high, mix, bit_depth)
    }
}

/// The share of the second block.
#[derive(Clone, Copy)]
struct Quarters(u8);

impl Blend for Quarters {
    #[inline(always)]
    fn apply<V: Vector>(self, a: V, b: V, _: usize, _: usize) -> V {
        a.add16(b.sub16(a).mul_round16(V::splat16(i16::from(self.0) << 13)))
    }
}

#[inline(always)]
fn blend_parts(blend: impl Blend, [a, b]: [View<i16>; 2], target: ViewMut<Sample>) {
    assert!(a.size() == target.size() && b.size() == target.size());
    // SAFETY: checked above.
    unsafe { cover(blend, [(a.as_ptr(), a.stride()), (b.as_ptr(), b.stride())], target) }
}

compiled! {
    pub fn mix(parts: [View<i16>; 2], mix: Mix, target: ViewMut<Sample>, bit_depth: u8) {
        blend_parts((mix, bit_depth), parts, target);
    }

    pub fn mix_along(parts: [View<i16>; 2], ramp: Ramp, target: ViewMut<Sample>, bit_depth: u8) {
        blend_parts((ramp, bit_depth), parts, target);
    }

    pub fn blend_intra(mut target: ViewMut<Sample>, other: View<Sample>, weight: u8) {
        assert!(other.size() == target.size() && weight < 4);
        let sources = [(target.as_mut_ptr().cast_const(), target.stride()), (other.as_ptr(), other.stride())];
        // SAFETY: checked above.
        unsafe { cover(Quarters(weight), sources, target) }
    }
}
