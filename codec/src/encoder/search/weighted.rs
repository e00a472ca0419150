//! Copies of the references with their explicit weights applied, so that the motion search need not know of weights.
//!
//! They exist only in fades, and only for luma. The final prediction uses the true weighted formula.

use std::sync::Arc;

use crate::dsp::Cpu;
use crate::encoder::plan::{MARGIN, PictureJob};
use crate::picture::{Frame, Sample};
use crate::schedule::{Helpers, Spares};
use crate::{ChromaFormat, Format};

/// The rows that one helper weights at a time.
const BAND: usize = 64;

/// The frames of copies that have been dropped.
pub type SpareCopies = Arc<Spares<Option<Frame>>>;

pub struct WeightedReferences {
    /// Luma alone, by the id of each reference that has weights.
    frames: Vec<(u8, Frame)>,
    spares: SpareCopies,
}

impl WeightedReferences {
    pub fn new(job: &PictureJob, spares: &SpareCopies, helpers: &Helpers) -> Self {
        let mut this = Self { frames: Vec::new(), spares: spares.clone() };
        let Some(table) = &job.slice_header.weights else { return this };
        for (reference, weights) in job.references.iter().flatten().zip(table.lists.iter().flatten()) {
            if weights.luma_present && this.frame(reference.id).is_none() {
                let original = &reference.picture.frame;
                let luma_alone = Format { chroma: ChromaFormat::Yuv400, ..original.format };
                let mut copy = spares.take().unwrap_or_else(|| Frame::with_helpers(luma_alone, MARGIN, helpers));
                let weight = weights.weights[0].into();
                apply_weight(&mut copy, original, weight, table.log2_denom[0], weights.offsets[0], helpers);
                this.frames.push((reference.id, copy));
            }
        }
        this
    }

    #[inline]
    pub fn frame(&self, id: u8) -> Option<&Frame> {
        self.frames.iter().find(|entry| entry.0 == id).map(|entry| &entry.1)
    }
}

impl Drop for WeightedReferences {
    fn drop(&mut self) {
        self.frames.drain(..).for_each(|(_, frame)| self.spares.give(Box::new(Some(frame))));
    }
}

fn apply_weight(frame: &mut Frame, reference: &Frame, weight: i32, log2_denom: u8, offset: i32, helpers: &Helpers) {
    frame.reclaim();
    let area = frame.planes[0].addressable();
    let most = (1 << frame.format.bit_depth) - 1;
    let bias = (offset << log2_denom) + (1 << log2_denom >> 1);
    let mut view = frame.planes[0].view_mut(area);
    let mut rows: Vec<_> = view.rows_mut().zip(reference.planes[0].view(area).rows()).collect();
    helpers.map(rows.chunks_mut(BAND), |band| {
        Cpu::get().vectorise(
            #[inline(always)]
            || {
                for (to, from) in band {
                    for (to, &from) in to.iter_mut().zip(*from) {
                        *to = ((i32::from(from) * weight + bias) >> log2_denom).max(0).min(most) as Sample;
                    }
                }
            },
        )
    });
}
