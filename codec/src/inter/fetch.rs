//! Reads windows of a reference wherever a vector points: beyond its edges, its subpicture's, or round its back.

use super::slice::ScaledReference;
use crate::ChromaFormat;
use crate::block::Mv;
use crate::dsp::inter::tables::{CHROMA, Taps};
use crate::dsp::inter::{Patch, filter_length};
use crate::picture::{Area, Grid, Sample, Tile, View, ViewMut};

/// Holds the largest window, which is that of a strongly warped 32x32 tile.
pub(super) type EdgeTile = Tile<Sample, { 208 * 208 }>;

/// A luma vector in fractions of a sample of the planes: sixteenths for luma, 32nds for chroma.
#[inline(always)]
pub(super) fn plane_vector<const PLANES: usize>(mv: Mv, chroma: ChromaFormat) -> Mv {
    let (across, down) = chroma.shift(1);
    if PLANES == 1 { mv } else { Mv::new(mv.x << (1 - across), mv.y << (1 - down)) }
}

#[inline(always)]
pub(super) const fn fraction_bits(planes: usize) -> u32 {
    3 + planes as u32
}

/// The samples that the filters of a block reach, given its luma area and vector, and the fractions of that vector.
#[inline(always)]
pub(super) fn reach<const PLANES: usize>(area: Area, mv: Mv, chroma: ChromaFormat) -> (Area, [u8; 2]) {
    let block = area.in_plane(chroma, PLANES - 1);
    let mv = plane_vector::<PLANES>(mv, chroma);
    let bits = fraction_bits(PLANES);
    let border = filter_length(PLANES) as i32 - 1;
    let (x, y) = (block.x + (mv.x >> bits) - border / 2, block.y + (mv.y >> bits) - border / 2);
    let fractions = [mv.x, mv.y].map(|value| (value & ((1 << bits) - 1)) as u8);
    (Area::new(x, y, block.width + border, block.height + border), fractions)
}

#[inline(always)]
pub(super) fn encloses(outer: Area, inner: Area) -> bool {
    (inner.x - outer.x) | (inner.y - outer.y) | (outer.right() - inner.right()) | (outer.bottom() - inner.bottom()) >= 0
}

impl ScaledReference {
    /// `window` of each plane, from the frame itself if it can be.
    #[inline(always)]
    pub(super) fn windows<'a, const PLANES: usize>(
        &'a self,
        window: Area,
        scratch: &'a mut [EdgeTile; 2],
    ) -> [View<'a, Sample>; PLANES] {
        if encloses(self.direct[PLANES - 1], window) {
            return std::array::from_fn(|index| self.picture.frame.planes[PLANES - 1 + index].view(window));
        }
        self.copy_clamped(PLANES, window, scratch);
        let (width, height) = window.size();
        std::array::from_fn(|index| scratch[index].view(width, height))
    }

    #[cold]
    fn copy_clamped(&self, planes: usize, window: Area, scratch: &mut [EdgeTile; 2]) {
        let frame = &self.picture.frame;
        let first = planes - 1;
        let wrap = self.wrap_around.map(|offset| offset >> frame.format.chroma.shift(first).0);
        for (grid, tile) in frame.planes[first..][..planes].iter().zip(scratch) {
            copy_clamped(grid, self.bounds[first], wrap, window, tile.view_mut(window.size().0, window.size().1));
        }
    }

    /// What this reference gives a block with luma area `area`.
    #[inline(always)]
    pub(super) fn patch<'a, const PLANES: usize>(
        &'a self,
        area: Area,
        mv: Mv,
        luma_filters: &'static [Taps; 16],
        scratch: &'a mut [EdgeTile; 2],
    ) -> Patch<'a, PLANES> {
        let (window, fractions) = reach::<PLANES>(area, mv, self.picture.frame.format.chroma);
        let filters = if PLANES == 1 { &luma_filters[..] } else { &CHROMA[..] };
        Patch { windows: self.windows(window, scratch), filters, fractions, slide: [0; 2] }
    }
}

/// Copies `window`, with coordinates wrapped round the picture and then clamped to `bounds` (H.266 8.5.6.3.2).
pub(super) fn copy_clamped(
    grid: &Grid<Sample>,
    bounds: Area,
    wrap: Option<i32>,
    window: Area,
    mut to: ViewMut<Sample>,
) {
    let width = grid.area().width;
    let wrap = wrap.unwrap_or(0);
    // Left of the picture, in it and right of it, each with the amount by which its columns move.
    for (start, end, shift) in [(i32::MIN, 0, wrap), (0, width, 0), (width, i32::MAX, -wrap)] {
        let (start, end) = (start.max(window.x), end.min(window.right()));
        if start >= end {
            continue;
        }
        let first = start + shift - bounds.x;
        let length = end - start;
        let before = (-first).clamp(0, length) as usize;
        let inside_end = (bounds.width - first).clamp(0, length) as usize;
        // Only these columns are sure to be finished.
        let [left, right] = [first, first + length - 1].map(|x| bounds.x + x.clamp(0, bounds.width - 1));
        let mut part = to.sub_mut((start - window.x) as usize, 0, length as usize, window.height as usize);
        for (row, y) in part.rows_mut().zip(window.y..) {
            let source = grid.view(Area::new(left, y.clamp(bounds.y, bounds.bottom() - 1), right - left + 1, 1)).row(0);
            row[..before].fill(source[0]);
            row[before..inside_end].copy_from_slice(&source[..inside_end - before]);
            row[inside_end..].fill(source[source.len() - 1]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_match_the_coordinate_rule() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut grid = Grid::new(32, 16);
        (0..512).for_each(|cell| grid.set(cell % 32, cell / 32, cell as Sample));
        for _ in 0..300 {
            let bounds = if rng.bool() { grid.area() } else { Area::new(8, 4, 16, 8) };
            let wrap = rng.bool().then(|| rng.i32(8..=32));
            let window = Area::new(rng.i32(-70..70), rng.i32(-20..30), rng.i32(1..50), 5);
            let mut copy = Grid::new(window.width as usize, 5);
            copy_clamped(&grid, bounds, wrap, window, copy.view_mut(copy.area()));
            for (dx, dy) in (0..window.width).flat_map(|x| (0..5).map(move |y| (x, y))) {
                let (x, y) = (window.x + dx, (window.y + dy).clamp(bounds.y, bounds.bottom() - 1));
                let x = x + wrap.unwrap_or(0) * (i32::from(x < 0) - i32::from(x >= 32));
                assert_eq!(copy.get(dx, dy), grid.get(x.clamp(bounds.x, bounds.right() - 1), y));
            }
        }
    }
}
