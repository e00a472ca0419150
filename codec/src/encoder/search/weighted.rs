//! Copies of the references with their explicit weights applied, so that the motion search need not know of weights.
//!
//! They exist only in fades, and only for luma. The final prediction uses the true weighted formula.

use crate::dsp::Cpu;
use crate::encoder::plan::{MARGIN, PictureJob};
use crate::picture::{Frame, Sample};
use crate::schedule::Helpers;
use crate::{ChromaFormat, Format};

/// The rows that one helper weights at a time.
const BAND: usize = 64;

/// Luma alone, by the id of each reference that has weights.
pub struct WeightedReferences(Vec<(u8, Frame)>);

impl WeightedReferences {
    pub fn new(job: &PictureJob, helpers: &Helpers) -> Self {
        let mut frames: Vec<(u8, Frame)> = Vec::new();
        let Some(table) = &job.slice_header.weights else { return Self(frames) };
        for (reference, weights) in job.references.iter().flatten().zip(table.lists.iter().flatten()) {
            if weights.luma_present && frames.iter().all(|(id, _)| *id != reference.id) {
                let weight = weights.weights[0].into();
                let offset = weights.offsets[0];
                frames.push((
                    reference.id,
                    apply_weight(&reference.picture.frame, weight, table.log2_denom[0], offset, helpers),
                ));
            }
        }
        Self(frames)
    }

    #[inline]
    pub fn frame(&self, id: u8) -> Option<&Frame> {
        self.0.iter().find(|entry| entry.0 == id).map(|entry| &entry.1)
    }
}

fn apply_weight(reference: &Frame, weight: i32, log2_denom: u8, offset: i32, helpers: &Helpers) -> Frame {
    let mut frame = Frame::new(Format { chroma: ChromaFormat::Yuv400, ..reference.format }, MARGIN);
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
    frame
}
