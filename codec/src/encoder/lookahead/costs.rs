//! Estimates of how hard each block is to code, from a level of the pyramid.

use std::sync::Arc;

use super::motion::{compensate, estimate};
use super::pyramid::{BLOCK, Pyramid, block_areas, blocks};
use crate::block::Mv;
use crate::dsp::Cpu;
use crate::encoder::rate::PatternCount;
use crate::picture::{Area, Grid, Sample, Tile};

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

/// How the cells of a picture are predicted from its nearest reference on each side.
pub struct Prediction {
    /// In raster order.
    pub cells: Vec<BlockCost>,
    /// One field for each reference, in sixteenths of a full-size sample.
    pub vectors: Vec<Arc<Grid<Mv>>>,
    /// Of screen content, where its size matters.
    pub patterns: Option<PatternCount>,
}

/// Other pictures, each with its distance.
pub type References<'a> = [(&'a Pyramid, u32)];

impl Prediction {
    /// Analyses level 0 or 1. A block of level 1 stands for four cells.
    pub fn new(picture: &Pyramid, level: usize, references: &References<'_>) -> Self {
        let (costs, fields) = compare(picture, level, references);
        let ((columns, rows), stride) = (blocks(&picture.levels[0]), blocks(&picture.levels[level]).0);
        let positions = || (0..rows).flat_map(|y| (0..columns).map(move |x| (x, y)));
        // A smaller picture has lost some of the residual.
        let raise = |cost: u16| cost.saturating_add(level as u16 * (cost / 4));
        let cell = |(x, y): (i32, i32)| {
            let block = costs[((y >> level) * stride + (x >> level)) as usize];
            BlockCost { intra: raise(block.intra), best: raise(block.best), ..block }
        };
        let enlarge = |field: &Grid<Mv>| {
            let vectors = Grid::new(columns as usize, rows as usize);
            positions()
                .for_each(|(x, y)| vectors.set(x, y, field.get(x >> level, y >> level).map(|it| it << (level + 1))));
            Arc::new(vectors)
        };
        Self { cells: positions().map(cell).collect(), vectors: fields.iter().map(enlarge).collect(), patterns: None }
    }
}

/// The costs of the blocks of a level, and their motion towards each of up to two references.
pub fn compare(picture: &Pyramid, level: usize, references: &References<'_>) -> (Vec<BlockCost>, Vec<Grid<Mv>>) {
    let (cpu, plane, mut tiles) = (Cpu::get(), &picture.levels[level], [Block::boxed(), Block::boxed()]);
    let fields: Vec<_> =
        references.iter().map(|&(other, distance)| estimate(picture, other, distance, level)).collect();
    let block = |area: Area| {
        let measure = |tile: &Block| cpu.satd(plane.view(area), tile.view(SIDE, SIDE)).min(u16::MAX.into()) as u16;
        let intra = intra_cost(plane, area, &mut tiles[0], measure);
        let mut cost = BlockCost { intra, best: intra, halves: [0, 0] };
        let mut consider = |best: u16, halves| {
            if best <= cost.best {
                cost = BlockCost { intra, best, halves };
            }
        };
        for (side, field) in fields.iter().enumerate() {
            let (vector, other) = (field.get(area.x / BLOCK, area.y / BLOCK), &references[side].0.levels[level]);
            compensate(cpu, other, area, vector, 1023, tiles[side].view_mut(SIDE, SIDE));
            consider(measure(&tiles[side]), [[2, 0], [0, 2]][side]);
        }
        if let ([_, _], [first, second]) = (references, &mut tiles) {
            first.cells.iter_mut().zip(&second.cells).for_each(|(a, b)| *a = (*a + b + 1) >> 1);
            consider(measure(first), [1, 1]);
        }
        cost
    };
    (block_areas(plane).map(block).collect(), fields)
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
