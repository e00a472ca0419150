//! The syntax of intra modes (H.266 7.3.11.5).

use super::tree::flag;
use crate::block::contexts::Nearby;
use crate::block::{Direction, Intra};
use crate::cabac::{BinWriter, ctx};
use crate::intra::mip_modes;
use crate::intra::mode::{CCLM, FROM_LUMA, LumaModeCode, MpmList, chroma_mode};
use crate::partition::Rules;
use crate::picture::Area;

/// A flag, and if it is set whether the direction is vertical.
#[inline]
fn direction(w: &mut impl BinWriter, present: bool, contexts: [usize; 2], direction: Option<Direction>) {
    flag(w, present, contexts[0], direction.is_some());
    flag(w, direction.is_some(), contexts[1], direction == Some(Direction::Vertical));
}

/// `intra_bdpcm_luma_flag` to `intra_luma_mpm_remainder`.
pub fn intra_luma(
    w: &mut impl BinWriter,
    rules: &Rules,
    area: Area,
    nearby: Nearby,
    probable: &MpmList,
    intra: &Intra,
    colour_transform: bool,
) {
    let contexts = [ctx::INTRA_BDPCM_LUMA_FLAG, ctx::INTRA_BDPCM_LUMA_DIR_FLAG];
    direction(w, rules.allows_bdpcm(area, 0), contexts, intra.bdpcm[0]);
    if intra.bdpcm[0].is_some() {
        return;
    }
    flag(w, rules.mip, nearby.intra_mip_flag(area), intra.mip.is_some());
    if let Some(matrix) = intra.mip {
        w.bypass(matrix.transposed);
        return w
            .truncated_binary(matrix.mode.into(), u32::from(mip_modes(area.width as usize, area.height as usize)) - 1);
    }
    let nearest = intra.reference_line == 0;
    flag(w, rules.allows_mrl(area), ctx::INTRA_LUMA_REF_IDX, !nearest);
    flag(w, !nearest, ctx::INTRA_LUMA_REF_IDX + 1, intra.reference_line > 1);
    let contexts = [ctx::INTRA_SUBPARTITIONS_MODE_FLAG, ctx::INTRA_SUBPARTITIONS_SPLIT_FLAG];
    direction(w, nearest && !colour_transform && rules.allows_isp(area), contexts, intra.isp);

    let code = probable.code(intra.luma_mode);
    debug_assert!(nearest || matches!(code, LumaModeCode::Probable(_)));
    if nearest {
        w.bin(ctx::INTRA_LUMA_MPM_FLAG, !matches!(code, LumaModeCode::Remainder(_)));
    }
    if nearest && !matches!(code, LumaModeCode::Remainder(_)) {
        w.bin(ctx::INTRA_LUMA_NOT_PLANAR_FLAG + usize::from(intra.isp.is_none()), code != LumaModeCode::Planar);
    }
    match code {
        LumaModeCode::Planar => {}
        LumaModeCode::Probable(index) => w.bypass_unary(index.into(), 4),
        LumaModeCode::Remainder(remainder) => w.truncated_binary(remainder.into(), 60),
    }
}

/// `intra_bdpcm_chroma_flag` to `intra_chroma_pred_mode`, which a unit with the colour transform leaves out.
///
/// `cross_component` is what [`Rules::allows_cclm`] says.
pub fn intra_chroma(w: &mut impl BinWriter, rules: &Rules, area: Area, cross_component: bool, intra: &Intra) {
    let contexts = [ctx::INTRA_BDPCM_CHROMA_FLAG, ctx::INTRA_BDPCM_CHROMA_DIR_FLAG];
    direction(w, rules.allows_bdpcm(area, 1), contexts, intra.bdpcm[1]);
    if intra.bdpcm[1].is_some() {
        return;
    }
    flag(w, cross_component, ctx::CCLM_MODE_FLAG, intra.chroma_mode >= CCLM);
    if let Some(index) = intra.chroma_mode.checked_sub(CCLM) {
        w.bin(ctx::CCLM_MODE_IDX, index > 0);
        return w.bypass_bits(u32::from(index > 1), u32::from(index > 0));
    }
    let luma = intra.direct_mode(rules.chroma);
    let gives_mode = |code: u8| chroma_mode(code, luma, rules.chroma) == intra.chroma_mode;
    let direct = if luma.is_some() { gives_mode(FROM_LUMA) } else { intra.chroma_mip.is_some() };
    w.bin(ctx::INTRA_CHROMA_PRED_MODE, !direct);
    if !direct {
        let code = (0..FROM_LUMA).find(|&code| gives_mode(code)).expect("the chroma mode is one of the candidates");
        w.bypass_bits(code.into(), 2);
    }
}
