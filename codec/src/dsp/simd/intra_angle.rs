//! Oblique intra modes.
//!
//! Each 128-bit group filters four samples along the main side. Horizontal modes transpose that in registers.

use super::intra::BLEND_WEIGHTS;
use super::vector::*;
use crate::dsp::intra::{self as portable, Angle, Side, TAPS};
use crate::picture::{Sample, ViewMut};

/// The main side, with what does not change across the block.
#[derive(Clone, Copy)]
struct Filter {
    /// Index `line` of the side.
    origin: *const Sample,
    taps: &'static [[i16; 4]; 32],
    slope: i32,
    line: i32,
    max: V256,
}

/// Two rows (or columns) of the block, one for each group: where their windows start, and their pairs of taps.
#[derive(Clone, Copy)]
struct Steps {
    windows: [*const Sample; 2],
    taps: [V256; 2],
}

impl Filter {
    #[inline(always)]
    fn step(&self, step: usize) -> (*const Sample, V128) {
        let position = (step as i32 + 1 + self.line) * self.slope;
        // SAFETY: four taps are eight bytes.
        let taps = unsafe { V128::load_first::<4, _>(self.taps[position as usize % 32].as_ptr()) };
        (self.origin.wrapping_offset(position as isize >> 5), taps)
    }

    #[inline(always)]
    fn steps(&self, first: usize, second: usize) -> Steps {
        let (first, second) = (self.step(first), self.step(second));
        let taps = V256::join(first.1, second.1);
        Steps { windows: [first.0, second.0], taps: [taps.shuffle32::<0>(), taps.shuffle32::<0b01_01_01_01>()] }
    }

    /// Rounds and clips two results of [`convolve`] to 16 bits.
    #[inline(always)]
    fn finish(&self, first: V256, second: V256) -> V256 {
        first.pack_unsigned32(second).average16(V256::zero()).min16(self.max)
    }
}

impl Steps {
    /// # Safety
    /// Eight samples from `along` on must be readable in both windows.
    #[inline(always)]
    unsafe fn four(&self, along: usize) -> V256 {
        // SAFETY: the caller's promise.
        let windows =
            unsafe { V256::join(V128::load(self.windows[0].add(along)), V128::load(self.windows[1].add(along))) };
        convolve(windows, self.taps)
    }
}

/// Four outputs for each group, with one fractional bit.
#[inline(always)]
fn convolve(windows: V256, taps: [V256; 2]) -> V256 {
    if V256::WIDENS {
        let later = windows.align::<4>(windows).pair16(windows.align::<6>(windows)).weigh_low(taps[1], V256::zero());
        return windows.pair16(windows.align::<2>(windows)).weigh_low(taps[0], later).shift_right32(5);
    }
    let pairs = V256::splat128(V128::read(&[0u8, 1, 2, 3, 2, 3, 4, 5, 4, 5, 6, 7, 6, 7, 8, 9]));
    let later = windows.shuffle_bytes(pairs.add16(V256::splat16(0x0404))).dot16(taps[1]);
    windows.shuffle_bytes(pairs).dot_add16(taps[0], later).shift_right32(5)
}

/// Transposes sixteen samples as a 4x4 tile.
#[inline(always)]
fn transpose(tile: V256) -> V256 {
    let tile = tile.permute32([0, 2, 4, 6, 1, 3, 5, 7]);
    tile.shuffle_bytes(V256::splat128(V128::read(&[0u8, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15])))
}

/// # Safety
/// The windows of the block must be readable, and the target must be as [`predict_angle`] checks.
#[inline(always)]
unsafe fn from_above(target: &mut ViewMut<Sample>, filter: Filter) {
    let (width, height) = target.size();
    let stride = target.stride();
    let first = target.as_mut_ptr();
    // SAFETY: the caller's promise.
    unsafe {
        if width == 4 {
            for y in (0..height / 4).map(|step| 4 * step) {
                let tile = filter.finish(filter.steps(y, y + 2).four(0), filter.steps(y + 1, y + 3).four(0));
                tile.store_rows::<4, _>(first.add(y * stride), stride);
            }
        } else if width == 8 {
            for y in (0..height / 2).map(|step| 2 * step) {
                let rows = filter.steps(y, y + 1);
                filter.finish(rows.four(0), rows.four(4)).store_rows::<8, _>(first.add(y * stride), stride);
            }
        } else {
            for y in 0..height {
                let Steps { windows: [window, _], taps } = filter.steps(y, y);
                let mut x = 0;
                while x < width {
                    let (near, far) = (V256::load(window.add(x)), V256::load(window.add(x + 4)));
                    filter.finish(convolve(near, taps), convolve(far, taps)).store(first.add(y * stride + x));
                    x += 16;
                }
            }
        }
    }
}

