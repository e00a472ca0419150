//! A picture's luma at a half, a quarter and less of its size, always at 10 bits.
//!
//! The lookahead finds motion and costs on these levels, which is many times faster than at full size.

use super::BAND;
use crate::dsp::Cpu;
use crate::picture::{Area, Frame, Grid, Sample};
use crate::schedule::Helpers;

/// The side of a block on every level. On the first, a block stands for one cell of the hints.
pub const BLOCK: i32 = 8;

/// The rows of blocks that one helper takes at a time.
pub const BLOCK_BAND: i32 = 3;

const MARGIN: usize = 24;

/// Levels are added until the longer side is at most this.
const TOP_SIDE: i32 = 160;

/// At least two levels, whose sides are whole blocks.
pub struct Pyramid {
    pub levels: Vec<Grid<Sample>>,
    /// They share the work of comparing it with others.
    pub helpers: Helpers,
}

impl Pyramid {
    /// The frame needs a filled margin of a block.
    pub fn new(frame: &Frame, helpers: &Helpers) -> Self {
        let mut levels = vec![halve(&frame.planes[0], 10 - frame.format.bit_depth, helpers)];
        while let Some(last) = levels.last()
            && (levels.len() < 2 || last.area().width.max(last.area().height) > TOP_SIDE)
        {
            levels.push(halve(last, 0, &Helpers::default()));
        }
        Self { levels, helpers: helpers.clone() }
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
        Self { levels: self.levels.iter().enumerate().map(level).collect(), helpers: self.helpers.clone() }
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

fn halve(full: &Grid<Sample>, raise: u8, helpers: &Helpers) -> Grid<Sample> {
    let (width, height) = full.area().size();
    let [width, height] = [width, height].map(|side| side.div_ceil(2).next_multiple_of(BLOCK as usize));
    let mut half = Grid::with_margin(width, height, MARGIN);
    let mut view = half.view_mut(half.area());
    let mut rows: Vec<_> = (0..).zip(view.rows_mut()).collect();
    helpers.map(rows.chunks_mut(BAND as usize), |band| {
        Cpu::get().vectorise(
            #[inline(always)]
            || {
                for (y, row) in band {
                    let source = full.view(Area::new(0, 2 * *y, 2 * width as i32, 2));
                    let pairs = source.row(0).as_chunks::<2>().0.iter().zip(source.row(1).as_chunks::<2>().0);
                    for (sample, (&upper, &lower)) in row.iter_mut().zip(pairs) {
                        let columns = bytemuck::cast::<_, u32>(upper) + bytemuck::cast::<_, u32>(lower);
                        *sample = (((((columns & 0xffff) + (columns >> 16)) << raise) + 2) >> 2) as Sample;
                    }
                }
            },
        )
    });
    half.extend_edges();
    half
}
