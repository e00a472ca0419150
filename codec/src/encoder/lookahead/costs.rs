//! Estimates of how hard each block is to code, from a level of the pyramid.
//!
//! Each block gets the SATD of a cheap intra prediction and of its best motion, from one reference or both. Scene cuts,
//! mbtree and rate control all work from these.

use std::ops::Range;

use super::motion::{compensate, estimate};
use super::pyramid::{BLOCK, Pyramid, blocks};
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::picture::{Area, Grid, Sample, Tile};

/// About the blocks that one helper takes at a time.
const SHARED_BLOCKS: i32 = 64;

const SIDE: usize = BLOCK as usize;
type Block = Tile<Sample, { SIDE * SIDE }>;

/// What is left of a block after prediction, as the SATD of 64 samples of 10 bits.
#[derive(Clone, Copy)]
pub struct BlockCost {
    pub intra: u16,
    pub best: u16,
    /// How many halves of the best prediction come from the picture before, and from the one after.
    pub halves: [u8; 2],
}

/// The blocks of one level, in raster order, and their motion towards each reference.
pub struct Comparison {
    pub costs: Vec<BlockCost>,
    pub fields: Vec<Grid<Mv>>,
}

impl Comparison {
    pub fn cost(&self) -> f32 {
        self.costs.iter().map(|block| u64::from(block.best)).sum::<u64>() as f32
    }
}

/// Up to two other pictures, each with its distance.
pub type References<'a> = [(&'a Pyramid, u32)];

pub fn compare(picture: &Pyramid, level: usize, references: &References<'_>) -> Comparison {
    let cpu = Cpu::get();
    let plane = &picture.levels[level];
    let fields: Vec<_> =
        references.iter().map(|&(other, distance)| estimate(picture, other, distance, level)).collect();
    let block = |area: Area, tiles: &mut [Box<Block>; 2]| {
        let measure = |tile: &Block| cpu.satd(plane.view(area), tile.view(SIDE, SIDE)).min(u16::MAX.into()) as u16;
        let intra = intra_cost(plane, area, &mut tiles[0], measure);
        let mut cost = BlockCost { intra, best: intra, halves: [0, 0] };
        let mut consider = |best: u16, halves| {
            if best <= cost.best {
                cost = BlockCost { intra, best, halves };
            }
        };
        for (side, field) in fields.iter().enumerate() {
            let vector = field.get(area.x / BLOCK, area.y / BLOCK);
            let other = &references[side].0.levels[level];
            compensate(cpu, other, area, vector, 1023, tiles[side].view_mut(SIDE, SIDE));
            consider(measure(&tiles[side]), [[2, 0], [0, 2]][side]);
        }
        if let ([_, _], [first, second]) = (references, tiles) {
            first.cells.iter_mut().zip(&second.cells).for_each(|(a, b)| *a = (*a + b + 1) >> 1);
            consider(measure(first), [1, 1]);
        }
        cost
    };
    let (columns, rows) = blocks(plane);
    let band = |rows: Range<i32>| {
        let mut tiles = [Block::boxed(), Block::boxed()];
        let areas = rows.flat_map(|y| (0..columns).map(move |x| Area::new(x * BLOCK, y * BLOCK, BLOCK, BLOCK)));
        areas.map(|area| block(area, &mut tiles)).collect::<Vec<_>>()
    };
    Comparison {
        costs: picture.helpers.map(picture.helpers.bands(rows, (SHARED_BLOCKS / columns).max(1)), band).concat(),
        fields,
    }
}

/// The best of flat, vertical and horizontal prediction.
fn intra_cost(plane: &Grid<Sample>, area: Area, tile: &mut Block, measure: impl Fn(&Block) -> u16) -> u16 {
    let around = plane.view(Area::new(area.x - 1, area.y - 1, BLOCK + 1, BLOCK + 1));
    let above: [Sample; SIDE] = std::array::from_fn(|x| around.row(0)[x + 1]);
    let left: [Sample; SIDE] = std::array::from_fn(|y| around.row(y + 1)[0]);
    let mut cost = |rows: [[Sample; SIDE]; SIDE]| {
        tile.cells = bytemuck::cast(rows);
        measure(tile)
    };
    let mean = (above.iter().chain(&left).sum::<Sample>() + 8) / 16;
    cost([[mean; SIDE]; SIDE]).min(cost([above; SIDE])).min(cost(left.map(|sample| [sample; SIDE])))
}
