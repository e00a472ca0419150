//! The coding trees of a whole CTU (H.266 7.3.11.3 to 7.3.11.10).
//!
//! This decides nothing: it walks the chosen splits and units in coding order, and keeps the QP prediction and the
//! palette predictor as a decoder will.

use super::transform::chroma_qp_offset;
use super::tree::choice;
use crate::block::contexts::{self, Nearby};
use crate::block::{
    BlockFrontiers, CodedCtu, CodingUnit, Colocated, Level, Neighbours, Prediction, Split, TransformUnit, Tree,
};
use crate::cabac::{BinWriter, ctx};
use crate::intra::mode::MpmList;
use crate::partition::{Constraint, ModeType, Node, QpState, Rules, Tiling};
use crate::picture::Area;
use crate::residual::{CoefficientCoder, CoefficientShape, ResidualSettings, TransformIndexConditions};
use crate::screen::palette;
use crate::screen::strings::{StringUnit, Tracker, Writing};

/// What carries over from one CTU of a slice to the next.
pub struct CtuWriter {
    pub qp: QpState,
    pub palette: palette::PalettePredictor,
    pub strings: Option<Tracker>,
    coefficients: CoefficientCoder,
    colocated: Colocated,
}

impl CtuWriter {
    pub fn new(rules: &Rules, settings: &ResidualSettings) -> Self {
        let mut coefficients = CoefficientCoder::new();
        coefficients.reset(settings);
        Self {
            qp: QpState::new(rules),
            palette: palette::PalettePredictor::default(),
            strings: Tracker::new(rules),
            coefficients,
            colocated: Colocated::default(),
        }
    }

    /// Writes `ctu`, which lies at `area`, and records its units in `frontiers`.
    ///
    /// A unit without a residual cannot choose its QP, so every unit leaves with the QP that a decoder gives it.
    #[allow(clippy::too_many_arguments)]
    pub fn write(
        &mut self,
        w: &mut impl BinWriter,
        rules: &Rules,
        settings: &ResidualSettings,
        frontiers: &BlockFrontiers,
        area: Area,
        neighbours: Neighbours,
        ctu: &mut CodedCtu,
    ) {
        if let Some(tracker) = &mut self.strings {
            let site = tracker.site(rules, area, neighbours.left);
            if tracker.code(&mut Writing(w), &site, &mut ctu.strings).expect("the search keeps copies within reach") {
                ctu.units[0] = StringUnit::stand_in(rules, area, neighbours, frontiers, &mut self.qp);
                return;
            }
        }
        let mut walk = Walk { w, state: self, rules, settings, frontiers, next_split: 0, next_unit: 0 };
        Node::roots(rules, area, neighbours).for_each(|root| walk.node(&root, ctu));
        debug_assert_eq!((walk.next_split, walk.next_unit), (ctu.splits.len(), ctu.units.len()));
    }
}

struct Walk<'a, W> {
    w: &'a mut W,
    state: &'a mut CtuWriter,
    rules: &'a Rules,
    settings: &'a ResidualSettings,
    frontiers: &'a BlockFrontiers,
    next_split: usize,
    next_unit: usize,
}

