//! What the first pass predicts intra units from.
//!
//! The source is the cheapest stand-in for the neighbours, but makes intra prediction look better than it is. So an
//! intra slice drafts each planned unit, and so do the inter slices that a preset names. Where a unit has been coded in
//! full to find its cost, that reconstruction serves as its draft.

use std::ops::Range;

use super::residual::ResidualEffort::Draft;
use super::tree::{Decision, PlanStep};
use super::{CameraSearch, Snapshot};
use crate::block::{Prediction, Tree};
use crate::partition::Node;

impl<'a> CameraSearch<'a> {
    /// The planes that the drafts of a tree write.
    pub(super) fn drafted_planes(&self, tree: Tree) -> Range<usize> {
        let rules = &self.frame_data.rules;
        match tree {
            Tree::Chroma => 1..3,
            Tree::Single if !rules.is_intra() && self.frame_data.job.tools.quantises_trials => 0..rules.chroma.planes(),
            _ => 0..1,
        }
    }

    /// The samples of a node that has just been coded in full, which the trials of its splits will overwrite.
    pub(super) fn keep_as_draft(&mut self, node: &Node) -> Snapshot {
        let mut snapshot = self.snapshots.take(self.frame_data, node);
        snapshot.save_samples(self.frame_data, node, self.drafted_planes(node.tree));
        snapshot
    }

    /// Reconstructs the planes that a planned unit was judged by, unless they are `kept`.
    pub(super) fn draft(&mut self, step: &PlanStep<'a>, kept: Option<&Snapshot>) {
        let frame_data = self.frame_data;
        let area = step.node.area;
        let (Decision::Unit(choice, _), true) = (&step.decision, frame_data.drafts) else { return };
        let planes = self.drafted_planes(step.node.tree);
        if let Some(kept) = kept {
            return kept.restore_samples(frame_data, &step.node, planes, self.lease);
        }
        if planes == (0..3) {
            self.stand_in_source(area, Tree::Chroma);
        }
        let mut unit = step.node.unit(choice.prediction, step.price.qp);
        let target = frame_data.residual_context(self.costs, step.price, self.transforms);
        let coded = &mut self.chosen.coded;
        let lengths = (coded.transform_units.len(), coded.levels.len());
        if let (Tree::Chroma, Prediction::Intra(intra)) = (unit.tree, &choice.prediction) {
            unit.qp = self.colocated.centre(area).qp;
            self.intra_predictor.chroma(
                &frame_data.reconstruction(),
                intra,
                area,
                unit.neighbours,
                self.lease.on(frame_data.frame()).chroma(area),
            );
            if choice.cbf {
                self.residuals.code_chroma(&target, &mut unit, coded, self.lease.on(frame_data.frame()), Draft);
            }
        } else {
            self.lease.on(frame_data.frame()).plane(0, area).copy_from(self.predictions.view(choice.samples));
            if choice.cbf {
                self.residuals.code_luma(&target, &mut unit, coded, self.lease.on(frame_data.frame()), Draft);
            }
        }
        coded.transform_units.truncate(lengths.0);
        coded.levels.truncate(lengths.1);
    }
}
