//! What it costs to code a still picture more finely than its references.
//!
//! The lookahead compares source pictures, so what stands still looks free at any quality. In fact it keeps the QP at
//! which it was last coded, and a finer one pays about the difference between two keyframes.

use super::curve::RateCurve;
use super::estimates::SizeEstimate;

/// Steps by which the QP may fall before the search finds it worth coding anything again.
const DEAD_ZONE: f32 = 2.0;

/// What a picture takes over from its references, and hands on.
#[derive(Clone, Debug)]
pub struct Inheritance {
    /// Its curve as a keyframe, if it takes over nearly everything.
    pub intra: Option<Box<RateCurve>>,
    /// Its mean QP less the quality.
    pub offset: f32,
    /// It is the key of a mini-GOP, so all later pictures descend from it.
    pub is_key: bool,
}

/// The QP of the content that later pictures inherit, once there is any.
#[derive(Clone, Copy, Default)]
pub struct StandingQp(Option<f32>);

impl StandingQp {
    pub fn after(self, estimate: &SizeEstimate, quality: f32) -> Self {
        let Some(inheritance) = &estimate.inheritance else { return Self(None) };
        let qp = quality + inheritance.offset;
        let is_copied = inheritance.intra.is_some() && self.0.is_some_and(|standing| qp > standing - DEAD_ZONE);
        if inheritance.is_key && !is_copied { Self(Some(qp)) } else { self }
    }

    /// What the finest of the next still pictures adds to their curves, in the units of a keyframe's curve.
    pub fn refinement(self, estimates: &[SizeEstimate]) -> RateCurve {
        let stills = estimates.iter().map_while(|estimate| {
            let inheritance = estimate.inheritance.as_ref()?;
            Some((inheritance.offset, &estimate.curve, inheritance.intra.as_ref()?))
        });
        let finest = stills.min_by(|a, b| a.0.total_cmp(&b.0));
        let Some((standing, (offset, own, intra))) = self.0.zip(finest) else { return RateCurve::ZERO };
        let inherited = |quality: f32| intra.at(quality) - own.at(quality);
        let standing_quality = standing - offset;
        RateCurve::from_fn(|quality| match quality < standing_quality - DEAD_ZONE {
            true => (inherited(quality) - inherited(standing_quality)).max(0.0),
            false => 0.0,
        })
    }
}
