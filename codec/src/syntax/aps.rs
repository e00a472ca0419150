//! Adaptation parameter sets (H.266 7.4.3.18 to 7.4.3.20).

use super::wide_alf::{WideFilter, code_wide_filters};
use super::{Coder, index_bits};
use crate::{Error, Result};

/// The coefficients of an adaptive loop filter, without the centre, and their clipping indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AlfFilter<const TAPS: usize> {
    pub coeffs: [i16; TAPS],
    pub clip_idx: [u8; TAPS],
}

impl<const TAPS: usize> Default for AlfFilter<TAPS> {
    fn default() -> Self {
        Self { coeffs: [0; TAPS], clip_idx: [0; TAPS] }
    }
}

/// An empty list is one that the APS does not carry.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AlfAps {
    /// Up to 25.
    pub luma: Vec<AlfFilter<12>>,
    /// What takes their place with the extended profile's `wide-alf`.
    pub wide_luma: Vec<WideFilter>,
    /// `alf_luma_coeff_delta_idx`: the filter of each class.
    pub luma_filter_of_class: [u8; 25],
    /// Up to 8 alternatives.
    pub chroma: Vec<AlfFilter<6>>,
    /// Up to 4 cross-component filters each for Cb and Cr. Coefficients are zero or signed powers of two up to 64.
    pub cross_component: [Vec<[i16; 7]>; 2],
}

/// The decoder uses one only after [`LmcsAps::check`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LmcsAps {
    pub min_bin_idx: u8,
    pub max_bin_idx: u8,
    /// `lmcsDeltaCW`; zero outside the bins above.
    pub delta_cw: [i32; 16],
    /// `lmcsDeltaCrs`.
    pub delta_crs: i32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScalingListAps {
    /// `ScalingMatrixRec` by id, at `y * side + x`, where the side is [`ScalingListAps::side`].
    pub matrices: [[u8; 64]; 28],
    /// `ScalingMatrixDcRec`, by id minus 14.
    pub dc: [u8; 14],
}

impl Default for ScalingListAps {
    fn default() -> Self {
        Self { matrices: [[16; 64]; 28], dc: [16; 14] }
    }
}

