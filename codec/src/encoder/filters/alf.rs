//! Decides what ALF does in a picture, and whether a new APS is worth its bits.
//!
//! Luma, chroma and the cross-component filters (CC-ALF) are each planned with earlier APSs alone and with a new one.
//! The plan that removes the most error, net of its bits, wins.

use std::sync::Arc;

use super::FilterEffort;
use super::aps_history::UsableAps;
use super::chroma::{AlternativeSearch, Alternatives};
use super::classes::SetDesign;
use super::luma::{LumaPlan, LumaSearch};
use super::wiener::{CHROMA, CROSS, Covariance, FilterKind, narrow, widen};
use crate::dsp::Cpu;
use crate::filter::{CtuFilters, SliceAlf};
use crate::schedule::Helpers;
use crate::syntax::{AlfAps, AlfFilter, AlfSelection};

/// The start code and headers of an APS.
const APS_BITS: f32 = 64.0;
/// What a slice header spends once ALF is on.
const HEADER_BITS: f32 = 7.0;

#[derive(Clone, Default)]
pub struct AlfPlan {
    /// Without luma's flag in the slice header, there are no filters of any kind.
    pub enabled: bool,
    pub luma: LumaPlan,
    pub chroma: Alternatives,
    pub cross_component: [Alternatives; 2],
    /// The APS to send.
    pub new: Option<Arc<AlfAps>>,
}

impl AlfPlan {
    /// Chooses the luma and chroma filters.
    pub fn new<const SIZE: usize>(
        helpers: &Helpers,
        effort: &FilterEffort,
        usable: &UsableAps,
        luma: Vec<&[Covariance<SIZE>]>,
        chroma: Vec<Vec<Covariance<CHROMA>>>,
    ) -> Self
    where
        Covariance<SIZE>: SetDesign,
    {
        let own = usable.own_id;
        let earlier = usable.sets(None).collect::<Vec<_>>();
        // Each comes without a new APS and with one, which takes the place of an earlier one.
        let plan_luma = || {
            let luma = LumaSearch::new(Cpu::get(), helpers, effort, luma, &earlier);
            let (new, old) = (luma.renew(own), luma.reuse(Some(own)));
            (luma.reuse(None), if new.profit > old.profit { new } else { old })
        };
        let plan_chroma = || {
            let chroma = AlternativeSearch { planes: chroma, kind: effort.chroma };
            let filters = |aps: &AlfAps| aps.chroma.iter().map(|filter| widen(&filter.coeffs)).collect();
            let reuse = |lost| chroma.reuse(usable.sets(lost).map(|(id, aps)| (id, filters(aps))));
            (reuse(None), reuse(Some(own)).or(chroma.renew(own, effort.alternatives, effort.passes)))
        };
        let (luma, chroma) = helpers.join(plan_luma, plan_chroma);
        let kept = Self { luma: luma.0, chroma: chroma.0, ..Self::default() };
        let renewed = Self { luma: luma.1, chroma: chroma.1, ..Self::default() };
        let sends = renewed.luma.new.is_some() || !renewed.chroma.new.is_empty();
        let mut plan =
            if sends && renewed.profit() - APS_BITS > kept.profit().max(HEADER_BITS) { renewed } else { kept };
        if plan.profit() <= HEADER_BITS {
            return Self::default();
        }
        plan.enabled = true;
        plan.assemble();
        plan
    }

    fn profit(&self) -> f32 {
        self.luma.profit + self.chroma.profit
    }

    /// Adds the cross-component filters, from the moments of what the other filters leave.
    pub fn with_cross_component(
        mut self,
        helpers: &Helpers,
        effort: &FilterEffort,
        usable: &UsableAps,
        planes: [Vec<Covariance<CROSS>>; 2],
    ) -> Self {
        let own = usable.own_id;
        let searches = planes.map(|blocks| AlternativeSearch { planes: vec![blocks], kind: FilterKind::CROSS });
        let reuse = |chroma: usize, lost| {
            searches[chroma]
                .reuse(usable.sets(lost).map(|(id, aps)| (id, aps.cross_component[chroma].iter().map(widen).collect())))
        };
        let profit = |plans: &[Alternatives; 2]| plans[0].profit + plans[1].profit;
        let sends = self.new.is_some();
        self.cross_component = [0, 1].map(|chroma| reuse(chroma, sends.then_some(own)));
        if sends || !(self.luma.ids.contains(&own) || self.chroma.id == Some(own)) {
            let renew =
                |chroma| reuse(chroma, Some(own)).or(searches[chroma].renew(own, effort.alternatives, effort.passes));
            let renewed = helpers.join(|| renew(0), || renew(1)).into();
            if profit(&renewed) - if sends { 0.0 } else { APS_BITS } > profit(&self.cross_component) {
                self.cross_component = renewed;
                self.assemble();
            }
        }
        self
    }

    fn assemble(&mut self) {
        let aps = AlfAps {
            chroma: self
                .chroma
                .new
                .iter()
                .map(|filter| AlfFilter { coeffs: narrow(filter), ..AlfFilter::default() })
                .collect(),
            cross_component: self.cross_component.each_ref().map(|plan| plan.new.iter().map(narrow).collect()),
            ..self.luma.new.clone().unwrap_or_default()
        };
        self.new = (aps != AlfAps::default()).then(|| Arc::new(aps));
    }

    /// The fields of the slice header.
    pub fn selection(&self) -> AlfSelection {
        let has_chroma = |chroma: usize| self.chroma.choices.get(chroma).is_some_and(|choices| !choices.is_empty());
        AlfSelection {
            enabled: [self.enabled, has_chroma(0), has_chroma(1)],
            aps_ids_luma: self.luma.ids.iter().copied().collect(),
            aps_id_chroma: self.chroma.id.unwrap_or(0),
            cc_aps_ids: self.cross_component.each_ref().map(|plan| plan.id),
        }
    }

    pub fn sets(&self, usable: &UsableAps) -> SliceAlf {
        let find = |id: u8| self.new.clone().filter(|_| id == usable.own_id).or_else(|| usable.get(id));
        SliceAlf {
            luma: self.luma.ids.iter().filter_map(|&id| find(id)).collect(),
            chroma: self.chroma.id.and_then(find),
            cross_component: self.cross_component.each_ref().map(|plan| plan.id.and_then(find)),
        }
    }

    /// For the CTU at this address in raster scan, without its SAO.
    pub fn filters_of(&self, address: usize) -> CtuFilters {
        let luma = self.luma.choices.get(address).copied().flatten();
        CtuFilters {
            alf: [luma, self.chroma.choice(0, address), self.chroma.choice(1, address)],
            cross_component: self.cross_component.each_ref().map(|plan| plan.choice(0, address)),
            ..CtuFilters::default()
        }
    }
}
