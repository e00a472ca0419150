//! What the loop filters take from a slice.

use std::sync::Arc;

use super::alf::AlfSets;
use super::deblock::Thresholds;
use super::{FIXED_SET_COUNT, FilterSyntax, Lmcs};
use crate::syntax::{AlfAps, Pps, SliceHeader, Sps};

/// The sets that `SliceHeader::alf` names. Each is present exactly when enabled, and has filters of its kind.
#[derive(Clone, Default)]
pub struct SliceAlf {
    pub luma: Vec<Arc<AlfAps>>,
    pub chroma: Option<Arc<AlfAps>>,
    pub cross_component: [Option<Arc<AlfAps>>; 2],
}

impl FilterSyntax {
    pub fn new(sps: &Sps, header: &SliceHeader, sets: &SliceAlf) -> Self {
        let chroma_sao = header.sao_chroma_used && sps.chroma_format.planes() > 1;
        let alternatives = sets.chroma.as_ref().map_or(0, |aps| aps.chroma.len() as u8);
        let choices = [FIXED_SET_COUNT + sets.luma.len() as u8, alternatives, alternatives];
        let cross_component =
            |chroma: usize| Some(sets.cross_component[chroma].as_ref()?.cross_component[chroma].len());
        Self {
            bit_depth: sps.bit_depth,
            sao: [header.sao_luma_used, chroma_sao, chroma_sao],
            alf_choices: std::array::from_fn(|plane| u8::from(header.alf.enabled[plane]) * choices[plane]),
            cross_component_choices: [0, 1].map(|chroma| cross_component(chroma).unwrap_or(0) as u8),
        }
    }
}

pub struct SliceFilter {
    pub syntax: FilterSyntax,
    pub(super) index: u16,
    pub(super) subpicture: u16,
    pub(super) lmcs: Option<Arc<Lmcs>>,
    pub(super) thresholds: Thresholds,
    pub(super) alf: AlfSets,
}

impl SliceFilter {
    /// `index` tells the slice from the others of its picture, and `lmcs` is the picture's.
    pub fn new(
        index: u16,
        sps: &Arc<Sps>,
        pps: &Pps,
        header: &SliceHeader,
        sets: &SliceAlf,
        lmcs: Option<&Arc<Lmcs>>,
    ) -> Self {
        Self {
            syntax: FilterSyntax::new(sps, header, sets),
            index,
            subpicture: header.subpic_index,
            lmcs: lmcs.filter(|_| header.lmcs_used).cloned(),
            thresholds: Thresholds::new(sps, pps, header),
            alf: AlfSets::new(sets.clone(), sps.bit_depth),
        }
    }
}
