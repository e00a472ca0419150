//! Shares the option `lookahead` among all that holds pictures back.
//!
//! A picture waits for the rest of its group, for a few pictures past that, perhaps for the next group, for its turn
//! among the threads, and for the pictures that are coded before it.

use super::gop_shape::GopShape;

/// Pictures past the end of a group that are seen before it is planned.
pub const REACH: usize = 4;

/// Pictures that may be coded at once however large they are, though rate control needs their sizes.
pub const USUAL_IN_FLIGHT: usize = 8;

/// With so much, a few threads never wait for input.
const FULL_SLACK: usize = USUAL_IN_FLIGHT + 1;

/// A group of short mini-GOPs has about this many pictures.
const SHORT_SPAN: u32 = 16;

/// The lengths to which mini-GOPs are cut. Most of their pictures lie midway between their references.
const MINI_GOPS: [u32; 11] = [32, 24, 20, 16, 12, 10, 8, 6, 4, 2, 1];

/// The slack gets one picture in so many, and the reach half that. Longer mini-GOPs gain far more than either.
const SHARE: usize = 10;

/// A lookahead below this starts quickly.
const QUICK_START: u32 = 32;
/// The pictures that it starts with. A default GStreamer queue and its sink hold so many of any size.
pub const QUICK_SIGHT: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delay {
    /// The most pictures in a mini-GOP.
    pub mini_gop: u32,
    /// The most pictures in a group, its keyframe apart.
    pub span: usize,
    /// Pictures past a group that its plan depends on.
    pub reach: usize,
    /// The QPs of a group depend on the next one too.
    pub sees_next_group: bool,
    /// Pictures that may still be unfinished when the next group can start.
    slack: usize,
    /// The first packet is ready after [`QUICK_SIGHT`] pictures. Until it comes, a player's other queues cannot drain.
    pub starts_quickly: bool,
}

impl Delay {
    /// Each picture's packet is ready before the next picture comes.
    pub const NONE: Self =
        Self { mini_gop: 1, span: 0, reach: 0, sees_next_group: false, slack: 0, starts_quickly: false };

    /// The most useful one with mini-GOPs of up to `mini_gop` pictures, whose latency is at most `lookahead`.
    pub fn new(mini_gop: u32, keyint: u32, lookahead: Option<u32>) -> Self {
        let span = |mini_gop: u32| SHORT_SPAN.next_multiple_of(mini_gop).min(keyint) as usize;
        let full = Self {
            mini_gop,
            span: span(mini_gop),
            reach: REACH,
            sees_next_group: true,
            slack: FULL_SLACK,
            ..Self::NONE
        };
        let most = match lookahead {
            Some(0) => return Self::NONE,
            Some(most) if most < full.latency() => most,
            _ => return full,
        };
        let share = most as usize / SHARE;
        let least =
            Self { reach: (share / 2).min(REACH), slack: share, starts_quickly: most < QUICK_START, ..Self::NONE };
        let mini_gops = [mini_gop].into_iter().chain(MINI_GOPS.into_iter().filter(|&shorter| shorter < mini_gop));
        let mut delay = mini_gops
            .map(|mini_gop| Self { mini_gop, span: mini_gop as usize, ..least })
            .find(|delay| delay.latency() <= most)
            .expect("a mini-GOP of one picture fits");
        // What is left goes to the first of these that it pays for.
        let improvements: [&dyn Fn(Self) -> Self; 4] = [
            &|it| Self { sees_next_group: true, reach: it.reach.max(1), ..it },
            &|it| Self { span: (it.span + it.mini_gop as usize).min(span(it.mini_gop)), ..it },
            &|it| Self { reach: (it.reach + 1).min(REACH), ..it },
            &|it| Self { slack: (it.slack + 1).min(FULL_SLACK), ..it },
        ];
        while let Some(better) =
            improvements.iter().map(|improve| improve(delay)).find(|&it| it != delay && it.latency() <= most)
        {
            delay = better;
        }
        delay
    }

    /// Holds enough pictures for so many to be coded at once. That changes no decision.
    pub fn with_room_for(self, flights: usize) -> Self {
        if flights > USUAL_IN_FLIGHT { Self { slack: self.slack.max(flights), ..self } } else { self }
    }

    pub fn is_none(self) -> bool {
        self == Self::NONE
    }

    /// The waiting pictures that the plan of a group depends on.
    pub fn sight(self) -> usize {
        1 + self.span + self.reach
    }

    /// The most pictures that have come in and are unfinished when the encoder takes another.
    pub fn held(self) -> usize {
        usize::from(self.sees_next_group) * (1 + self.span) + self.sight() - 1 + self.slack
    }

    /// The most pictures that are coded at once while rate control needs their sizes. Those of a mini-GOP are few
    /// enough steps apart to gain from that.
    pub fn in_flight(self) -> usize {
        USUAL_IN_FLIGHT.max(self.mini_gop as usize).min(self.held() + 1)
    }

    /// The most pictures that come in after one before its packet is ready.
    pub fn latency(self) -> u32 {
        self.held() as u32 + u32::from(GopShape::new(self.mini_gop, 1, 1).reorder_depth())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_lookahead_is_kept_to_and_mostly_used() {
        for (mini_gop, keyint) in (1..=32).flat_map(|mini_gop| [(mini_gop, mini_gop + 1), (mini_gop, 256)]) {
            let delays: Vec<_> = (0..100).map(|most| Delay::new(mini_gop, keyint, Some(most))).collect();
            assert!((0..).zip(&delays).all(|(most, delay)| delay.latency() <= most && delay.mini_gop <= mini_gop));
            assert!((0..).zip(&delays).all(|(most, delay)| mini_gop < 32 || 2 * delay.latency() >= most), "{delays:?}");
            assert_eq!(delays[99], Delay::new(mini_gop, keyint, None));
        }
    }
}
