//! The coding tree and the head of a coding unit (H.266 7.3.11.4 and 7.3.11.5).

use crate::Result;
use crate::block::Direction::{Horizontal, Vertical};
use crate::block::contexts::{self, Nearby};
use crate::block::{BlockCopy, BlockFrontiers, CodedCtu, Colocated, Inter, Neighbours, Prediction, Split, Tree};
use crate::cabac::{Reader, ctx};
use crate::dsp::Cpu;
use crate::partition::{Constraint, ModeType, Node, QpState, Rules};
use crate::picture::Area;
use crate::residual::{CoefficientCoder, ResidualSettings};
use crate::screen::palette;

/// Reads the coding trees of a slice.
///
/// Its methods are inlined into two, for a node and for a unit, which are compiled for each instruction set.
pub struct TreeParser<'a> {
    pub(super) cpu: Cpu,
    pub(super) reader: Reader<'a>,
    pub(super) rules: &'a Rules,
    pub(super) settings: &'a ResidualSettings,
    pub(super) coefficients: CoefficientCoder,
    pub(super) palette: palette::PalettePredictor,
    pub(super) qp: QpState,
    pub(super) frontiers: &'a BlockFrontiers,
    pub(super) colocated: Colocated,
}

impl TreeParser<'_> {
    #[inline(always)]
    pub(super) fn bin(&mut self, context: usize) -> bool {
        self.reader.bin(context)
    }

    /// A flag that is zero where it is absent.
    #[inline(always)]
    pub(super) fn flag(&mut self, present: bool, context: usize) -> bool {
        present && self.bin(context)
    }

    /// A flag that is coded only where both of its values are possible.
    #[inline(always)]
    pub(super) fn choose(&mut self, may_be_zero: bool, may_be_one: bool, context: usize) -> bool {
        may_be_one && (!may_be_zero || self.bin(context))
    }

    /// Ones up to a zero, or until there are `max` of them.
    #[inline(always)]
    pub(super) fn unary(&mut self, max: usize, context: impl Fn(usize) -> usize) -> usize {
        let mut ones = 0;
        while ones < max && self.bin(context(ones)) {
            ones += 1;
        }
        ones
    }

    pub(super) fn coding_trees(&mut self, area: Area, neighbours: Neighbours, ctu: &mut CodedCtu) -> Result<()> {
        Node::roots(self.rules, area, neighbours).try_for_each(|root| self.node(&root, ctu))
    }

    fn node(&mut self, node: &Node, ctu: &mut CodedCtu) -> Result<()> {
        self.cpu.vectorise(
            #[inline(always)]
            || self.read_node(node, ctu),
        )
    }

    #[inline(always)]
    fn read_node(&mut self, node: &Node, ctu: &mut CodedCtu) -> Result<()> {
        let nearby = Nearby::of(self.frontiers.of_tree(node.tree), node.area, node.neighbours);
        self.qp.enter(self.rules, node, nearby);
        let split = self.split(node, nearby);
        if split == Split::None {
            return self.unit(node, nearby, ctu);
        }
        let mode_type = match node.constraint(self.rules, split) {
            Constraint::Fixed(mode_type) => mode_type,
            Constraint::Coded if self.bin(nearby.non_inter_flag()) => ModeType::Intra,
            Constraint::Coded => ModeType::Inter,
        };
        for child in node.children(self.rules, split, mode_type) {
            self.node(&child, ctu)?;
        }
        node.shared_chroma(mode_type).map_or(Ok(()), |chroma| self.node(&chroma, ctu))
    }

    #[inline(always)]
    fn split(&mut self, node: &Node, nearby: Nearby) -> Split {
        let allowed = node.allowed(self.rules);
        if !allowed.divides() {
            return Split::None;
        }
        let (horizontal, vertical) = (allowed.count(Horizontal), allowed.count(Vertical));
        let quad = allowed.has(Split::Quad);
        let choices = horizontal + vertical + 2 * usize::from(quad);
        if allowed.has(Split::None) && !self.bin(nearby.split_cu_flag(node.area, choices)) {
            return Split::None;
        }
        if self.choose(allowed.has_multi_type(), quad, nearby.split_qt_flag(node.quad_depth)) {
            return Split::Quad;
        }
        let [stacked, beside] = allowed.asymmetric();
        if (stacked | beside) && self.bin(contexts::asymmetric_flag(node.area)) {
            let vertical = self.choose(stacked, beside, contexts::asymmetric_vertical_flag(node.area));
            let direction = if vertical { Vertical } else { Horizontal };
            return Split::Asymmetric { direction, small_first: self.reader.bypass() };
        }
        let context = nearby.mtt_split_cu_vertical_flag(node.area, horizontal, vertical);
        let direction = if self.choose(horizontal > 0, vertical > 0, context) { Vertical } else { Horizontal };
        let binary = Split::Binary(direction);
        let ternary = Split::Ternary(direction);
        let context = contexts::mtt_split_cu_binary_flag(direction, node.multi_type_depth);
        if self.choose(allowed.has(ternary), allowed.has(binary), context) { binary } else { ternary }
    }

    fn unit(&mut self, node: &Node, nearby: Nearby, ctu: &mut CodedCtu) -> Result<()> {
        self.cpu.vectorise(
            #[inline(always)]
            || self.read_unit(node, nearby, ctu),
        )
    }

    #[inline(always)]
    fn read_unit(&mut self, node: &Node, nearby: Nearby, ctu: &mut CodedCtu) -> Result<()> {
        let modes = self.rules.modes(node);
        let skip = self.flag(modes.inter || modes.block_copy, nearby.cu_skip_flag());
        let inter = modes.inter && !self.flag(modes.intra && !skip, nearby.pred_mode_flag());
        let block_copy =
            modes.block_copy && (inter || !modes.inter) && ((skip && !inter) || self.bin(nearby.pred_mode_ibc_flag()));
        let mut colour_transform = false;
        let prediction = if block_copy {
            Prediction::BlockCopy(self.block_copy(skip))
        } else if inter {
            Prediction::Inter(self.inter(node.area, nearby, skip))
        } else if self.flag(modes.palette, ctx::PRED_MODE_PLT_FLAG) {
            Prediction::Palette(ctu.palettes.len() as u16)
        } else {
            colour_transform = self.flag(self.rules.allows_colour_transform(node.tree), ctx::CU_ACT_ENABLED_FLAG);
            Prediction::Intra(self.intra(node, nearby, colour_transform))
        };

        // Filled in place, since a copy would wait for the narrow stores of its fields.
        let CodedCtu { units, transform_units, levels, palettes, .. } = ctu;
        units.push(node.unit(prediction, 0));
        let unit = units.last_mut().expect("it was just pushed");
        (unit.skip, unit.transform.colour_transform) = (skip, colour_transform);
        let coded = match unit.prediction {
            Prediction::Inter(Inter::Amvp(_)) | Prediction::BlockCopy(BlockCopy::Amvp { .. }) => {
                self.bin(ctx::CU_CODED_FLAG)
            }
            Prediction::Palette(_) => {
                palettes.push(self.palette(unit, levels)?);
                false
            }
            _ => !skip,
        };
        if coded {
            self.residual(unit, transform_units, levels);
        }
        self.qp.settle(unit, &self.colocated);
        self.frontiers.record(unit);
        if unit.tree == Tree::Luma {
            self.colocated.record(unit);
        }
        Ok(())
    }
}
