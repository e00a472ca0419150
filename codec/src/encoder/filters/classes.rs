//! Designs a set of luma filters, in which classes that are alike share one.
//!
//! Each of ALF's 25 classes starts with its own Wiener filter. The two whose union loses least are merged, for as long
//! as that saves more bits than it costs.

use super::clipping::Clips;
use super::gather::CLASSES;
use super::wiener::{Covariance, Design, Equations, FilterKind, LUMA, WIDE, narrow};
use crate::dsp::Cpu;
use crate::syntax::{AlfAps, AlfFilter};

/// Classes that share a filter.
struct ClassGroup<const WIDTH: usize> {
    /// One bit for each.
    classes: u32,
    equations: Equations<WIDTH>,
    design: Design,
    ideal_gain: f32,
}

impl<const WIDTH: usize> ClassGroup<WIDTH> {
    fn new(cpu: Cpu, classes: u32, equations: Equations<WIDTH>, kind: &FilterKind) -> Self {
        Self { classes, equations, design: equations.design(cpu, kind), ideal_gain: equations.triangle(cpu, None).1 }
    }

    /// What the two would lose by sharing a filter.
    fn loss(&self, cpu: Cpu, other: &Self) -> f32 {
        self.ideal_gain + other.ideal_gain - self.equations.triangle(cpu, Some(&other.equations)).1
    }
}

/// One filter of a set.
pub struct ClassFilter {
    /// One bit for each class that has it.
    pub classes: u32,
    pub design: Design,
    pub clips: Clips,
}

impl ClassFilter {
    pub fn profit_of_set(set: &[Self]) -> f32 {
        set.iter().map(|filter| filter.design.gain - filter.design.bits).sum::<f32>() - map_bits(set.len())
    }
}

/// The moments from which a set of luma filters can be designed.
pub trait SetDesign: Sized {
    /// The set that pays best for the moments of each class, and its bits.
    fn design_set(cpu: Cpu, classes: &[Self], kind: &FilterKind) -> (AlfAps, f32);
}

impl SetDesign for Covariance<LUMA> {
    fn design_set(cpu: Cpu, classes: &[Self], kind: &FilterKind) -> (AlfAps, f32) {
        set_of::<LUMA>(&merge::<LUMA, 16>(cpu, classes, kind, 0.0))
    }
}

impl SetDesign for Covariance<WIDE> {
    fn design_set(cpu: Cpu, classes: &[Self], kind: &FilterKind) -> (AlfAps, f32) {
        set_of::<WIDE>(&merge::<WIDE, 24>(cpu, classes, kind, 0.0))
    }
}

/// The APS of these filters, and its bits.
pub fn set_of<const SIZE: usize>(filters: &[ClassFilter]) -> (AlfAps, f32) {
    let mut aps = AlfAps::default();
    for (index, ClassFilter { classes, design, clips }) in (0..).zip(filters) {
        match SIZE {
            WIDE => aps.wide_luma.push(design.coefficients),
            _ => aps.luma.push(AlfFilter { coeffs: narrow(&design.coefficients), clip_idx: *clips }),
        }
        (0..CLASSES)
            .filter(|class| classes >> class & 1 != 0)
            .for_each(|class| aps.luma_filter_of_class[class] = index);
    }
    (aps, filters.iter().map(|filter| filter.design.bits).sum::<f32>() + map_bits(filters.len()))
}

/// The number of filters, and the filter of each class.
fn map_bits(count: usize) -> f32 {
    (CLASSES as u32 * count.next_power_of_two().ilog2() + 2 * count.ilog2() + 2) as f32
}

/// Merges the two groups that lose least by it until one is left, and keeps the classes and filters of the best stage.
/// Each filter takes `extra_bits` beside its coefficients.
pub fn merge<const SIZE: usize, const WIDTH: usize>(
    cpu: Cpu,
    moments: &[Covariance<SIZE>],
    kind: &FilterKind,
    extra_bits: f32,
) -> Vec<ClassFilter> {
    // A class that does not occur takes the first filter.
    let occurring = (0..CLASSES).filter(|&class| class == 0 || moments[class].error() > 0.0);
    let mut groups: Vec<ClassGroup<WIDTH>> = Vec::with_capacity(2 * CLASSES);
    groups.extend(occurring.map(|class| ClassGroup::new(cpu, 1 << class, moments[class].equations(kind), kind)));
    let mut alive: Vec<_> = (0..groups.len()).collect();
    let pairs = alive.iter().flat_map(|&a| (0..a).map(move |b| (a, b)));
    let mut merges: Vec<_> = pairs.map(|(a, b)| (groups[a].loss(cpu, &groups[b]), a, b)).collect();
    let mut best = (f32::MIN, alive.clone());
    loop {
        let profits = alive.iter().map(|&index| groups[index].design.gain - groups[index].design.bits - extra_bits);
        let profit = profits.sum::<f32>() - map_bits(alive.len());
        if profit > best.0 {
            best = (profit, alive.clone());
        }
        let Some(&(_, a, b)) = merges.iter().min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        let equations = groups[a].equations.plus(&groups[b].equations);
        let merged = ClassGroup::new(cpu, groups[a].classes | groups[b].classes, equations, kind);
        alive.retain(|&index| index != a && index != b);
        merges.retain(|&(_, first, second)| first != a && first != b && second != a && second != b);
        merges.extend(alive.iter().map(|&other| (merged.loss(cpu, &groups[other]), groups.len(), other)));
        alive.push(groups.len());
        groups.push(merged);
    }
    let filter = |group: &ClassGroup<WIDTH>| ClassFilter {
        classes: group.classes,
        design: group.design,
        clips: Clips::default(),
    };
    best.1.into_iter().map(|index| filter(&groups[index])).collect()
}
