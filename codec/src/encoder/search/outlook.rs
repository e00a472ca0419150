//! The splits of a node that are still to be tried. Each result changes what the model expects of the others.

use arrayvec::ArrayVec;

use super::asymmetric::Evidence;
use super::network::{Hidden, MOST_SPLITS, Model};
use super::training::Lesson;
use crate::block::Split;
use crate::dsp::Cpu;
use crate::encoder::math::log2;

/// The splits that may be tried, in the order of a model's outputs.
pub(super) type Prospects = [Option<Split>; MOST_SPLITS];

/// Splits that are tried only if they promise enough.
pub(super) struct Forecast {
    cpu: Cpu,
    model: Model,
    /// What the node's inputs and the splits tried so far give.
    hidden: Hidden,
    prospects: Prospects,
    /// Log2 of the bits that make each worth its time.
    needed: f32,
}

impl Forecast {
    #[inline(always)]
    pub fn new<const N: usize>(cpu: Cpu, model: Model, inputs: &[f32; N], prospects: Prospects, needed: f32) -> Self {
        Self { cpu, model, hidden: model.network().start(inputs), prospects, needed }
    }

    /// Log2 of what each of the first splits is expected to gain, before any is tried.
    #[inline(always)]
    pub fn promises<const N: usize>(&self) -> [f32; N] {
        let gains = self.model.network().gains(self.hidden, 0.0, None);
        std::array::from_fn(|index| self.prospects[index].map_or(f32::MIN, |_| gains[index]))
    }

    #[inline(always)]
    fn next(&mut self, bar: f32, leader: Option<Split>) -> Option<Split> {
        self.prospects.iter().flatten().next()?;
        let network = self.model.network();
        let leader = leader.and_then(|split| self.model.position(split));
        let gains = network.gains(self.hidden, log2(1.0 + bar), leader);
        let mut best = None;
        let mut most = 0.0;
        for index in (0..MOST_SPLITS).filter(|&index| self.prospects[index].is_some()) {
            if gains[index] - self.needed > most {
                (best, most) = (Some(index), gains[index] - self.needed);
            }
        }
        network.note_tried(&mut self.hidden, best?);
        self.prospects[best?].take()
    }
}

#[derive(Default)]
pub(super) struct Outlook {
    pub forecast: Option<Forecast>,
    /// Tried in any case, last to first, after those of the forecast.
    pub certain: ArrayVec<Split, MOST_SPLITS>,
    /// For the asymmetric splits, which get an outlook of their own after these.
    pub evidence: Option<Evidence>,
    pub lesson: Option<Lesson>,
    /// The cost from which gains are counted.
    pub base: f32,
}

impl Outlook {
    #[inline(always)]
    pub fn of_forecast(forecast: Forecast, base: f32) -> Self {
        Self { forecast: Some(forecast), base, ..Self::default() }
    }

    /// Tries every split.
    pub fn of_lesson(lesson: Option<Lesson>, prospects: Prospects, base: f32) -> Self {
        Self { certain: prospects.into_iter().flatten().rev().collect(), lesson, base, ..Self::default() }
    }

    /// The split to try now. It must cost less than `limit`: the cost of `leader`, or the node's budget.
    pub fn next(&mut self, limit: f32, leader: Option<Split>) -> Option<Split> {
        let foretold = self.forecast.as_mut().and_then(|forecast| {
            forecast.cpu.vectorise(
                #[inline(always)]
                || forecast.next(self.base - limit, leader),
            )
        });
        foretold.or_else(|| {
            self.forecast = None;
            self.certain.pop()
        })
    }
}
