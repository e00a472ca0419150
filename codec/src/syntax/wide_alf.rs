//! The luma filters of `wide-alf` in an APS: restricted coefficients, their codewords and their prediction.

use super::{Coder, index_bits};

/// The coefficients of a 9x9 diamond, without the centre: the 12 of H.266, then the rim.
pub type WideFilter = [i16; 20];

/// By tap, its steps from the centre less one. Ring 0 may have any coefficient.
pub const RINGS: [usize; 20] = [2, 2, 1, 2, 2, 1, 0, 1, 2, 2, 1, 0, 3, 3, 3, 3, 3, 3, 3, 3];

/// The magnitudes with at most two one bits, which the other rings keep to.
const ALLOWED: [i16; 29] =
    [0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 16, 17, 18, 20, 24, 32, 33, 34, 36, 40, 48, 64, 65, 66, 68, 72, 80, 96];

/// The place of the nearest value that a ring allows, counted from zero. Of two as near, the smaller magnitude wins.
pub fn rank(ring: usize, value: i16) -> i32 {
    let above = ALLOWED.windows(2).take_while(|pair| pair[0] + pair[1] < 2 * value.abs());
    if ring == 0 { value.into() } else { above.count() as i32 * i32::from(value.signum()) }
}

fn value_at(ring: usize, rank: i32) -> Option<i16> {
    match ring {
        0 => i8::try_from(rank).ok().map(i16::from),
        _ => ALLOWED.get(rank.unsigned_abs() as usize).map(|magnitude| magnitude * rank.signum() as i16),
    }
}

/// 0, 1, -1, 2 and so on become 0, 1, 2, 3.
fn fold(difference: i32) -> u32 {
    2 * difference.unsigned_abs() - u32::from(difference > 0)
}

/// The length of the codeword of a difference of ranks, in an Exp-Golomb code of `order`.
pub fn codeword_bits(difference: i32, order: u32) -> u32 {
    2 * ((fold(difference) >> order) + 1).ilog2() + 1 + order
}

#[derive(Clone, Copy, Default)]
struct FilterPrediction {
    /// An earlier filter of the APS.
    from: u8,
    halved: bool,
}

type Ranks = [i32; 20];

fn predict(filters: &[WideFilter], prediction: Option<FilterPrediction>) -> Ranks {
    let Some(FilterPrediction { from, halved }) = prediction else { return [0; 20] };
    std::array::from_fn(|tap| rank(RINGS[tap], filters[usize::from(from)][tap] / (1 + i16::from(halved))))
}

/// The shortest way to send some filters.
struct FilterCoding {
    /// Of each ring's code.
    orders: [u32; 4],
    predictions: Vec<Option<FilterPrediction>>,
}

impl FilterCoding {
    /// Chooses predictions for the orders, and orders for the predictions, twice over.
    fn new(filters: &[WideFilter]) -> Self {
        let both = |from: u8| [false, true].map(|halved| Some(FilterPrediction { from, halved }));
        let predictions = [None].into_iter().chain((0..filters.len() as u8).flat_map(both));
        let offers: Vec<_> = predictions.map(|prediction| (prediction, predict(filters, prediction))).collect();
        let bits = |index: usize, predicted: &Ranks, tap: usize, order: u32| {
            codeword_bits(offers[1 + 2 * index].1[tap] - predicted[tap], order)
        };
        let mut orders = [3, 2, 1, 1];
        let mut chosen = Vec::new();
        for _ in 0..2 {
            let best = |index: usize| {
                offers[..=2 * index].iter().min_by_key(|(prediction, predicted)| {
                    let taps = (0..20).map(|tap| bits(index, predicted, tap, orders[RINGS[tap]]));
                    taps.sum::<u32>() + prediction.map_or(0, |_| index_bits(index) + 1)
                })
            };
            chosen = (0..filters.len()).filter_map(best).collect();
            orders = [0, 1, 2, 3].map(|ring| {
                let taps = || (0..20).filter(|&tap| RINGS[tap] == ring);
                let of_filter =
                    |index: usize, order| taps().map(|tap| bits(index, &chosen[index].1, tap, order)).sum::<u32>();
                let total = |&order: &u32| (0..chosen.len()).map(|index| of_filter(index, order)).sum::<u32>();
                let lowest = u32::from(ring == 0);
                (lowest..lowest + 4).min_by_key(total).unwrap_or(lowest)
            });
        }
        Self { orders, predictions: chosen.iter().map(|offer| offer.0).collect() }
    }
}

pub(super) fn code_wide_filters(c: &mut Coder, filters: &mut Vec<WideFilter>, count: usize) {
    let FilterCoding { orders, mut predictions } = FilterCoding::new(filters);
    filters.resize(count, WideFilter::default());
    predictions.resize(count, None);
    let orders = [0, 1, 2, 3].map(|ring| {
        let lowest = u32::from(ring == 0);
        c.u("wide_alf_order", 2, orders[ring], lowest..=lowest + 3)
    });
    for (index, prediction) in predictions.into_iter().enumerate() {
        let code = |c: &mut Coder, given: FilterPrediction| FilterPrediction {
            from: c.u("wide_alf_reference", index_bits(index), given.from, 0..=index as u8 - 1),
            halved: c.flag(given.halved),
        };
        let predicted = predict(filters, if index > 0 { c.optional(prediction, code) } else { None });
        for (tap, coefficient) in filters[index].iter_mut().enumerate() {
            let ring = RINGS[tap];
            let order = orders[RINGS[tap]];
            let folded = fold(rank(ring, *coefficient) - predicted[tap]);
            let folded =
                c.ue("wide_alf_delta", folded >> order, 0..=511) << order | c.bits(order, folded % (1 << order));
            let difference = folded.div_ceil(2) as i32 * if folded % 2 == 1 { 1 } else { -1 };
            let value = value_at(ring, predicted[tap] + difference);
            c.require(value.is_some(), "a coefficient of wide-alf is out of range");
            *coefficient = value.unwrap_or(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prediction_is_rounded_to_the_nearest_allowed_value() {
        assert!(ALLOWED.into_iter().eq((0..128).filter(|value: &i16| value.count_ones() <= 2)));
        for (value, nearest) in [(7, 6), (-7, -6), (11, 10), (15, 16), (-29, -32), (127, 96), (48, 48)] {
            assert_eq!(value_at(1, rank(1, value)), Some(nearest));
        }
    }

    #[test]
    fn filters_are_read_as_written_and_a_repeated_one_is_cheap() {
        let mut rng = fastrand::Rng::with_seed(1);
        let write = |filters: &[WideFilter]| {
            let mut writer = Coder::writer("filters");
            code_wide_filters(&mut writer, &mut filters.to_vec(), filters.len());
            writer.trailing_bits();
            writer.finish().unwrap()
        };
        for count in 1..=25 {
            let limit = rng.i16(1..=127);
            let mut filter = || RINGS.map(|ring| value_at(ring, rank(ring, rng.i16(-limit - 1..=limit))).unwrap());
            let (filters, mut read): (Vec<_>, _) = ((0..count).map(|_| filter()).collect(), Vec::new());
            code_wide_filters(&mut Coder::reader("filters", &write(&filters)), &mut read, count);
            assert_eq!(read, filters);
        }
        assert!(write(&[[24; 20]; 8]).len() < 3 * write(&[[24; 20]]).len());
    }
}
