//! Estimates of how hard each block is to code, from the first level of the pyramid.

use std::sync::Arc;

use super::motion::{compensate, estimate};
use super::pyramid::{BLOCK, Pyramid, block_areas};
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::picture::{Area, Grid, Sample, Tile};

const SIDE: usize = BLOCK as usize;
type Block = Tile<Sample, { SIDE * SIDE }>;

/// What is left of a block after its best prediction.
#[derive(Clone, Copy)]
pub struct BlockCost {
    /// SATD of 64 samples of 10 bits.
    pub cost: u16,
    /// How many halves of the prediction come from the picture before, and from the one after.
    pub halves: [u8; 2],
}

/// How a picture is predicted from its nearest reference on each side.
pub struct Prediction {
    /// In raster order.
    pub blocks: Vec<BlockCost>,
    /// One field for each reference, in sixteenths of a full-size sample.
    pub vectors: Vec<Arc<Grid<Mv>>>,
}

fn saturate(cost: u32) -> u16 {
    cost.min(u16::MAX.into()) as u16
}

/// For each block of a level, the least SATD of flat, vertical and horizontal prediction.
pub fn intra_costs(level: &Grid<Sample>) -> Vec<u16> {
    let (cpu, mut tile) = (Cpu::get(), Block::boxed());
    let costs = block_areas(level).map(|area| {
        let above: [Sample; SIDE] = std::array::from_fn(|x| level.view(area.offset(0, -1)).row(0)[x]);
        let left: [Sample; SIDE] = std::array::from_fn(|y| level.view(area.offset(-1, 0)).row(y)[0]);
        let mean = (above.iter().chain(&left).sum::<Sample>() + 8) / 16;
        let mut cost = u32::MAX;
        for rows in [[[mean; SIDE]; SIDE], [above; SIDE], left.map(|sample| [sample; SIDE])] {
            tile.cells.copy_from_slice(rows.as_flattened());
            cost = cost.min(cpu.satd(level.view(area), tile.view(SIDE, SIDE)));
        }
        saturate(cost)
    });
    costs.collect()
}

/// Compares the blocks of level `index` with up to two `references`, each with its distance.
pub fn predict(picture: &Pyramid, index: usize, intra: &[u16], references: &[(&Pyramid, u32)]) -> Prediction {
    let (cpu, level, mut tiles) = (Cpu::get(), &picture.levels[index], [Block::boxed(), Block::boxed()]);
    let fields: Vec<_> = references.iter().map(|&(other, distance)| estimate(picture, other, distance, index)).collect();
    let block = |(area, &intra): (Area, &u16)| {
        let mut best = BlockCost { cost: intra, halves: [0, 0] };
        let mut consider = |tile: &Block, halves| {
            let cost = saturate(cpu.satd(level.view(area), tile.view(SIDE, SIDE)));
            if cost <= best.cost {
                best = BlockCost { cost, halves };
            }
        };
        for (side, field) in fields.iter().enumerate() {
            let (x, y) = (area.x / BLOCK, area.y / BLOCK);
            let (vector, plane) = (field.get(x, y), &references[side].0.levels[index]);
            compensate(cpu, plane, area, vector, 1023, tiles[side].view_mut(SIDE, SIDE));
            consider(&tiles[side], [[2, 0], [0, 2]][side]);
            field.set(x, y, Mv { x: vector.x << (index + 1), y: vector.y << (index + 1) });
        }
        if let ([_, _], [first, second]) = (references, &mut tiles) {
            first.cells.iter_mut().zip(&second.cells).for_each(|(a, b)| *a = (*a + b).div_ceil(2));
            consider(first, [1, 1]);
        }
        best
    };
    let blocks = block_areas(level).zip(intra).map(block).collect();
    Prediction { blocks, vectors: fields.into_iter().map(Arc::new).collect() }
}
