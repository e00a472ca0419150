//! Buffer sizes and timing (H.266 7.4.5 and 7.4.6).

use super::Coder;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DpbParameters {
    /// Includes the current picture.
    pub max_dec_pic_buffering: u8,
    pub max_num_reorder_pics: u8,
    pub max_latency_increase_plus1: u32,
}

/// The clock, and the hypothetical reference decoder of the highest sub-layer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    pub num_units_in_tick: u32,
    pub time_scale: u32,
    /// Ticks from one picture to the next, if that is fixed.
    pub elemental_duration_in_tc: Option<u16>,
    /// The first schedule for the whole stream (the NAL HRD), and for its slices and filler alone (the VCL HRD).
    pub schedules: [Option<HrdSchedule>; 2],
    /// A large picture may leave the buffer late.
    pub low_delay: bool,
}

/// A way to deliver a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HrdSchedule {
    /// Bits a second.
    pub bit_rate: u64,
    /// The buffer, in bits.
    pub cpb_size: u64,
    /// Bits arrive without a pause.
    pub cbr: bool,
}

/// The largest `MaxDpbSize` of any level.
pub const MAX_DPB_SIZE: u8 = 16;

impl DpbParameters {
    /// Codes `count` sub-layers, all alike when writing, and keeps the last.
    pub(super) fn code(mut self, c: &mut Coder, count: u8) -> Self {
        for _ in 0..count {
            let size = c.ue("dpb_max_dec_pic_buffering", self.max_dec_pic_buffering, 1..=MAX_DPB_SIZE);
            self = Self {
                max_dec_pic_buffering: size,
                max_num_reorder_pics: c.ue("dpb_max_num_reorder_pics", self.max_num_reorder_pics, 0..=size - 1),
                max_latency_increase_plus1: c.ue("dpb_max_latency", self.max_latency_increase_plus1, 0..=u32::MAX - 1),
            };
        }
        self
    }
}

/// What `general_timing_hrd_parameters` says about the form of the sub-layers' parameters.
#[derive(Default)]
pub(super) struct HrdForm {
    kinds: [bool; 2],
    decoding_units: bool,
    bit_rate_shift: u32,
    cpb_size_shift: u32,
    schedules: u8,
}

impl Timing {
    /// `general_timing_hrd_parameters`.
    pub(super) fn code_general(&mut self, c: &mut Coder) -> HrdForm {
        self.num_units_in_tick = c.bits(32, self.num_units_in_tick);
        self.time_scale = c.bits(32, self.time_scale);
        let mut form =
            HrdForm { kinds: self.schedules.map(|schedule| c.flag(schedule.is_some())), ..HrdForm::default() };
        if form.kinds.contains(&true) {
            c.flag(true); // general_same_pic_timing_in_all_ols_flag
            form.decoding_units = c.flag(false);
            c.skip(if form.decoding_units { 8 } else { 0 });
            form.bit_rate_shift = 6 + c.bits(4, 0u32);
            form.cpb_size_shift = 4 + c.bits(4, 0u32);
            c.skip(if form.decoding_units { 4 } else { 0 });
            form.schedules = c.ue("hrd_cpb_cnt", 1, 1..=32);
        }
        form
    }

    /// `ols_timing_hrd_parameters` for `count` sub-layers, all alike when writing; keeps the last.
    pub(super) fn code_sublayers(&mut self, c: &mut Coder, form: &HrdForm, count: u8) {
        for _ in 0..count {
            let fixed_rate = c.flag(self.elemental_duration_in_tc.is_some()) || c.flag(false);
            self.elemental_duration_in_tc =
                fixed_rate.then(|| c.ue("elemental_duration", self.elemental_duration_in_tc.unwrap_or(1), 1..=2048));
            self.low_delay = !fixed_rate && form.schedules == 1 && c.flag(self.low_delay);
            for (first, is_present) in self.schedules.iter_mut().zip(form.kinds) {
                let given = first.unwrap_or_default();
                let count = form.schedules * u8::from(is_present);
                *first = (0..count).map(|_| given.code(c, form)).reduce(|first, _| first);
            }
        }
    }
}

impl HrdSchedule {
    fn code(self, c: &mut Coder, form: &HrdForm) -> Self {
        let mut amount = |name, value: u64, shift: u32| {
            let units = value.div_ceil(1 << shift).clamp(1, u32::MAX.into()) as u32;
            u64::from(c.ue(name, units, 1..=u32::MAX)) << shift
        };
        let bit_rate = amount("bit_rate_value", self.bit_rate, form.bit_rate_shift);
        let cpb_size = amount("cpb_size_value", self.cpb_size, form.cpb_size_shift);
        if form.decoding_units {
            amount("cpb_size_du_value", 0, 0);
            amount("bit_rate_du_value", 0, 0);
        }
        Self { bit_rate, cpb_size, cbr: c.flag(self.cbr) }
    }
}