impl<W: BinWriter> Walk<'_, W> {
    fn node(&mut self, node: &Node, ctu: &mut CodedCtu) {
        let nearby = Nearby::of(self.frontiers.of_tree(node.tree), node.area, node.neighbours);
        self.state.qp.enter(self.rules, node, nearby);
        let split = ctu.splits[self.next_split];
        self.next_split += 1;
        super::split(self.w, node, nearby, node.allowed(self.rules), split);
        if split == Split::None {
            self.unit(node, nearby, &ctu.units[self.next_unit], ctu);
            let unit = &mut ctu.units[self.next_unit];
            self.next_unit += 1;
            self.state.qp.settle(unit, &self.state.colocated);
            self.frontiers.record(unit);
            if unit.tree == Tree::Luma {
                self.state.colocated.record(unit);
            }
            return;
        }
        let mode_type = match node.constraint(self.rules, split) {
            Constraint::Fixed(mode_type) => mode_type,
            Constraint::Coded => {
                let luma_only = ctu.units[self.next_unit].tree == Tree::Luma;
                let mode_type = if luma_only { ModeType::Intra } else { ModeType::Inter };
                super::mode_type(self.w, nearby, mode_type);
                mode_type
            }
        };
        for child in node.children(self.rules, split, mode_type).chain(node.shared_chroma(mode_type)) {
            self.node(&child, ctu);
        }
    }

    fn unit(&mut self, node: &Node, nearby: Nearby, unit: &CodingUnit, ctu: &CodedCtu) {
        debug_assert_eq!((unit.area, unit.tree, unit.quad_depth), (node.area, node.tree, node.quad_depth));
        let rules = self.rules;
        let area = node.area;
        super::mode(self.w, rules.modes(node), nearby, &unit.prediction, unit.skip);
        match &unit.prediction {
            Prediction::Intra(intra) => {
                let colour_transform = unit.transform.colour_transform;
                super::colour_transform(self.w, rules, unit);
                if unit.tree != Tree::Chroma {
                    let probable = MpmList::around(&self.frontiers.luma, area, node.neighbours, rules.ctu_size);
                    super::intra_luma(self.w, rules, area, nearby, &probable, intra, colour_transform);
                }
                if rules.has_chroma(unit.tree) && !colour_transform {
                    let cross_component = rules.allows_cclm(node, self.state.colocated.centre(area));
                    super::intra_chroma(self.w, rules, area, cross_component, intra);
                }
            }
            Prediction::Inter(inter) => super::inter(self.w, rules, area, nearby, inter, unit.skip),
            Prediction::BlockCopy(copy) => super::block_copy(self.w, rules, copy, unit.skip),
            &Prediction::Palette(index) => {
                let block = &ctu.palettes[usize::from(index)];
                let layout = palette::PaletteLayout::new(rules.format(), area, unit.tree, rules.dual_tree);
                palette::write_colours(self.w, block, &self.state.palette, &layout);
                self.state.palette.update(block, &layout);
                self.qp_changes(unit, block.escapes, block.escapes);
                return palette::write_map(self.w, block, &layout, &ctu.levels);
            }
        }
        let parts = ctu.transform_units_of(unit);
        debug_assert!(!parts.is_empty() || !matches!(unit.prediction, Prediction::Intra(_)));
        super::residual_header(self.w, rules, unit, !parts.is_empty());
        if !parts.is_empty() {
            self.transform_tree(unit, parts, &ctu.levels);
        }
    }

    fn transform_tree(&mut self, unit: &CodingUnit, parts: &[TransformUnit], levels: &[Level]) {
        let rules = self.rules;
        let tiling = Tiling::of(self.rules, unit);
        debug_assert_eq!(parts.len(), tiling.count());
        let mut conditions = TransformIndexConditions::default();
        let mut previous_coded = false;
        let mut any_coded = false;
        for (index, part) in parts.iter().enumerate().filter(|&(index, _)| tiling.may_be_coded(index)) {
            let [luma, cb, cr] = part.blocks.map(|block| block.cbf);
            let chroma = tiling.chroma(index, part).filter(|_| rules.has_chroma(unit.tree)).map(|chroma| chroma.0);
            if chroma.is_some() {
                super::chroma_cbfs(self.w, unit, [cb, cr]);
            }
            if unit.tree != Tree::Chroma {
                let present = rules.codes_luma_cbf(unit, cb | cr, !any_coded && index + 1 == parts.len());
                choice(self.w, present, true, contexts::tu_coded_flag(unit, 0, previous_coded), luma);
            }
            (previous_coded, any_coded) = (luma, any_coded | luma);
            self.qp_changes(unit, luma, cb | cr);
            super::joint_cbcr(self.w, rules, unit, [cb, cr], part.joint_cbcr);
            for plane in (0..3).filter(|&plane| [luma, cb, cr && !(cb && part.joint_cbcr)][plane]) {
                let block = &part.blocks[plane];
                let area =
                    if plane == 0 { part.area } else { chroma.unwrap_or_default().in_plane(rules.chroma, plane) };
                if rules.allows_transform_skip(unit, area, plane) {
                    self.w.bin(ctx::TRANSFORM_SKIP_FLAG + plane.min(1), block.transform_skip);
                }
                let shape = CoefficientShape::of(unit, plane, area.size(), block.transform_skip);
                self.state.coefficients.write(self.w, self.settings, shape, block, levels, &mut conditions);
            }
        }

        let subpartitions = matches!(unit.prediction, Prediction::Intra(intra) if intra.isp.is_some());
        if conditions.allows_lfnst(subpartitions) && rules.allows_lfnst(unit) {
            super::lfnst_idx(self.w, unit.tree, unit.transform.lfnst_idx);
        } else {
            debug_assert_eq!(unit.transform.lfnst_idx, 0, "lfnst_idx is not coded");
        }
        if conditions.allows_skip_1d() && rules.allows_skip_1d(unit) {
            super::skip_1d(self.w, unit);
        } else {
            debug_assert_eq!(unit.transform.skipped, None, "skip_1d_flag is not coded");
        }
        if conditions.allows_mts() && rules.allows_explicit_mts(unit) {
            super::mts_idx(self.w, unit.transform.mts_idx);
        } else {
            debug_assert_eq!(unit.transform.mts_idx, 0, "mts_idx is not coded");
        }
    }

    fn qp_changes(&mut self, unit: &CodingUnit, luma_coded: bool, chroma_coded: bool) {
        let state = &mut self.state.qp;
        let [delta, offset] = state.due(unit, luma_coded, chroma_coded);
        if delta {
            let delta = state.delta_to(self.rules, unit.qp);
            super::qp_delta(self.w, delta);
            state.apply_delta(self.rules, delta);
        }
        if offset {
            chroma_qp_offset(self.w, self.rules, unit.chroma_qp_offset);
            state.apply_chroma_offset(unit.chroma_qp_offset);
        }
        let derived = if unit.tree == Tree::Chroma { self.state.colocated.centre(unit.area).qp } else { state.qp };
        debug_assert!(!(luma_coded || chroma_coded) || unit.qp == derived, "the QP of {:?} cannot be coded", unit.area);
    }
}
