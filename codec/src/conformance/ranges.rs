//! Limits on values that our decoder takes all the same, and that others refuse.

use super::Faults;
use crate::syntax::{FilmGrain, GRAIN_CUTOFFS, PredWeightTable, Sps};

/// H.266 7.4.9.
pub fn check_weights(table: &PredWeightTable, sps: &Sps, faults: &mut Faults) {
    let sum = table.flag_sum();
    faults.require(sum <= PredWeightTable::MOST_FLAGS, "too many references have weights", || {
        format!("their flags add up to {sum}, and {} are allowed", PredWeightTable::MOST_FLAGS)
    });
    if let Some(delta) = table.excessive_chroma_offset(sps) {
        faults.require(false, "a chroma offset is out of range", || format!("it is {delta} above its prediction"));
    }
}

/// The frequency filtering model, as SMPTE RDD 5 has it.
pub fn check_film_grain(payload: &[u8], faults: &mut Faults) {
    let grain = FilmGrain::read(payload).unwrap_or_else(|error| {
        faults.require(false, "film grain cannot be read", || error.to_string());
        None
    });
    let Some(grain) = grain.filter(|grain| grain.model_id == 0) else { return };
    let mut cutoffs = grain.planes.iter().flatten().flat_map(|interval| interval.cutoffs);
    if let Some(cutoff) = cutoffs.find(|cutoff| !GRAIN_CUTOFFS.contains(cutoff)) {
        faults.require(false, "film grain has a cut-off frequency out of range", || {
            format!("it is {cutoff}, outside {} to {}", GRAIN_CUTOFFS.start(), GRAIN_CUTOFFS.end())
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::syntax::{IntensityInterval, RefWeights};

    #[test]
    fn the_first_value_past_each_limit_is_a_fault() {
        let sps = Sps { bit_depth: 8, ..Sps::default() };
        // A gain of 4 predicts a chroma offset of -384.
        for (luma_alone, offset, is_legal) in [(0, 124, true), (1, 124, false), (0, 125, false)] {
            let weights = |chroma_present| RefWeights {
                luma_present: true,
                chroma_present,
                weights: [4; 3],
                offsets: [offset; 3],
            };
            let lists = [vec![weights(true); 8], vec![weights(false); luma_alone]].map(|it| it.into_iter().collect());
            let mut faults = Faults::default();
            check_weights(&PredWeightTable { lists, ..PredWeightTable::default() }, &sps, &mut faults);
            assert_eq!(faults.found.is_empty(), is_legal);
        }
        for (cutoffs, is_legal) in [([2, 14], true), ([1, 8], false), ([8, 15], false)] {
            let planes = [vec![], vec![], vec![IntensityInterval { lower: 0, upper: 255, scale: 9, cutoffs }]];
            let mut faults = Faults::default();
            check_film_grain(
                &FilmGrain::payload(Some(FilmGrain { planes, ..FilmGrain::default() })).unwrap(),
                &mut faults,
            );
            assert_eq!(faults.found.is_empty(), is_legal);
        }
    }
}
