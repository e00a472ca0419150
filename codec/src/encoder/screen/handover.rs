//! The palette predictor across CTU rows.
//!
//! Without entry points for rows, the predictor runs from the end of one row into the next, but rows are searched side
//! by side. So each row guesses it from the row above, and once the segment is searched its palettes are put in terms of the true one.

use std::sync::Mutex;

use crate::block::{BlockFrontiers, CodedCtu, Level, MAX_PALETTE, PaletteBlock, Prediction};
use crate::cabac::{Contexts, Recorder, Recording};
use crate::encoder::search::FrameData;
use crate::encoder::write::CtuWriter;
use crate::schedule::lock;
use crate::screen::palette::{PaletteLayout, PalettePredictor};

/// For each row, its CTUs so far and the guess after each.
pub struct Handover(Vec<Mutex<Vec<(CodedCtu, PalettePredictor)>>>);

impl Handover {
    /// `None` for a picture without palettes, or with wavefronts.
    pub fn new(frame_data: &FrameData) -> Option<Self> {
        let rows = (0..frame_data.segment.height).step_by(frame_data.rules.ctu_size as usize);
        (frame_data.rules.palette && frame_data.job.screen.is_some() && !frame_data.job.sps.entropy_coding_sync_enabled)
            .then(|| Self(rows.map(|_| Mutex::default()).collect()))
    }

    /// Adds to a row's guess what the row above knew after its CTU `column`, which must be kept by now.
    pub fn inform(&self, row: usize, column: usize, guess: &mut PalettePredictor) {
        if let Some(above) = row.checked_sub(1) {
            guess.append(&lock(&self.0[above])[column].1);
        }
    }

    pub fn keep(&self, row: usize, ctu: &CodedCtu, guess: &PalettePredictor) {
        lock(&self.0[row]).push((ctu.clone(), guess.clone()));
    }

    /// The bins of every CTU by row, or `None` if there is no palette to change them.
    pub fn record(&self, frame_data: &FrameData, mut contexts: Contexts) -> Option<Vec<Vec<Recording>>> {
        let rules = &frame_data.rules;
        self.0.iter().find(|row| lock(row).iter().any(|(ctu, _)| !ctu.palettes.is_empty()))?;
        let mut writer = CtuWriter::new(rules, &frame_data.residual);
        let frontiers = BlockFrontiers::new(rules.picture);
        let mut record = |x: usize, y: usize, ctu: &mut CodedCtu| {
            let mut predictor = writer.palette.clone();
            for unit in ctu.units.iter().filter(|_| !ctu.strings.is_used()) {
                if let Prediction::Palette(index) = unit.prediction {
                    let layout = PaletteLayout::new(rules.format(), unit.area, unit.tree, false);
                    let block = &mut ctu.palettes[usize::from(index)];
                    restate(block, &layout, predictor.colours(&layout), &mut ctu.levels);
                    predictor.update(block, &layout);
                }
            }
            let (area, neighbours) = frame_data.ctu(x, y);
            let mut recording = Recording::default();
            let mut recorder = Recorder { recording: &mut recording, contexts: &mut contexts };
            writer.write(&mut recorder, rules, &frame_data.residual, &frontiers, area, neighbours, ctu);
            recording
        };
        let rows = (0..).zip(&self.0);
        Some(rows.map(|(y, row)| (0..).zip(&mut *lock(row)).map(|(x, (ctu, _))| record(x, y, ctu)).collect()).collect())
    }
}

/// Reuses whichever of a block's colours are `known`. Runs stay valid under any order of the indices.
fn restate(block: &mut PaletteBlock, layout: &PaletteLayout, known: &[crate::block::Colour], levels: &mut [Level]) {
    let old = block.colours.take();
    let planes = layout.planes.clone();
    let mut indices = [None; MAX_PALETTE + 1];
    block.reused = 0;
    for (place, colour) in known.iter().enumerate() {
        let is_it = |&index: &usize| indices[index].is_none() && old[index][planes.clone()] == colour[planes.clone()];
        if let Some(index) = (0..old.len()).find(is_it) {
            indices[index] = Some(block.colours.len() as u8);
            block.colours.push(*colour);
            block.reused |= 1 << place;
        }
    }
    for (index, mut colour) in indices.iter_mut().zip(old).filter(|(index, _)| index.is_none()) {
        *index = Some(block.colours.len() as u8);
        colour[planes.end..].fill(1 << (layout.bit_depth - 1));
        block.colours.push(colour);
    }
    let map: &mut [u8] = bytemuck::cast_slice_mut(&mut levels[block.first_level as usize..]);
    for byte in &mut map[..layout.samples()] {
        let index = *byte & PaletteBlock::INDEX;
        *byte += indices[usize::from(index)].unwrap_or(index);
        *byte -= index;
    }
}
