//! How much of a picture of screen content is new. Its size follows from that, and hardly from its residual: what has
//! been seen before is copied from wherever it was.

use crate::dsp::Cpu;
use crate::encoder::rate::PatternCount;
use crate::picture::{Sample, View};

/// A pattern is a run of two to the power of this many luma samples.
const DOUBLINGS: u32 = 4;
/// One pattern in so many is kept. Its hash decides, so it is kept wherever it moves.
const SAMPLING: u32 = 16;

/// The hashes of a picture's patterns, sorted and each once.
pub struct Patterns(Vec<u32>);

impl Patterns {
    pub fn new(luma: View<'_, Sample>) -> Self {
        let mut kept = Vec::new();
        let mut hashes = [Vec::new(), Vec::new()];
        let mut above = &[][..];
        for row in luma.rows() {
            if row != std::mem::replace(&mut above, row) {
                Cpu::get().vectorise(
                    #[inline(always)]
                    || keep_patterns(row, &mut hashes, &mut kept),
                );
            }
        }
        kept.sort_unstable();
        kept.dedup();
        Self(kept)
    }

    pub fn compare(&self, earlier: Option<&Self>) -> PatternCount {
        let mut known = earlier.iter().flat_map(|earlier| &earlier.0).peekable();
        let is_new = |hash: &&u32| {
            while known.next_if(|other| other < hash).is_some() {}
            known.peek() != Some(hash)
        };
        let new = self.0.iter().filter(is_new).count() as u32;
        PatternCount { new: SAMPLING * new, known: SAMPLING * (self.0.len() as u32 - new) }
    }
}

#[inline(always)]
fn keep_patterns(row: &[Sample], [hashes, longer]: &mut [Vec<u32>; 2], kept: &mut Vec<u32>) {
    hashes.clear();
    hashes.extend(row.iter().map(|&sample| u32::from(sample) + 1));
    for doubling in 0..DOUBLINGS {
        let pairs = hashes.iter().zip(hashes.get(1 << doubling..).unwrap_or_default());
        longer.clear();
        longer.extend(pairs.map(|(first, second)| (first.rotate_left(13) ^ second).wrapping_mul(0x9e37_79b1)));
        std::mem::swap(hashes, longer);
    }
    // A flat run counts where it starts.
    let starts = hashes.windows(2).filter(|pair| (pair[1] < u32::MAX / SAMPLING) & (pair[1] != pair[0]));
    kept.extend(starts.map(|pair| pair[1]));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::{Area, Grid};

    #[test]
    fn only_what_scrolls_in_is_new() {
        let mut page = Grid::new(300, 200);
        let mut rng = fastrand::Rng::with_seed(1);
        page.view_mut(page.area()).rows_mut().flatten().for_each(|sample| *sample = rng.u16(..2) * 200);
        let [first, scrolled] = [0, 10].map(|top| Patterns::new(page.view(Area::new(0, top, 64, 100))));
        let PatternCount { new, known } = scrolled.compare(Some(&first));
        let share = f64::from(new) / f64::from(new + known);
        assert!((0.05..0.15).contains(&share), "{share}");
        assert_eq!(first.compare(Some(&first)).new, 0);
    }
}
