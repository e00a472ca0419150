//! Video usability information (H.274 7), and what an SPS says about its pictures.

use super::{Coder, Sps, Timing};
use crate::{ChromaFormat, ChromaSiting, Colour, Metadata, Ratio, Scan};

/// The ratios of `vui_aspect_ratio_idc` 1 to 16 (H.273 8.6).
#[rustfmt::skip]
const SAMPLE_ASPECTS: [(u16, u16); 16] = [
    (1, 1), (12, 11), (10, 11), (16, 11), (40, 33), (24, 11), (20, 11), (32, 11),
    (80, 33), (18, 11), (15, 11), (64, 33), (160, 99), (4, 3), (3, 2), (2, 1),
];
const EXPLICIT_ASPECT: u8 = 255;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vui {
    pub progressive_source: bool,
    pub interlaced_source: bool,
    /// The width and height of a sample.
    pub sample_aspect: Option<(u16, u16)>,
    pub colour: Option<Colour>,
    /// For frames, or for the top field.
    pub chroma_sample_loc_type: Option<u8>,
}

impl Vui {
    /// `vui_payload`, after its size.
    pub(super) fn code_payload(self, c: &mut Coder) -> Self {
        let mut trial = Coder::writer("VUI");
        self.code(&mut trial);
        let bytes = c.ue("sps_vui_payload_size", trial.position().div_ceil(8) as u16, 1..=1024);
        c.align();
        let end = c.position() + 8 * usize::from(bytes);
        let vui = self.code(c);
        if c.require(c.position() <= end, "the VUI is longer than its size") && c.position() < end {
            c.flag(true);
            c.skip(end - c.position());
        }
        vui
    }

    fn code(mut self, c: &mut Coder) -> Self {
        self.progressive_source = c.flag(self.progressive_source);
        self.interlaced_source = c.flag(self.interlaced_source);
        c.skip(2); // Whether the pictures may be frame-packed or projected.
        self.sample_aspect = c.optional(self.sample_aspect, code_aspect).filter(|&aspect| aspect != (0, 0));
        if c.flag(false) {
            c.skip(1); // vui_overscan_appropriate_flag
        }
        self.colour = c.optional(self.colour, |c, colour| Colour {
            primaries: c.bits(8, colour.primaries),
            transfer: c.bits(8, colour.transfer),
            matrix: c.bits(8, colour.matrix),
            full_range: c.flag(colour.full_range),
        });
        self.chroma_sample_loc_type = c.optional(self.chroma_sample_loc_type, |c, location| {
            let first = c.ue("vui_chroma_sample_loc_type", location, 0..=6);
            if !self.progressive_source || self.interlaced_source {
                c.ue("vui_chroma_sample_loc_type_bottom_field", location, 0..=6);
            }
            first
        });
        self
    }
}

fn code_aspect(c: &mut Coder, aspect: (u16, u16)) -> (u16, u16) {
    c.flag(true); // vui_aspect_ratio_constant_flag
    let idc = SAMPLE_ASPECTS.iter().position(|&known| known == aspect).map_or(EXPLICIT_ASPECT, |at| at as u8 + 1);
    match c.bits(8, idc) {
        EXPLICIT_ASPECT => (c.bits(16, aspect.0), c.bits(16, aspect.1)),
        idc => SAMPLE_ASPECTS.get(usize::from(idc).wrapping_sub(1)).copied().unwrap_or_default(),
    }
}

/// A ratio close to `aspect`, in its lowest terms.
fn in_16_bits(aspect: Ratio) -> Option<(u16, u16)> {
    let divisor = aspect.numerator().max(aspect.denominator()).div_ceil(u16::MAX.into());
    let close = Ratio::new((aspect.numerator() / divisor).max(1), (aspect.denominator() / divisor).max(1))?;
    Some((close.numerator() as u16, close.denominator() as u16))
}

impl Timing {
    pub fn picture_rate(&self) -> Option<Ratio> {
        let ticks = self.elemental_duration_in_tc.unwrap_or(1);
        Ratio::new(self.time_scale, self.num_units_in_tick.checked_mul(ticks.into())?)
    }
}

impl Sps {
    /// Fills in the VUI, the timing and the chroma positions. The rest of `metadata` travels in SEI.
    pub fn describe(&mut self, metadata: &Metadata) {
        let sample_aspect = metadata.aspect.and_then(in_16_bits);
        let siting = metadata.siting.filter(|_| self.chroma_format == ChromaFormat::Yuv420);
        self.vui = Some(Vui {
            progressive_source: metadata.scan == Scan::Progressive || metadata.mixed_scan,
            interlaced_source: metadata.has_fields(),
            sample_aspect,
            colour: Some(metadata.colour).filter(|&colour| colour != Colour::default()),
            chroma_sample_loc_type: siting.map(|siting| siting as u8),
        });
        let siting = siting.unwrap_or(ChromaSiting::Left);
        self.chroma_horizontal_collocated = (siting as u8).is_multiple_of(2);
        self.chroma_vertical_collocated = matches!(siting, ChromaSiting::TopLeft | ChromaSiting::Top);
        self.timing = metadata.frame_rate.map(|rate| Timing {
            num_units_in_tick: rate.denominator(),
            time_scale: rate.numerator(),
            // At a fixed rate, each field would last one such period.
            elemental_duration_in_tc: (!metadata.has_fields()).then_some(1),
            ..Timing::default()
        });
    }

    /// What the VUI and the timing say.
    pub fn metadata(&self) -> Metadata {
        let vui = self.vui.unwrap_or_default();
        Metadata {
            frame_rate: self.timing.as_ref().and_then(Timing::picture_rate),
            aspect: vui.sample_aspect.and_then(|(width, height)| Ratio::new(width.into(), height.into())),
            colour: vui.colour.unwrap_or_default(),
            siting: vui.chroma_sample_loc_type.and_then(|code| ChromaSiting::from_code(code.into())),
            scan: if self.field_seq { Scan::SeparateFields } else { Scan::Progressive },
            mixed_scan: vui.progressive_source && vui.interlaced_source && !self.field_seq,
            ..Metadata::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_aspect_with_large_terms_is_sent_in_its_lowest() {
        assert_eq!(Ratio::new(100_000, 70_001).and_then(in_16_bits), Some((10, 7)));
        assert_eq!(Ratio::new(u32::MAX, 1).and_then(in_16_bits), Some((u16::MAX, 1)));
    }
}
