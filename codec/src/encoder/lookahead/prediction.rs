//! How the cells of a picture are predicted from its nearest reference on each side.
//!
//! Motion from the pyramid is completed by scrolls for text and by weights for fades. The result is a cost for each
//! cell, and hints for the motion search.

use std::sync::Arc;

use super::costs::{BlockCost, Comparison, compare};
use super::fades::{self, FadeReference};
use super::pyramid::{Pyramid, blocks};
use super::scrolls::Scrolls;
use crate::block::Mv;
use crate::encoder::plan::{CellKind, CellSummary, Fade};
use crate::encoder::rate::PatternCount;
use crate::picture::Grid;

/// A cell is new if prediction leaves this share of its intra cost.
const NEW_SHARE: f32 = 0.15;
/// Weights rule out DMVR, BDOF and BCW, so they must leave at most this share of the cost.
const FADE_MARGIN: f32 = 0.97;

/// How a picture relates to one reference.
pub struct ReferenceLink {
    /// In sixteenths of a full-size sample.
    pub vectors: Arc<Grid<Mv>>,
    /// Of a picture with text.
    pub scrolls: Option<Arc<Scrolls>>,
    pub fade: Option<Fade>,
}

pub struct CellPredictions {
    /// In raster order.
    pub cells: Vec<BlockCost>,
    /// The reference before the picture, then the one after it.
    pub links: Vec<ReferenceLink>,
    /// Of a drawn picture, where its size matters.
    pub patterns: Option<PatternCount>,
}

impl CellPredictions {
    /// Analyses level 0 or 1. A block of level 1 stands for four cells. Without an `exposure`, no fade is looked for.
    pub fn new(
        picture: &Pyramid,
        exposure: Option<fades::Exposure>,
        level: usize,
        references: &[FadeReference<'_>],
    ) -> Self {
        let fades: Vec<_> = references.iter().map(|&other| fades::detect(picture, exposure?, other)).collect();
        let (Comparison { costs, fields }, fades) = compare_with_fades(picture, level, references, fades);
        let (columns, rows) = blocks(&picture.levels[0]);
        let stride = blocks(&picture.levels[level]).0;
        // A smaller picture has lost some of the residual.
        let raise = |cost: u16| cost.saturating_add(level as u16 * (cost / 4));
        let mut cells = Vec::with_capacity((columns * rows) as usize);
        for y in 0..rows {
            let blocks = &costs[((y >> level) * stride) as usize..];
            let row = (0..columns as usize).map(|x| blocks[x >> level]);
            cells.extend(row.map(|block| BlockCost { intra: raise(block.intra), best: raise(block.best), ..block }));
        }
        let link = |(field, fade): (&Grid<Mv>, _)| {
            let mut vectors = Grid::<Mv>::new(columns as usize, rows as usize);
            for (y, row) in vectors.view_mut(vectors.area()).rows_mut().enumerate() {
                let coarse = field.view(field.area()).row(y >> level);
                (0..).zip(row).for_each(|(x, vector)| *vector = coarse[x >> level].map(|it| it << (level + 1)));
            }
            ReferenceLink { vectors: Arc::new(vectors), scrolls: None, fade }
        };
        Self { cells, links: fields.iter().zip(fades).map(link).collect(), patterns: None }
    }

    /// Takes the vectors and costs of the cells that `scrolls` find in the reference on one `side`.
    pub fn add_scrolls(&mut self, side: usize, scrolls: Arc<Scrolls>, kinds: &[CellKind]) {
        let columns = self.links[side].vectors.area().width;
        let vectors = Arc::get_mut(&mut self.links[side].vectors).expect("nobody else has them yet");
        for (at, ((cell, found), &kind)) in (0..).zip(self.cells.iter_mut().zip(&scrolls.cells).zip(kinds)) {
            // At half the size, a quarter of the samples has four times the range and about half the noise.
            // A fraction of a sample would take out another half of a looser fit.
            let cost = (found.sad / if found.is_found() { 2 } else { 4 }).min(u16::MAX.into()) as u16;
            if found.is_followed() && (kind == CellKind::Text || cost <= cell.best) {
                vectors.set(at % columns, at / columns, found.vector);
                let is_shared = side == 1 && cell.halves[0] > 0 && cost.abs_diff(cell.best) <= cell.best / 4;
                if is_shared || cost <= cell.best {
                    (cell.best, cell.halves) =
                        (cost.min(cell.best), if is_shared { [1, 1] } else { [[2, 0], [0, 2]][side] });
                }
            }
        }
        self.links[side].scrolls = Some(scrolls);
    }

    pub fn summaries(&self, kinds: &[CellKind]) -> Vec<CellSummary> {
        let summary = |(at, (cell, &kind)): (usize, (&BlockCost, _))| {
            let is_found = self.links.iter().flat_map(|link| &link.scrolls).any(|scrolls| scrolls.cells[at].is_found());
            CellSummary { kind, is_new: !is_found && f32::from(cell.best) >= NEW_SHARE * f32::from(cell.intra) }
        };
        self.cells.iter().zip(kinds).enumerate().map(summary).collect()
    }
}

/// Keeps the `fades` if they also pay at this level.
fn compare_with_fades(
    picture: &Pyramid,
    level: usize,
    references: &[FadeReference<'_>],
    fades: Vec<Option<Fade>>,
) -> (Comparison, Vec<Option<Fade>>) {
    let mut others: Vec<_> = references.iter().map(|other| (other.pyramid, other.distance)).collect();
    let plain = compare(picture, level, &others);
    if fades.iter().all(Option::is_none) {
        return (plain, fades);
    }
    let faded: Vec<_> =
        fades.iter().zip(references).map(|(fade, other)| Some((*fade)?.apply(other.pyramid, level))).collect();
    others.iter_mut().zip(&faded).for_each(|(other, faded)| other.0 = faded.as_ref().unwrap_or(other.0));
    let weighted = compare(picture, level, &others);
    if weighted.cost() < FADE_MARGIN * plain.cost() { (weighted, fades) } else { (plain, vec![None; references.len()]) }
}
