//! The flags that shape the coding tree and tell a unit's kind of prediction (H.266 7.3.11.4 and 7.3.11.5).

use crate::block::Direction::{Horizontal, Vertical};
use crate::block::contexts::{self, Nearby};
use crate::block::{Prediction, Split};
use crate::cabac::{BinWriter, ctx};
use crate::partition::{ModeType, Modes, Node, Splits};

/// A flag that is coded only where both of its values are possible.
#[inline]
pub(super) fn choice(w: &mut impl BinWriter, may_be_zero: bool, may_be_one: bool, context: usize, bin: bool) {
    debug_assert!(if bin { may_be_one } else { may_be_zero || !may_be_one }, "context {context} cannot be {bin}");
    if may_be_zero && may_be_one {
        w.bin(context, bin);
    }
}

/// A flag that is zero where it is absent.
#[inline]
pub(super) fn flag(w: &mut impl BinWriter, present: bool, context: usize, bin: bool) {
    choice(w, true, present, context, bin);
}

/// `split_cu_flag` to `mtt_split_cu_binary_flag`.
#[inline]
pub fn split(w: &mut impl BinWriter, node: &Node, nearby: Nearby, allowed: Splits, split: Split) {
    debug_assert!(allowed.has(split));
    let (horizontal, vertical) = (allowed.count(Horizontal), allowed.count(Vertical));
    let quad = allowed.has(Split::Quad);
    if allowed.has(Split::None) && allowed.divides() {
        w.bin(nearby.split_cu_flag(node.area, horizontal + vertical + 2 * usize::from(quad)), split != Split::None);
    }
    if split != Split::None {
        choice(w, allowed.has_multi_type(), quad, nearby.split_qt_flag(node.quad_depth), split == Split::Quad);
    }
    let [stacked, beside] = allowed.asymmetric();
    if let Split::Asymmetric { direction, small_first } = split {
        w.bin(contexts::asymmetric_flag(node.area), true);
        choice(w, stacked, beside, contexts::asymmetric_vertical_flag(node.area), direction == Vertical);
        w.bypass(small_first);
    }
    if let Split::Binary(direction) | Split::Ternary(direction) = split {
        if stacked | beside {
            w.bin(contexts::asymmetric_flag(node.area), false);
        }
        if horizontal > 0 && vertical > 0 {
            w.bin(nearby.mtt_split_cu_vertical_flag(node.area, horizontal, vertical), direction == Vertical);
        }
        if allowed.count(direction) == 2 {
            w.bin(
                contexts::mtt_split_cu_binary_flag(direction, node.multi_type_depth),
                split == Split::Binary(direction),
            );
        }
    }
}

/// `non_inter_flag`, for a split whose constraint is coded.
#[inline]
pub fn mode_type(w: &mut impl BinWriter, nearby: Nearby, mode_type: ModeType) {
    w.bin(nearby.non_inter_flag(), mode_type == ModeType::Intra);
}

/// `cu_skip_flag` to `pred_mode_plt_flag`. Only the variant of `prediction` counts.
#[inline]
pub fn mode(w: &mut impl BinWriter, modes: Modes, nearby: Nearby, prediction: &Prediction, skip: bool) {
    let block_copy = matches!(prediction, Prediction::BlockCopy(_));
    let intra = matches!(prediction, Prediction::Intra(_) | Prediction::Palette(_));
    flag(w, modes.inter || modes.block_copy, nearby.cu_skip_flag(), skip);
    if skip {
        return choice(w, modes.inter, modes.block_copy, nearby.pred_mode_ibc_flag(), block_copy);
    }
    if modes.inter {
        flag(w, modes.intra, nearby.pred_mode_flag(), intra);
    }
    flag(w, modes.block_copy && !(modes.inter && intra), nearby.pred_mode_ibc_flag(), block_copy);
    flag(w, modes.palette && intra, ctx::PRED_MODE_PLT_FLAG, matches!(prediction, Prediction::Palette(_)));
}