impl ScalingListAps {
    pub const fn side(id: usize) -> usize {
        match id {
            0..2 => 2,
            2..8 => 4,
            _ => 8,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ApsData {
    Alf(AlfAps),
    Lmcs(LmcsAps),
    ScalingList(Box<ScalingListAps>),
}

/// An adaptation parameter set. Each kind has its own ids.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Aps {
    pub id: u8,
    pub data: ApsData,
}

/// The `aps_params_type` of an ALF APS with wide luma filters. H.266 reserves it.
const WIDE_ALF: u8 = 3;

impl Aps {
    /// `None` for a reserved kind. `extended` is what its NAL unit's header says.
    pub fn read(rbsp: &[u8], extended: bool) -> Result<Option<Self>> {
        let mut coder = Coder::reader("APS", rbsp);
        let kind = coder.bits(3, 0u8);
        let data = match kind {
            0 => ApsData::Alf(AlfAps::default()),
            1 => ApsData::Lmcs(LmcsAps::default()),
            2 => ApsData::ScalingList(Box::default()),
            WIDE_ALF if extended => ApsData::Alf(AlfAps::default()),
            _ => return Ok(None),
        };
        let mut aps = Self { id: 0, data };
        aps.code(coder, kind)?;
        Ok(Some(aps))
    }

    /// The RBSP.
    pub fn write(&mut self) -> Result<Vec<u8>> {
        let mut coder = Coder::writer("APS");
        let kind: u8 = match &self.data {
            ApsData::Alf(alf) if !alf.wide_luma.is_empty() => WIDE_ALF,
            ApsData::Alf(_) => 0,
            ApsData::Lmcs(_) => 1,
            ApsData::ScalingList(_) => 2,
        };
        coder.bits(3, kind);
        self.code(coder, kind)
    }

    fn code(&mut self, mut coder: Coder, kind: u8) -> Result<Vec<u8>> {
        let c = &mut coder;
        let last_id = if matches!(self.data, ApsData::Lmcs(_)) { 3 } else { 7 };
        self.id = c.u("aps_adaptation_parameter_set_id", 5, self.id, 0..=last_id);
        match &mut self.data {
            ApsData::Alf(alf) => alf.code(c, kind == WIDE_ALF),
            ApsData::Lmcs(lmcs) => lmcs.code(c),
            ApsData::ScalingList(lists) => lists.code(c),
        }
        c.end_parameter_set();
        coder.finish()
    }
}

impl AlfAps {
    /// Of either width.
    pub fn luma_count(&self) -> usize {
        self.luma.len() + self.wide_luma.len()
    }

    fn code(&mut self, c: &mut Coder, wide: bool) {
        let given = [self.chroma.len(), self.cross_component[0].len(), self.cross_component[1].len()];
        let with_chroma = c.flag(given != [0; 3]);
        let luma = wide || c.flag(!self.luma.is_empty());
        let [chroma, cb, cr] = given.map(|count| with_chroma && c.flag(count > 0));
        if luma {
            let clipped = !wide && c.flag(self.luma.iter().any(AlfFilter::is_clipped));
            let count = c.ue("alf_luma_num_filters_signalled", self.luma_count() as u8, 1..=25);
            for filter in &mut self.luma_filter_of_class {
                *filter = c.u("alf_luma_coeff_delta_idx", index_bits(count.into()), *filter, 0..=count - 1);
            }
            match wide {
                true => code_wide_filters(c, &mut self.wide_luma, count.into()),
                false => self.luma.resize(count.into(), AlfFilter::default()),
            }
            self.luma.iter_mut().for_each(|filter| filter.code_coefficients(c));
            self.luma.iter_mut().filter(|_| clipped).for_each(|filter| filter.code_clipping(c));
        }
        if chroma {
            let clipped = c.flag(self.chroma.iter().any(AlfFilter::is_clipped));
            let count = c.ue("alf_chroma_num_alt_filters", self.chroma.len() as u8, 1..=8);
            self.chroma.resize(count.into(), AlfFilter::default());
            for filter in &mut self.chroma {
                filter.code_coefficients(c);
                if clipped {
                    filter.code_clipping(c);
                }
            }
        }
        for (filters, _) in self.cross_component.iter_mut().zip([cb, cr]).filter(|(_, sent)| *sent) {
            filters.resize(c.ue("alf_cc_filters_signalled", filters.len() as u8, 1..=4).into(), [0; 7]);
            for coeff in filters.as_flattened_mut() {
                let length = c.bits(3, 16 - coeff.abs().leading_zeros());
                *coeff = c.sign(1 << length >> 1, (*coeff).into()) as i16;
            }
        }
    }
}

impl<const TAPS: usize> AlfFilter<TAPS> {
    pub fn is_clipped(&self) -> bool {
        self.clip_idx != [0; TAPS]
    }

    fn code_coefficients(&mut self, c: &mut Coder) {
        for coeff in &mut self.coeffs {
            let magnitude = c.ue("alf_coeff_abs", i32::from(*coeff).abs(), 0..=128);
            *coeff = c.sign(magnitude, (*coeff).into()) as i16;
            c.require(*coeff < 128, "an ALF coefficient is 128");
        }
    }

    fn code_clipping(&mut self, c: &mut Coder) {
        self.clip_idx = self.clip_idx.map(|index| c.bits(2, index));
    }
}

impl LmcsAps {
    fn code(&mut self, c: &mut Coder) {
        let with_chroma = c.flag(self.delta_crs != 0);
        self.min_bin_idx = c.ue("lmcs_min_bin_idx", self.min_bin_idx, 0..=15);
        self.max_bin_idx = c.ue_down("LmcsMaxBinIdx", self.max_bin_idx, self.min_bin_idx..=15);
        let deltas = &mut self.delta_cw[self.min_bin_idx.into()..=self.max_bin_idx.into()];
        let largest = deltas.iter().fold(1, |largest, delta| delta.unsigned_abs().max(largest));
        let precision = c.ue("lmcs_delta_cw_prec", largest.ilog2() + 1, 1..=15);
        for delta in deltas {
            let magnitude = c.bits(precision, delta.abs());
            *delta = c.sign(magnitude, *delta);
        }
        if with_chroma {
            let magnitude = c.bits(3, self.delta_crs.abs());
            self.delta_crs = c.sign(magnitude, self.delta_crs);
        }
    }

    /// Whether the bins have lengths that pictures of this depth allow.
    pub fn check(&self, bit_depth: u8) -> Result<()> {
        let original = 1 << (bit_depth - 4);
        let lengths = self.delta_cw[self.min_bin_idx.into()..=self.max_bin_idx.into()].iter().map(|it| original + it);
        let allowed = |length: i32| (original >> 3..original << 3).contains(&length);
        let each = lengths.clone().all(|length| length == 0 || allowed(length) && allowed(length + self.delta_crs));
        if !each || lengths.sum::<i32>() > 1 << bit_depth {
            return Err(Error::invalid("an LMCS codeword is out of range"));
        }
        Ok(())
    }
}

/// The positions of a square in up-right diagonal order (6.5.2).
fn diagonal_scan(side: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..2 * side - 1).flat_map(|sum| (0..=sum).map(move |x| (x, sum - x))).filter(move |&(x, y)| x.max(y) < side)
}

impl ScalingListAps {
    fn code(&mut self, c: &mut Coder) {
        let with_chroma = c.flag(true);
        for id in (0..28).filter(|id| with_chroma || id % 3 == 2 || *id == 27) {
            let given = self.matrices[id];
            let given_dc = self.dc[id.saturating_sub(14)];
            let copied = c.flag(false);
            let (mut matrix, mut dc) = if copied || c.flag(false) { self.code_prediction(c, id) } else { ([8; 64], 8) };
            let mut sum = 0u8;
            let mut code_next = |c: &mut Coder, predicted: u8, value: u8| {
                let step = value.wrapping_sub(predicted).wrapping_sub(sum) as i8;
                sum = sum.wrapping_add_signed(c.se("scaling_list_delta_coef", step, -128..=127));
                sum
            };
            // The largest transforms have no coefficients in their last quadrant.
            let is_unused = |&(x, y): &(usize, usize)| id >= 26 && x >= 4 && y >= 4;
            let side = Self::side(id);
            if !copied {
                if id >= 14 {
                    dc = dc.wrapping_add(code_next(c, dc, given_dc));
                }
                for (x, y) in diagonal_scan(side).filter(|position| !is_unused(position)) {
                    let at = y * side + x;
                    matrix[at] = matrix[at].wrapping_add(code_next(c, matrix[at], given[at]));
                }
            }
            diagonal_scan(side).filter(is_unused).for_each(|(x, y)| matrix[y * side + x] = 16);
            self.matrices[id][..side * side].copy_from_slice(&matrix[..side * side]);
            if id >= 14 {
                self.dc[id - 14] = dc;
            }
        }
    }

    /// The matrix and DC value that `id` is predicted from.
    fn code_prediction(&self, c: &mut Coder, id: usize) -> ([u8; 64], u8) {
        let earlier = (0..id).filter(|&other| Self::side(other) == Self::side(id)).count() as u8;
        let distance = if earlier > 0 { c.ue("scaling_list_pred_id_delta", 0, 0..=earlier) } else { 0 };
        match id - usize::from(distance) {
            same if same == id => ([16; 64], 16),
            source @ 14.. => (self.matrices[source], self.dc[source - 14]),
            source => (self.matrices[source], self.matrices[source][0]),
        }
    }
}