/// # Safety
/// As for [`from_above`].
#[inline(always)]
unsafe fn from_left(target: &mut ViewMut<Sample>, filter: Filter) {
    let (width, height) = target.size();
    let stride = target.stride();
    let first = target.as_mut_ptr();
    // SAFETY: the caller's promise. Rows past a height of 1 or 2 are computed but not stored.
    unsafe {
        if width == 4 {
            let (even, odd) = (filter.steps(0, 2), filter.steps(1, 3));
            for y in (0..height / 4).map(|step| 4 * step) {
                transpose(filter.finish(even.four(y), odd.four(y))).store_rows::<4, _>(first.add(y * stride), stride);
            }
        }
        for x in (0..width / 8).map(|strip| 8 * strip) {
            let [a, b] = [filter.steps(x, x + 4), filter.steps(x + 1, x + 5)];
            let [c, d] = [filter.steps(x + 2, x + 6), filter.steps(x + 3, x + 7)];
            for y in (0..height.div_ceil(4)).map(|step| 4 * step) {
                let (even, odd) = (filter.finish(a.four(y), c.four(y)), filter.finish(b.four(y), d.four(y)));
                let (left, right) = (even.interleave_low16(odd), even.interleave_high16(odd));
                let upper = left.interleave_low32(right).swap_middle64();
                let lower = left.interleave_high32(right).swap_middle64();
                let corner = first.add(y * stride + x);
                if height == 1 {
                    upper.group(0).store(corner);
                    break;
                }
                upper.store_rows::<8, _>(corner, stride);
                if height > 2 {
                    lower.store_rows::<8, _>(corner.add(2 * stride), stride);
                }
            }
        }
    }
}

/// The position-dependent combination, in 4x4 tiles.
#[inline(always)]
fn blend(target: &mut ViewMut<Sample>, other: &Side, angle: &Angle, scale: u32) {
    let (width, height) = target.size();
    let stride = target.stride();
    let first = target.as_mut_ptr();
    let (length, depth) = if angle.vertical { (width, height) } else { (height, width) };
    let offset = |along: usize| 1 + ((256 + (along + 1) * angle.inverse as u16 as usize) >> 9);
    let groups = (length / 4).min(scale as usize + 1);
    assert!(depth + offset(4 * groups) < Side::LENGTH);
    for along in (0..groups).map(|group| 4 * group) {
        let weights = V128::read(&BLEND_WEIGHTS[scale as usize][along..]).shift_left16(9);
        let weights = V256::splat128(weights).shuffle32::<0b01_00_01_00>();
        let weights = if angle.vertical { weights } else { transpose(weights) };
        let (a, b, c, d) = (offset(along), offset(along + 1), offset(along + 2), offset(along + 3));
        for step in (0..depth / 4).map(|group| 4 * group) {
            // SAFETY: the offsets grow, and the largest was checked. The tile lies in the target.
            unsafe {
                let side = other.corner().add(step);
                let opposite = V256::join(
                    V128::load_rows::<4, _>(side.add(a), b - a),
                    V128::load_rows::<4, _>(side.add(c), d - c),
                );
                let (opposite, corner) = match angle.vertical {
                    true => (transpose(opposite), first.add(step * stride + along)),
                    false => (opposite, first.add(along * stride + step)),
                };
                let tile = V256::load_rows::<4, _>(corner, stride);
                tile.add16(opposite.sub16(tile).mul_round16(weights)).store_rows::<4, _>(corner, stride);
            }
        }
    }
}

compiled! {
    pub fn predict_angle(mut target: ViewMut<Sample>, sides: &mut [Side; 2], angle: &Angle) {
        let (width, height) = target.size();
        let regular = width.is_power_of_two() & height.is_power_of_two() & (width >= 4) & (width * height >= 16);
        if !regular {
            return portable::predict_angle(target, sides, angle);
        }
        let [above, left] = sides;
        let (main, other, length, depth) =
            if angle.vertical { (above, left, width, height) } else { (left, above, height, width) };
        let furthest = ((depth + angle.line) as i64 * i64::from(angle.slope)) >> 5;
        assert!(
            width.max(height) <= 64 && angle.line <= 2 && (-96..(Side::LENGTH - length) as i64).contains(&furthest)
        );
        portable::project(main, other, angle, depth);
        let filter = Filter {
            origin: main.corner().wrapping_add(angle.line),
            taps: &TAPS[angle.interpolation as usize],
            slope: angle.slope,
            line: angle.line as i32,
            max: V256::splat16((1 << angle.bit_depth) - 1),
        };
        // SAFETY: the shape and the furthest window were checked.
        unsafe { if angle.vertical { from_above(&mut target, filter) } else { from_left(&mut target, filter) } }
        if let Some(scale) = angle.blend_scale {
            blend(&mut target, other, angle, scale);
        }
    }
}
