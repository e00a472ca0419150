//! Saves the work of decoding pictures that would be too late, or are not wanted.

use gst_video::prelude::*;
use r266::{DecoderOptions, NalUnit};

/// Whether nothing later depends on this access unit: it has one layer, no parameter set, and `ph_non_ref_pic_flag`.
pub fn is_disposable(access_unit: &[u8]) -> bool {
    const LAST_TRAILING_OR_LEADING: u8 = 3;
    const PICTURE_HEADER: u8 = 19;
    const DELIMITER_SEI_OR_FILLER: [u8; 4] = [20, 23, 24, 25];
    let mut unreferenced = false;
    for NalUnit(bytes) in NalUnit::in_annex_b(access_unit) {
        let &[0, second, payload, ..] = bytes else { return false };
        match second >> 3 {
            // The first bit of a slice says whether it holds the picture header.
            ..=LAST_TRAILING_OR_LEADING => unreferenced |= payload >> 5 == 0b101,
            PICTURE_HEADER => unreferenced |= payload >> 6 == 0b01,
            kind if DELIMITER_SEI_OR_FILLER.contains(&kind) => {}
            _ => return false,
        }
    }
    unreferenced
}

/// Whether the options have the decoder leave out every slice of this access unit.
pub fn is_unwanted(access_unit: &[u8], options: &DecoderOptions) -> bool {
    const LAST_SLICE: u8 = 11;
    const IDR_OR_CRA: std::ops::RangeInclusive<u8> = 7..=9;
    let headers = NalUnit::in_annex_b(access_unit).filter_map(|unit| unit.0.get(1).map(|byte| (byte >> 3, byte & 7)));
    (options.keyframes_only || options.temporal_layers > 0)
        && headers.filter(|&(kind, _)| kind <= LAST_SLICE).all(|(kind, layers)| {
            options.keyframes_only && !IDR_OR_CRA.contains(&kind) || (1..layers).contains(&options.temporal_layers)
        })
}

pub fn is_late(element: &super::Dec, frame: &gst_video::VideoCodecFrame) -> bool {
    element.is_qos() && element.max_decode_time(frame) < 0
}

/// The times and numbers of frames that were not decoded. The base class must hear of them in output order.
#[derive(Default)]
pub struct Skipped(std::collections::BTreeSet<(Option<gst::ClockTime>, u32)>);

impl Skipped {
    pub fn add(&mut self, frame: &gst_video::VideoCodecFrame) {
        self.0.insert((frame.pts(), frame.system_frame_number()));
    }

    pub fn drop_before(&mut self, element: &super::Dec, pts: Option<gst::ClockTime>) -> crate::Flow {
        let later = self.0.split_off(&(pts, 0));
        let earlier = std::mem::replace(&mut self.0, later).into_iter();
        let mut frames = earlier.filter_map(|(_, number)| element.frame(number as i32));
        frames.try_fold(gst::FlowSuccess::Ok, |_, frame| element.drop_frame(frame))
    }
}
