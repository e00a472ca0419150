//! Designs a set of luma filters, in which classes that are alike share one.

use super::Effort;
use super::gather::{CLASSES, ClassMoments};
use super::wiener::{Design, Equations};
use crate::dsp::Cpu;
use crate::syntax::{AlfAps, AlfFilter};

/// What every filter of a set spends on clipping indices, once one of them clips.
const CLIPPING_BITS: f32 = 24.0;

/// Classes that share a filter.
struct Group {
    /// One bit for each.
    classes: u32,
    /// These two are by clipping.
    equations: Vec<Equations>,
    designs: Vec<Design>,
    ideal_gain: f32,
}

impl Group {
    fn new(cpu: Cpu, classes: u32, equations: Vec<Equations>, effort: &Effort) -> Self {
        let designs = equations.iter().map(|equations| equations.design(cpu, &effort.luma)).collect();
        let ideal_gain = equations.iter().map(|equations| equations.triangle(cpu, None).1).fold(0.0, f32::max);
        Self { classes, equations, designs, ideal_gain }
    }

    /// What the two would lose by sharing a filter.
    fn loss(&self, cpu: Cpu, other: &Self) -> f32 {
        let together = self.equations.iter().zip(&other.equations).map(|(a, b)| a.triangle(cpu, Some(b)).1);
        self.ideal_gain + other.ideal_gain - together.fold(0.0, f32::max)
    }

    /// The best of the first `clippings` designs, and its index.
    fn best(&self, clippings: usize) -> (usize, Design) {
        let designs = self.designs[..clippings].iter().copied().enumerate();
        designs.fold((0, self.designs[0]), |a, b| if b.1.gain - b.1.bits > a.1.gain - a.1.bits { b } else { a })
    }
}

/// Merges the two groups that lose least by it until one is left, and keeps the stage that pays best, with its bits.
pub fn design_set(cpu: Cpu, moments: &[ClassMoments], effort: &Effort) -> (AlfAps, f32) {
    // A class that does not occur takes the first filter.
    let occurring = (0..CLASSES).filter(|&class| class == 0 || moments[0][class].error() > 0.0);
    let equations = |class: usize| moments.iter().map(|moments| moments[class].equations(&effort.luma)).collect();
    let mut groups: Vec<_> = occurring.map(|class| Group::new(cpu, 1 << class, equations(class), effort)).collect();
    let mut alive: Vec<_> = (0..groups.len()).collect();
    let pairs = alive.iter().flat_map(|&a| (0..a).map(move |b| (a, b)));
    let mut merges: Vec<_> = pairs.map(|(a, b)| (groups[a].loss(cpu, &groups[b]), a, b)).collect();
    let mut best: Option<(f32, (AlfAps, f32))> = None;
    loop {
        for clippings in [1, moments.len()] {
            let (aps, gain, bits) = assemble(alive.iter().map(|&index| &groups[index]), clippings, effort);
            if best.as_ref().is_none_or(|best| gain - bits > best.0) {
                best = Some((gain - bits, (aps, bits)));
            }
        }
        let Some(&(_, a, b)) = merges.iter().min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        let equations = groups[a].equations.iter().zip(&groups[b].equations).map(|(a, b)| a.plus(b)).collect();
        let merged = Group::new(cpu, groups[a].classes | groups[b].classes, equations, effort);
        alive.retain(|&index| index != a && index != b);
        merges.retain(|&(_, first, second)| first != a && first != b && second != a && second != b);
        merges.extend(alive.iter().map(|&other| (merged.loss(cpu, &groups[other]), groups.len(), other)));
        alive.push(groups.len());
        groups.push(merged);
    }
    best.unwrap_or_default().1
}

/// The set of these groups' filters, with its gain and its bits.
fn assemble<'a>(groups: impl Iterator<Item = &'a Group>, clippings: usize, effort: &Effort) -> (AlfAps, f32, f32) {
    let (mut aps, mut gain, mut bits) = (AlfAps::default(), 0.0, 0.0);
    for (index, group) in (0..).zip(groups) {
        let (clipping, design) = group.best(clippings);
        aps.luma.push(AlfFilter { coeffs: design.coefficients, clip_idx: effort.clippings[clipping] });
        (0..CLASSES)
            .filter(|class| group.classes >> class & 1 != 0)
            .for_each(|class| aps.luma_filter_of_class[class] = index);
        (gain, bits) = (gain + design.gain, bits + design.bits);
    }
    let count = aps.luma.len();
    if aps.luma.iter().any(|filter| filter.clip_idx != [0; 12]) {
        bits += CLIPPING_BITS * count as f32;
    }
    (aps, gain, bits + (CLASSES as u32 * count.next_power_of_two().ilog2() + 2 * count.ilog2() + 2) as f32)
}
