//! The QP of each picture and block, relative to the quality that rate control asks for.

use super::Analysis;
use super::propagation::propagate;
use crate::encoder::job::HINT_SIZE;
use crate::encoder::math::log2;
use crate::encoder::rate::{Curve, Forecast};
use crate::encoder::screen;
use crate::encoder::settings::Settings;
use crate::encoder::structure::{KEYFRAME_HEIGHT, Slot};
use crate::picture::Grid;

/// What a block that nothing leans on adds to a quality of 32 or more.
const UNREFERENCED: f32 = 8.5;
/// How far the QP falls when the weight of a block doubles. Theory says 3.
const QP_PER_DOUBLING: f32 = 2.9;

/// By [`Slot::height`], where nothing is known about the content.
const CASCADE: [f32; KEYFRAME_HEIGHT as usize + 1] = [8.0, 7.0, 5.0, 3.0, 2.0, 0.0, -2.0];

pub struct Allocation {
    /// The picture's mean QP less the quality.
    pub offset: f32,
    /// What each cell adds to that, in raster order; empty if nothing.
    cells: Vec<f32>,
    columns: usize,
    pub forecast: Forecast,
    /// The bits that a cell is expected to take, as a mean over the pictures that were planned together.
    pub cell_bits: f32,
}

impl Allocation {
    pub fn block_offsets(&self) -> Option<Grid<f32>> {
        (!self.cells.is_empty()).then(|| {
            let grid = Grid::new(self.columns, self.cells.len() / self.columns);
            let rows = self.cells.chunks(self.columns);
            grid.view_mut(grid.area()).rows_mut().zip(rows).for_each(|(to, from)| to.copy_from_slice(from));
            grid
        })
    }
}

/// For `pictures` in coding order, to be coded at about `quality`. With `open_end`, the scene goes on after them.
pub fn allocate(settings: &Settings, pictures: &[Analysis<'_>], open_end: bool, quality: f32) -> Vec<Allocation> {
    let own = |picture: &Analysis<'_>| {
        picture.summary.visibility.clone().unwrap_or_else(|| vec![1.0; picture.prediction.cells.len()])
    };
    let mut weights: Vec<_> = pictures.iter().map(own).collect();
    // At high quality little is skipped, so references matter less.
    let scale = (quality / 32.0).clamp(0.0, 1.0);
    let propagates = settings.propagates();
    let unreferenced = UNREFERENCED * scale;
    if propagates {
        propagate(pictures, &mut weights, open_end, quality + unreferenced);
    }
    let allocation = |(picture, weights): (&Analysis<'_>, Vec<f32>)| {
        let base = match propagates {
            true => unreferenced + correction(picture.slot, picture.settings),
            false if settings.keyint == 1 => 0.0,
            false => (CASCADE[usize::from(picture.slot.height)] * scale).round(),
        };
        let mut cells: Vec<_> = weights.into_iter().map(|weight| base - QP_PER_DOUBLING * log2(weight)).collect();
        let screen = picture.settings.tools.screen.then(|| screen::qp_offset(picture.slot.is_keyframe(), settings));
        let offset = screen.unwrap_or_else(|| cells.iter().sum::<f32>() / cells.len() as f32);
        let (columns, rows) = picture.summary.cells();
        let renews = |row: i32| picture.slot.refresh.is_some_and(|refresh| refresh.renews(row * HINT_SIZE));
        let costs = (0..).zip(picture.prediction.cells.chunks(columns as usize)).flat_map(|(row, cells)| {
            let renewed = renews(row);
            cells.iter().map(move |cell| if renewed { cell.intra } else { cell.best })
        });
        let renewed = (0..rows).filter(|&row| renews(row)).count() as f64 / f64::from(rows);
        let curve = Curve::of_blocks(costs.zip(cells.iter().map(|&cell| screen.unwrap_or(cell))));
        let cell_bits = curve.at(quality) as f32 / cells.len() as f32;
        let forecast = match screen {
            Some(_) => Forecast::of_screen(picture.slot.height, &curve, picture.prediction.patterns, renewed),
            None => Forecast::of_camera(picture.slot.height, &curve),
        };
        cells.iter_mut().for_each(|cell| *cell -= offset);
        if !settings.adapts_qp() || cells.iter().all(|cell| cell.abs() < 0.25) {
            cells = Vec::new();
        }
        Allocation { offset, cells, columns: columns as usize, forecast, cell_bits }
    };
    let mut allocations: Vec<_> = pictures.iter().zip(weights).map(allocation).collect();
    let mean = allocations.iter().map(|allocation| allocation.cell_bits).sum::<f32>() / allocations.len() as f32;
    allocations.iter_mut().for_each(|allocation| allocation.cell_bits = mean);
    allocations
}

/// What propagation misses.
fn correction(slot: &Slot, settings: &Settings) -> f32 {
    if settings.shape.run == 1 {
        return [2.0, 1.0, 0.0, 0.0, -2.0, 0.0, -2.0][usize::from(slot.height)];
    }
    [-0.7, 0.0, 0.0, 0.0, 0.0, 0.0, -1.0][usize::from(slot.height)]
}
