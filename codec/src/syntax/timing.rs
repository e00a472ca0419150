//! Buffer sizes and timing (H.266 7.4.5 and 7.4.6).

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
    /// The first schedule for the whole stream, if there is one.
    pub nal_hrd: Option<Schedule>,
}

/// A way to deliver the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// Bits a second; written in multiples of 64.
    pub bit_rate: u64,
    /// Bits; written in multiples of 16.
    pub cpb_size: u64,
    pub cbr: bool,
}
