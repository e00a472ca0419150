//! What bins would cost, without coding them.

use std::sync::LazyLock;

use super::context::CAPACITY;
use super::{BinWriter, Contexts, ctx};

/// The bits of a zero and of a one, by the chance of a one in 512ths.
static ENTROPY: LazyLock<[[f32; 2]; 512]> = LazyLock::new(|| {
    // The coder gives the unlikely bin no less than about this share of its range.
    const FLOOR: f64 = 0.0107;
    // Rounded, so that the last bit of a platform's logarithm cannot change a decision.
    let bits = |chance: f64| ((-chance.clamp(FLOOR, 1.0 - FLOOR).log2() * 1024.0).round() / 1024.0) as f32;
    std::array::from_fn(|index| {
        let chance = (index as f64 + 0.5) / 512.0;
        [bits(1.0 - chance), bits(chance)]
    })
});

/// The cost in bits of each bin in each context, as the contexts stood at one moment.
///
/// The search does not adapt contexts between candidates, so it has nothing to save and restore.
#[derive(Clone)]
pub struct Costs([[f32; 2]; CAPACITY]);

impl PartialEq for Costs {
    /// By their bytes, which is several times as fast.
    fn eq(&self, other: &Self) -> bool {
        bytemuck::bytes_of(&self.0) == bytemuck::bytes_of(&other.0)
    }
}

impl Costs {
    pub fn new(contexts: &Contexts) -> Self {
        let mut costs = Self([[0.0; 2]; CAPACITY]);
        costs.refresh(contexts);
        costs
    }

    pub fn refresh(&mut self, contexts: &Contexts) {
        let entropy = &*ENTROPY;
        for context in 0..ctx::COUNT {
            self.0[context] = entropy[(contexts[context].probability() >> 6) as usize % 512];
        }
    }

    #[inline(always)]
    pub fn bits(&self, context: usize, bin: bool) -> f32 {
        self.0[context % CAPACITY][usize::from(bin)]
    }

    /// The bits of whatever `write` writes.
    #[inline(always)]
    pub fn count(&self, write: impl FnOnce(&mut Estimator<'_>)) -> f32 {
        let mut estimator = Estimator { costs: self, bits: 0.0 };
        write(&mut estimator);
        estimator.bits
    }
}

/// Adds up the bits of the bins it is given, and adapts contexts as the real coder will.
pub(super) struct Counter {
    pub contexts: Contexts,
    pub bits: f32,
}

impl BinWriter for Counter {
    #[inline]
    fn bin(&mut self, context: usize, bin: bool) {
        self.bits += ENTROPY[(self.contexts[context].probability() >> 6) as usize % 512][usize::from(bin)];
        self.contexts[context].update(bin);
    }

    #[inline]
    fn bypass_bits(&mut self, _bins: u32, count: u32) {
        self.bits += count as f32;
    }
}

/// Adds up the bits of the bins it is given. See [`Costs::count`].
pub struct Estimator<'a> {
    costs: &'a Costs,
    bits: f32,
}

impl BinWriter for Estimator<'_> {
    #[inline(always)]
    fn bin(&mut self, context: usize, bin: bool) {
        self.bits += self.costs.bits(context, bin);
    }

    #[inline(always)]
    fn bypass_bits(&mut self, _bins: u32, count: u32) {
        self.bits += count as f32;
    }
}
