//! The syntax of intra modes and palettes (H.266 7.3.11.5 and 7.3.11.6).

use super::TreeParser;
use crate::Result;
use crate::block::contexts::Nearby;
use crate::block::{CodingUnit, Direction, Intra, Level, Mip, PaletteBlock, Tree};
use crate::cabac::ctx;
use crate::intra::mip_modes;
use crate::intra::mode::{CCLM, FROM_LUMA, HORIZONTAL, LumaModeCode, MpmList, VERTICAL, chroma_mode};
use crate::partition::Node;
use crate::screen::palette;

fn bdpcm_mode(direction: Direction) -> u8 {
    if direction == Direction::Vertical { VERTICAL } else { HORIZONTAL }
}

impl TreeParser<'_> {
    /// A flag, and if it is set whether the direction is vertical.
    #[inline(always)]
    fn direction(&mut self, present: bool, contexts: [usize; 2]) -> Option<Direction> {
        if !self.flag(present, contexts[0]) {
            return None;
        }
        Some(if self.bin(contexts[1]) { Direction::Vertical } else { Direction::Horizontal })
    }

    #[inline(always)]
    pub(super) fn intra(&mut self, node: &Node, nearby: Nearby, colour_transform: bool) -> Intra {
        let mut intra = Intra::default();
        if node.tree == Tree::Chroma {
            intra.luma_mode = self.colocated.centre(node.area).mode_for_chroma();
        } else {
            self.intra_luma(node, nearby, colour_transform, &mut intra);
        }
        if self.rules.has_chroma(node.tree) {
            self.intra_chroma(node, colour_transform, &mut intra);
        }
        intra
    }

    #[inline(always)]
    fn intra_luma(&mut self, node: &Node, nearby: Nearby, colour_transform: bool, intra: &mut Intra) {
        let rules = self.rules;
        let area = node.area;
        let contexts = [ctx::INTRA_BDPCM_LUMA_FLAG, ctx::INTRA_BDPCM_LUMA_DIR_FLAG];
        intra.bdpcm[0] = self.direction(rules.allows_bdpcm(area, 0), contexts);
        if let Some(direction) = intra.bdpcm[0] {
            intra.luma_mode = bdpcm_mode(direction);
            return;
        }
        if self.flag(rules.mip, nearby.intra_mip_flag(area)) {
            let transposed = self.reader.bypass();
            let mode =
                self.reader.truncated_binary(u32::from(mip_modes(area.width as usize, area.height as usize)) - 1) as u8;
            intra.mip = Some(Mip { mode, transposed });
            return;
        }
        let nearest = !self.flag(rules.allows_mrl(area), ctx::INTRA_LUMA_REF_IDX);
        intra.reference_line = u8::from(!nearest) + u8::from(self.flag(!nearest, ctx::INTRA_LUMA_REF_IDX + 1));
        let contexts = [ctx::INTRA_SUBPARTITIONS_MODE_FLAG, ctx::INTRA_SUBPARTITIONS_SPLIT_FLAG];
        intra.isp = self.direction(nearest && !colour_transform && rules.allows_isp(area), contexts);

        let code = if nearest && !self.bin(ctx::INTRA_LUMA_MPM_FLAG) {
            LumaModeCode::Remainder(self.reader.truncated_binary(60) as u8)
        } else if !nearest || self.bin(ctx::INTRA_LUMA_NOT_PLANAR_FLAG + usize::from(intra.isp.is_none())) {
            LumaModeCode::Probable(self.reader.bypass_unary(4) as u8)
        } else {
            return;
        };
        intra.luma_mode = MpmList::around(&self.frontiers.luma, area, node.neighbours, rules.ctu_size).mode(code);
    }

    #[inline(always)]
    fn intra_chroma(&mut self, node: &Node, colour_transform: bool, intra: &mut Intra) {
        let rules = self.rules;
        let mut code = FROM_LUMA;
        if !colour_transform {
            let contexts = [ctx::INTRA_BDPCM_CHROMA_FLAG, ctx::INTRA_BDPCM_CHROMA_DIR_FLAG];
            intra.bdpcm[1] = self.direction(rules.allows_bdpcm(node.area, 1), contexts);
            if let Some(direction) = intra.bdpcm[1] {
                intra.chroma_mode = bdpcm_mode(direction);
                return;
            }
            if self.flag(rules.allows_cclm(node, self.colocated.centre(node.area)), ctx::CCLM_MODE_FLAG) {
                let one_sided = self.bin(ctx::CCLM_MODE_IDX);
                intra.chroma_mode = CCLM + u8::from(one_sided) + u8::from(one_sided && self.reader.bypass());
                return;
            }
            if self.bin(ctx::INTRA_CHROMA_PRED_MODE) {
                code = self.reader.bypass_bits(2) as u8;
            }
        }
        let luma = intra.direct_mode(rules.chroma);
        intra.chroma_mode = chroma_mode(code, luma, rules.chroma);
        intra.chroma_mip = intra.mip.filter(|_| luma.is_none() && code == FROM_LUMA);
    }

    pub(super) fn palette(&mut self, unit: &CodingUnit, levels: &mut Vec<Level>) -> Result<PaletteBlock> {
        let layout = palette::PaletteLayout::new(self.rules.format(), unit.area, unit.tree, self.rules.dual_tree);
        let mut block = palette::read_colours(&mut self.reader, &mut self.palette, &layout)?;
        self.qp_changes(unit, block.escapes, block.escapes);
        palette::read_map(&mut self.reader, &mut block, &layout, levels);
        Ok(block)
    }
}
