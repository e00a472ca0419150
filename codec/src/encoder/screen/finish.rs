//! The last pass over noisy text.
//!
//! Its trials take a quick quantiser. Once the tree is chosen, its units are coded again with the same modes and the
//! best one.

use super::tree::TreeStep;
use super::unit::ScreenLeaf;
use super::{ScreenSearch, UnitState};
use crate::block::Prediction;
use crate::encoder::search::ResidualEffort::Final;
use crate::partition::Node;

impl ScreenSearch<'_> {
    /// Codes the residuals of the chosen units again. The frontiers must be as they were in `state`.
    pub(super) fn finish_tree(&mut self, state: UnitState) {
        let frame_data = self.frame_data;
        let mut steps = std::mem::take(self.steps);
        (self.state, self.residual_effort) = (state, Final);
        for step in &mut steps {
            let (TreeStep::Split(node, _) | TreeStep::Unit(node, ..)) = &*step;
            self.state.qp.enter(&frame_data.rules, node, frame_data.nearby(node));
            let TreeStep::Unit(node, price, choice) = step else { continue };
            if !choice.unit.transform_units.is_empty() {
                let mut leaf = ScreenLeaf::new(frame_data, node, price.codable(&self.state.qp), f32::INFINITY);
                self.recode(&mut leaf, node, choice.unit.prediction, choice);
                *choice = leaf.best.expect("any cost is below no limit");
            }
            self.apply(choice);
        }
        *self.steps = steps;
    }

    fn recode(
        &mut self,
        leaf: &mut ScreenLeaf,
        node: &Node,
        prediction: Prediction,
        draft: &super::unit::ScreenChoice,
    ) {
        match (prediction, draft.origin) {
            (Prediction::Intra(intra), _) => self.recode_intra(leaf, intra),
            (_, Some(origin)) => self.recode_copy(leaf, node.unit(prediction, leaf.price.qp), origin),
            _ => unreachable!("a palette has no transform units"),
        }
    }
}
