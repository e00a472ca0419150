//! The choice of ALF's clipping: how far a tap may differ from the centre (H.266 8.8.5.2).
//!
//! A clipped tap smooths ringing without blurring the edge beside it. The moments are gathered for each tap at each
//! clipping index, so any choice of indices is a selection from them, and is judged without touching a sample.

use super::classes::{ClassFilter, SetDesign, set_of};
use super::wiener::{CLIPPED, Covariance, FilterKind, LUMA};
use crate::dsp::{CLIP_INDICES, Cpu, LUMA_TAP_COUNT};
use crate::syntax::AlfAps;

/// `alf_luma_clip_idx` of each tap.
pub type Clips = [u8; LUMA_TAP_COUNT];

/// What the indices of one filter take.
const CLIP_BITS: f32 = 2.0 * LUMA_TAP_COUNT as f32;
const MOST_ROUNDS: usize = 3;

/// The term of a tap at a clipping index.
pub fn term(tap: usize, clip: u8) -> usize {
    usize::from(clip) * LUMA_TAP_COUNT + tap
}

fn selected(moments: &Covariance<CLIPPED>, clips: &Clips) -> Covariance<LUMA> {
    moments.select(|tap| term(tap, clips[tap]))
}

/// Changes one index at a time while the ideal filter gains by it.
fn best_clips(cpu: Cpu, moments: &Covariance<CLIPPED>, kind: &FilterKind, start: Clips) -> Clips {
    let gain = |clips: &Clips| selected(moments, clips).equations::<16>(kind).triangle(cpu, None).1;
    let mut best = (gain(&start), start);
    for _ in 0..MOST_ROUNDS {
        let before = best.1;
        for (&tap, clip) in kind.order.iter().flat_map(|tap| (0..CLIP_INDICES as u8).map(move |clip| (tap, clip))) {
            let mut clips = best.1;
            if std::mem::replace(&mut clips[tap], clip) != clip {
                let gain = gain(&clips);
                best = if gain > best.0 { (gain, clips) } else { best };
            }
        }
        if best.1 == before {
            break;
        }
    }
    best.1
}

impl SetDesign for Covariance<CLIPPED> {
    /// Classes are merged under the indices that suit the whole picture, and each filter then gets its own. The set goes
    /// without clipping if that pays better.
    fn design_set(cpu: Cpu, classes: &[Self], kind: &FilterKind) -> (AlfAps, f32) {
        let sum = |members: u32| {
            let mut total = Covariance::default();
            (0..classes.len()).filter(|class| members >> class & 1 != 0).for_each(|class| total += &classes[class]);
            total
        };
        let merged = |clips: Clips, filter_bits: f32| {
            let moments: Vec<_> = classes.iter().map(|class| selected(class, &clips)).collect();
            super::classes::merge::<LUMA, 16>(cpu, &moments, kind, filter_bits)
        };
        let common = best_clips(cpu, &sum(u32::MAX), kind, Clips::default());
        let mut clipped = merged(common, CLIP_BITS);
        for filter in &mut clipped {
            let moments = sum(filter.classes);
            filter.clips = best_clips(cpu, &moments, kind, common);
            filter.design = selected(&moments, &filter.clips).equations::<16>(kind).design(cpu, kind);
            filter.design.bits += CLIP_BITS;
        }
        let plain = merged(Clips::default(), 0.0);
        let profit = ClassFilter::profit_of_set;
        set_of::<LUMA>(if profit(&clipped) > profit(&plain) { &clipped } else { &plain })
    }
}

#[cfg(test)]
mod tests {
    use super::super::gather::CLASSES;
    use super::super::wiener::CoefficientCode;
    use super::*;
    use crate::dsp::{CLIPPED_TERMS, MOST_GROUPS, Term};
    use crate::filter::alf::clip_value;

    /// The filter that is designed for random differences, and an error that one tap explains at `clip`.
    fn designed(tap: usize, clip: u8) -> crate::syntax::AlfFilter<LUMA_TAP_COUNT> {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut terms = vec![Term::default(); CLIPPED_TERMS * MOST_GROUPS];
        for group in terms.chunks_mut(CLIPPED_TERMS) {
            for (tap, lane) in (0..LUMA_TAP_COUNT).flat_map(|tap| (0..16).map(move |lane| (tap, lane))) {
                let difference = rng.i16(-500..500) >> rng.u8(..7);
                for clip in 0..CLIP_INDICES as u8 {
                    group[term(tap, clip)][lane] = difference.clamp(-clip_value(clip, 10), clip_value(clip, 10));
                }
            }
            group[CLIPPED_TERMS - 1] = group[term(tap, clip)].map(|difference| difference / 2);
        }
        let mut classes = vec![Covariance::<CLIPPED>::default(); CLASSES];
        classes[0].add_terms(Cpu::get(), &terms, 1.0);
        let kind = FilterKind { order: FilterKind::LUMA_ORDER, ones: [u32::MAX; 2], code: CoefficientCode::Plain };
        Covariance::design_set(Cpu::get(), &classes, &kind).0.luma[0]
    }

    #[test]
    fn the_clipping_that_explains_the_error_is_found() {
        for (tap, clip) in [(0, 1), (6, 2), (11, 3)] {
            let filter = designed(tap, clip);
            assert_eq!(filter.clip_idx[tap], clip);
            assert!((54..=64).contains(&filter.coeffs[tap]), "{filter:?}");
        }
    }

    #[test]
    fn indices_are_not_sent_where_they_gain_nothing() {
        assert!(!designed(6, 0).is_clipped());
    }
}
