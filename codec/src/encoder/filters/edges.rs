//! Finds the edges to deblock, from the units that the search has chosen.
//!
//! An edge depends on the units on both of its sides, and those of other segments are searched in no fixed order. So
//! the units are kept until their row is complete.

use std::cell::RefCell;

use super::{Filters, Stage};
use crate::block::{CodedCtu, Motion, Prediction};
use crate::filter::deblock::{AboveSides, EdgeFinder, Thresholds};
use crate::filter::{CtuFilters, MotionCells};
use crate::inter::UnitMotion;
use crate::picture::{Area, Grid};
use crate::schedule::lock;

/// Lists with room for more units are not used again, or all would grow to the size of the busiest CTU.
const MOST_KEPT_UNITS: usize = 32;

thread_local! {
    static CELLS: RefCell<Grid<Motion>> = RefCell::new(Grid::new(32, 32));
}

#[derive(Default)]
pub struct SearchedUnits {
    /// The units and transform units alone.
    coded: CodedCtu,
    /// Of each inter unit and block copy.
    motion: Vec<UnitMotion>,
}

impl Filters {
    /// Takes a CTU that has been searched. `motion` is that of each inter unit and block copy, and `weights` are the
    /// bits that a unit of squared error is worth in luma and in chroma.
    pub fn take(&self, (column, row): (i32, i32), coded: &CodedCtu, motion: &[UnitMotion], weights: [f32; 2]) {
        let searched = self.thresholds.is_some().then(|| {
            let mut searched = self.workspace().spare_units.take();
            searched.coded.units.clone_from(&coded.units);
            searched.coded.transform_units.clone_from(&coded.transform_units);
            motion.clone_into(&mut searched.motion);
            searched
        });
        {
            let ctu = &mut lock(&self.workspace().rows[row as usize])[column as usize];
            (ctu.searched, ctu.weights, ctu.filters) = (searched, weights, CtuFilters::default());
        }
        self.searched[row as usize].increment();
    }

    /// For a row that is searched.
    pub(super) async fn find_edges(&self, row: i32) {
        let Some(thresholds) = &self.thresholds else { return };
        let band = self.band_of(row);
        let (top, above) = &self.bands[band];
        if row > *top {
            self.reached(row - 1, Stage::EdgesFound).await;
        }
        self.note_row(row, above, thresholds);
        self.done(row, Stage::EdgesFound);
        // The first row of a band has gone ahead without the band above, so that the other rows need not wait for that.
        if row == *top && band > 0 {
            self.reached(row - 1, Stage::EdgesFound).await;
            self.note_row(row, &self.bands[band - 1].1, thresholds);
        }
        self.each_ctu(row, |_, ctu| {
            if let Some(searched) = ctu.searched.take().filter(|it| it.coded.units.capacity() <= MOST_KEPT_UNITS) {
                self.workspace().spare_units.give(searched);
            }
        });
    }

    fn note_row(&self, row: i32, above: &AboveSides, thresholds: &Thresholds) {
        let mut finder = EdgeFinder::default();
        self.each_ctu(row, |position, ctu| {
            let mut notes = finder.begin(above, &self.boundaries, thresholds, position, &mut ctu.edges);
            let SearchedUnits { coded, motion } = ctu.searched.as_deref().expect("the row is searched");
            let mut motion = motion.iter();
            for unit in &coded.units {
                let moves = matches!(unit.prediction, Prediction::Inter(_) | Prediction::BlockCopy(_));
                let motion = if moves { motion.next() } else { None };
                let parts = coded.transform_units_of(unit);
                match motion.map(|motion| motion.uniform().ok_or(motion)).unwrap_or(Ok(&Motion::NONE)) {
                    Ok(uniform) => notes.unit(unit, parts, MotionCells::Uniform(uniform)),
                    Err(varying) => CELLS.with_borrow_mut(|cells| {
                        let area = Area { x: 0, y: 0, ..unit.area.in_cells() };
                        varying.fill(&self.slice, unit.area, cells.view_mut(area));
                        notes.unit(unit, parts, MotionCells::Varying(cells.view(area)));
                    }),
                }
            }
        });
    }
}
