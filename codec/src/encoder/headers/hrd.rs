//! Tells decoders and multiplexers when each picture leaves the buffer, and fills a constant bitrate up.
//!
//! Rate control knows how full the VBV buffer is. That becomes the buffering period and picture timing SEI of H.266
//! Annex D, and filler data where a constant rate would overflow the buffer.

use crate::bitstream::{NalHeader, NalType, write_nal};
use crate::encoder::config::settings::Settings;
use crate::encoder::config::target::Vbv;
use crate::encoder::plan::GopSlot;
use crate::syntax::{
    BUFFERING_PERIOD, BufferingPeriod, Coder, DELAY_CLOCK, InitialDelay, PICTURE_TIMING, PictureTiming, sei_rbsp,
};
use crate::{NalUnit, Result};

/// A start code, a header and the trailing bits.
const EMPTY_FILLER_BYTES: usize = 7;

/// Whole bytes, so that the farm can rewrite them where chunks join.
const INITIAL_DELAY_BITS: u32 = 32;
const REMOVAL_DELAY_BITS: u32 = 24;
const OUTPUT_DELAY_BITS: u32 = 8;

/// Where a picture stands in the stream.
pub struct HrdPosition<'a> {
    pub slot: &'a GopSlot,
    /// Its place in coding order, and that of the last keyframe before it.
    pub number: u64,
    pub period_start: u64,
    /// The bits in the buffer when it leaves.
    pub fullness: f64,
}

/// Puts the buffering period and picture timing messages behind an access unit's parameter sets.
pub fn add_timing(unit: &mut Vec<u8>, settings: &Settings, vbv: Vbv, turn: &HrdPosition<'_>) -> Result<()> {
    let slot = turn.slot;
    let ticks = u64::from(settings.ticks_a_picture());
    let whole = (vbv.size / vbv.rate * DELAY_CLOCK).round() as u32;
    // Rounding down would lose bits. The margin keeps the error of the sums from adding a unit.
    let delay = ((turn.fullness / vbv.rate * DELAY_CLOCK - 1e-3).ceil() as u32).clamp(1, whole);
    let period = BufferingPeriod {
        initial: [Some(InitialDelay { delay, offset: whole - delay }), None],
        initial_delay_length: INITIAL_DELAY_BITS,
        removal_delay_length: REMOVAL_DELAY_BITS,
        output_delay_length: OUTPUT_DELAY_BITS,
        max_sublayers: settings.gop_shape.sublayers(),
        ..BufferingPeriod::default()
    };
    let timing = PictureTiming {
        removal_delay_minus1: (((turn.number - turn.period_start) * ticks).max(1) - 1) as u32
            % (1 << REMOVAL_DELAY_BITS),
        output_delay: ((slot.index + u64::from(settings.gop_shape.reorder_depth()) - turn.number) * ticks) as u32,
    };
    let mut messages = Vec::new();
    let header = NalHeader::new(NalType::PREFIX_SEI, slot.temporal_layer, settings.extended);
    if slot.is_entry {
        write_nal(&mut messages, header, &[&sei_rbsp(BUFFERING_PERIOD, &period.payload()?)]);
    }
    let mut coder = Coder::writer("picture timing");
    timing.code(&mut coder, &period, slot.temporal_layer);
    coder.bits(8, ticks as u8 - 1); // pt_display_elemental_periods_minus1
    write_nal(&mut messages, header, &[&sei_rbsp(PICTURE_TIMING, &coder.finish_payload()?)]);

    let leading = NalUnit::in_annex_b(unit).take_while(|nal| nal.is_delimiter() || nal.is_parameter_set());
    let place: usize = leading.map(|nal| 4 + nal.0.len()).sum();
    unit.splice(place..place, messages);
    Ok(())
}

/// Appends at least so many `bits` of filler data, and gives the bits that it took.
pub fn add_filler(unit: &mut Vec<u8>, settings: &Settings, slot: &GopSlot, bits: f64) -> f64 {
    let before = unit.len();
    let bytes = (bits / 8.0).ceil() as usize;
    if bytes > 0 {
        let header = NalHeader::new(NalType::FILLER, slot.temporal_layer, settings.extended);
        write_nal(unit, header, &[&vec![0xff; bytes.saturating_sub(EMPTY_FILLER_BYTES)], &[0x80]]);
    }
    8.0 * (unit.len() - before) as f64
}
