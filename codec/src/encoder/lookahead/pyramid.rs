//! A picture's luma at a half, a quarter and less of its size, always at 10 bits.
//!
//! The lookahead finds motion and costs on these levels, which is many times faster than at full size.

use std::sync::Arc;

use super::BAND;
use crate::dsp::Cpu;
use crate::picture::{Area, Frame, Grid, Sample};
use crate::schedule::{Helpers, Spares};

/// The side of a block on every level. On the first, a block stands for one cell of the hints.
pub const BLOCK: i32 = 8;

const MARGIN: usize = 24;

/// The levels that are large enough for helpers to make.
const SHARED_LEVELS: usize = 2;

/// Levels are added until the longer side is at most this.
const TOP_SIDE: i32 = 160;

/// At least two levels, whose sides are whole blocks.
pub struct Pyramid {
    pub levels: Vec<Grid<Sample>>,
    /// They share the work of comparing it with others.
    pub helpers: Helpers,
    /// Where its levels go afterwards, unless it is a copy.
    spares: Option<SpareLevels>,
}

/// The levels of pyramids that have been dropped.
pub type SpareLevels = Arc<Spares<Vec<Grid<Sample>>>>;

impl Pyramid {
    /// The frame needs a filled margin of a block, and the size of all others that have these `spares`.
    pub fn new(frame: &Frame, spares: &SpareLevels, helpers: &Helpers) -> Self {
        let mut levels = *spares.take();
        if levels.is_empty() {
            levels = empty_levels(frame.area());
        }
        let mut larger = &frame.planes[0];
        for (number, level) in levels.iter_mut().enumerate() {
            let raise = if number == 0 { 10 - frame.format.bit_depth } else { 0 };
            halve(larger, level, raise, &if number < SHARED_LEVELS { helpers.clone() } else { Helpers::default() });
            larger = level;
        }
        Self { levels, helpers: helpers.clone(), spares: Some(spares.clone()) }
    }

    pub fn top(&self) -> &Grid<Sample> {
        &self.levels[self.levels.len() - 1]
    }

    /// A copy with other sample values. The levels below `finest` are empty.
    pub fn mapped(&self, finest: usize, map: impl Fn(Sample) -> Sample + Sync) -> Self {
        let level = |(number, level): (usize, &Grid<Sample>)| {
            if number < finest {
                return Grid::new(0, 0);
            }
            let mut copy = Grid::with_margin(level.area().size().0, level.area().size().1, MARGIN);
            let area = level.addressable();
            let mut view = copy.view_mut(area);
            let mut rows: Vec<_> = view.rows_mut().zip(level.view(area).rows()).collect();
            self.helpers.map(rows.chunks_mut(BAND as usize), |band| {
                for (to, from) in band {
                    to.iter_mut().zip(*from).for_each(|(to, &from)| *to = map(from));
                }
            });
            copy
        };
        Self {
            levels: self.levels.iter().enumerate().map(level).collect(),
            helpers: self.helpers.clone(),
            spares: None,
        }
    }
}

/// The columns and rows of blocks in a level.
pub fn blocks(level: &Grid<Sample>) -> (i32, i32) {
    (level.area().width / BLOCK, level.area().height / BLOCK)
}

/// The blocks of a level in raster order.
pub fn block_areas(level: &Grid<Sample>) -> impl Iterator<Item = Area> + use<> {
    let (columns, rows) = blocks(level);
    (0..rows).flat_map(move |y| (0..columns).map(move |x| Area::new(x * BLOCK, y * BLOCK, BLOCK, BLOCK)))
}

impl Drop for Pyramid {
    fn drop(&mut self) {
        self.spares.iter().for_each(|spares| spares.give(Box::new(std::mem::take(&mut self.levels))));
    }
}

fn empty_levels(mut larger: Area) -> Vec<Grid<Sample>> {
    let mut levels = Vec::new();
    while levels.len() < 2 || larger.width.max(larger.height) > TOP_SIDE {
        let (width, height) = larger.size();
        let [width, height] = [width, height].map(|side| side.div_ceil(2).next_multiple_of(BLOCK as usize));
        let level = Grid::with_margin(width, height, MARGIN);
        larger = level.area();
        levels.push(level);
    }
    levels
}

/// Fills the margin too.
fn halve(full: &Grid<Sample>, half: &mut Grid<Sample>, raise: u8, helpers: &Helpers) {
    half.reclaim();
    let Area { width, height, .. } = half.area();
    let mut view = half.view_mut(half.addressable());
    let mut rows: Vec<_> = (-(MARGIN as i32)..).map(|y| y.clamp(0, height - 1)).zip(view.rows_mut()).collect();
    helpers.map(rows.chunks_mut(BAND as usize / 2), |band| {
        Cpu::get().vectorise(
            #[inline(always)]
            || {
                for (y, row) in band {
                    let (left, row) = row.split_at_mut(MARGIN);
                    let (row, right) = row.split_at_mut(width as usize);
                    let source = full.view(Area::new(0, 2 * *y, 2 * width, 2));
                    let pairs = source.row(0).as_chunks::<2>().0.iter().zip(source.row(1).as_chunks::<2>().0);
                    for (sample, (&upper, &lower)) in row.iter_mut().zip(pairs) {
                        let columns = bytemuck::cast::<_, u32>(upper) + bytemuck::cast::<_, u32>(lower);
                        *sample = (((((columns & 0xffff) + (columns >> 16)) << raise) + 2) >> 2) as Sample;
                    }
                    left.fill(row[0]);
                    right.fill(row[row.len() - 1]);
                }
            },
        )
    });
}
