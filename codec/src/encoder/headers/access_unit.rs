//! Puts coded pictures into access units.
//!
//! Each has an optional delimiter, the parameter sets at a keyframe, SEI, any new APS, the picture header, the slices
//! and an optional hash, in that order.

use std::ops::Range;
use std::sync::Arc;

use super::parameter_sets;
use crate::bitstream::{NalHeader, NalType, escaped_len, write_nal};
use crate::encoder::config::settings::Settings;
use crate::encoder::plan::GopSlot;
use crate::picture::Frame;
use crate::syntax::{
    Aps, FILM_GRAIN_CHARACTERISTICS, FrameField, HashKind, PictureHash, PictureHeader, Pps, Sei, SliceHeader,
    SliceType, Sps, sei_rbsp,
};
use crate::{Format, Result, Scan, SeiMessage};

/// A picture whose reconstruction is complete.
pub struct CodedPicture {
    pub sps: Arc<Sps>,
    pub pps: Arc<Pps>,
    pub picture_header: PictureHeader,
    /// New loop filters, which go before the slices.
    pub aps: Option<Aps>,
    /// At least one. Their headers differ only in their positions.
    pub slices: Vec<CodedSlice>,
    /// In all slices.
    pub bins: u64,
}

#[derive(Clone)]
pub struct CodedSlice {
    /// Complete but for the entry points.
    pub header: SliceHeader,
    /// Each with its trailing bits, and without emulation prevention.
    pub substreams: Vec<Vec<u8>>,
}

impl CodedSlice {
    pub fn set_entry_points(&mut self) {
        let all_but_last = &self.substreams[..self.substreams.len() - 1];
        self.header.entry_point_offsets = all_but_last.iter().map(|data| escaped_len(data) as u32).collect();
    }
}

/// What an access unit says of its picture in SEI.
pub struct PictureSei<'a> {
    /// Unless it is the stream's.
    pub scan: Option<Scan>,
    pub callers: &'a [SeiMessage],
    /// The payload of the film grain characteristics.
    pub film_grain: Option<Vec<u8>>,
}

/// An SPS and its PPSs.
pub struct SequenceSets {
    pub sps: Arc<Sps>,
    /// The plain one and the flexible one, or else one for each grid of tiles.
    pub pps: Vec<Arc<Pps>>,
    /// Their part of [`StreamHeaders::headers`].
    bytes: Range<usize>,
}

impl SequenceSets {
    /// Appends their NAL units to `units`.
    fn new(settings: &Settings, steady_slots: &[GopSlot], single_tree: bool, units: &mut Vec<u8>) -> Result<Self> {
        let mut sps = parameter_sets::sps(settings, steady_slots, single_tree);
        let start = units.len();
        write_nal(units, NalHeader::new(NalType::SPS, 0, settings.extended), &[&sps.write()?]);
        let mut pps = |is_flexible, grid| -> Result<_> {
            let mut pps = parameter_sets::pps(settings, &sps, is_flexible, grid);
            write_nal(units, NalHeader::new(NalType::PPS, 0, settings.extended), &[&pps.write(&sps)?]);
            Ok(Arc::new(pps))
        };
        let needs_flexible = !settings.lossless && settings.screen_syntax.is_some();
        let pps = match &settings.slice_limit {
            Some(limit) => (0..limit.grids.len()).map(|grid| pps(needs_flexible, grid)).collect::<Result<_>>()?,
            None if needs_flexible => vec![pps(false, 0)?, pps(true, 0)?],
            None => vec![pps(false, 0)?; 2],
        };
        Ok(Self { sps: Arc::new(sps), pps, bytes: start..units.len() })
    }
}

/// What all pictures share.
pub struct StreamHeaders {
    pub settings: Arc<Settings>,
    /// For keyframes with dual trees, then for those with a single one, as far as the options allow each.
    sets: Vec<SequenceSets>,
    /// All of them as NAL units.
    pub headers: Vec<u8>,
}

impl StreamHeaders {
    /// `steady_slots` are those of a usual mini-GOP.
    pub fn new(settings: Arc<Settings>, steady_slots: &[GopSlot]) -> Result<Self> {
        let is_used = |&single_tree: &bool| match settings.screen_syntax {
            Some(screen) if screen.single_tree => single_tree || !settings.lossless,
            _ => !single_tree,
        };
        let kinds = [false, true].into_iter().filter(is_used);
        let mut headers = Vec::new();
        let sets = kinds
            .map(|single_tree| SequenceSets::new(&settings, steady_slots, single_tree, &mut headers))
            .collect::<Result<Vec<_>>>()?;
        Ok(Self { headers, settings, sets })
    }

    pub fn sets(&self, single_tree: bool) -> &SequenceSets {
        &self.sets[if single_tree { self.sets.len() - 1 } else { 0 }]
    }

    /// About the bytes of an access unit beside its slices and new loop filters.
    pub fn overhead(&self, slot: &GopSlot, number: u64, single_tree: bool, sei: &[SeiMessage]) -> usize {
        const NAL_BYTES: usize = 10;
        const HASH_BYTES: usize = 48;
        let sets = if number == 0 { self.headers.len() } else { self.sets(single_tree).bytes.len() };
        let units = 1 + sei.len() + usize::from(self.settings.aud) + usize::from(self.settings.hash);
        let payloads = sei.iter().map(|message| message.payload().len()).sum::<usize>();
        usize::from(slot.is_entry) * sets + units * NAL_BYTES + payloads + usize::from(self.settings.hash) * HASH_BYTES
    }

    /// A keyframe repeats all that a decoder needs to start there. `number` is the place in coding order.
    pub fn access_unit(
        &self,
        slot: &GopSlot,
        number: u64,
        mut coded: CodedPicture,
        sei: &PictureSei<'_>,
        reconstruction: &Frame,
    ) -> Result<Vec<u8>> {
        let sets = self.sets(coded.sps.id == 1);
        let metadata = &self.settings.metadata;
        let keyframe = slot.is_entry;
        // Muxers take a track's parameter sets from its first picture, and chunks of other content may be joined on.
        let headers = if number == 0 { &self.headers } else { &self.headers[sets.bytes.clone()] };
        let header = |kind| NalHeader::new(kind, slot.temporal_layer, self.settings.extended);
        let mut unit = Vec::new();
        if self.settings.aud {
            write_nal(&mut unit, header(NalType::AUD), &[&[delimiter(keyframe, coded.slices[0].header.slice_type)]]);
        }
        if keyframe {
            unit.extend(headers);
        }
        let mut append = |kind, parts: &[&[u8]]| write_nal(&mut unit, header(kind), parts);
        let scan = sei.scan.unwrap_or(metadata.scan);
        let periods = if scan == Scan::Progressive { self.settings.ticks_a_picture().into() } else { 2 };
        let messages = [
            metadata.mastering_display.filter(|_| keyframe).map(Sei::MasteringDisplay),
            metadata.content_light.filter(|_| keyframe).map(Sei::ContentLight),
            metadata.has_fields().then_some(Sei::FrameField(FrameField { scan, bottom_field: false, periods })),
        ];
        for mut message in messages.into_iter().flatten() {
            append(NalType::PREFIX_SEI, &[&message.write()?]);
        }
        for message in sei.callers {
            append(NalType::PREFIX_SEI, &[&sei_rbsp(message.payload_type() as usize, message.payload())]);
        }
        if let Some(payload) = &sei.film_grain {
            append(NalType::PREFIX_SEI, &[&sei_rbsp(FILM_GRAIN_CHARACTERISTICS, payload)]);
        }
        if let Some(aps) = &mut coded.aps {
            append(NalType::PREFIX_APS, &[&aps.write()?]);
        }
        // A sole slice holds the picture header, but only where those of all pictures do (H.266 7.4.8).
        let is_divided = coded.slices.len() > 1 || self.settings.slice_limit.is_some();
        if is_divided {
            append(NalType::PH, &[&coded.picture_header.write(&coded.sps, &coded.pps)?]);
        }
        let last = coded.slices.len() - 1;
        let mut bytes = last * NalHeader::BYTES;
        coded.slices.iter_mut().for_each(CodedSlice::set_entry_points);
        for (index, CodedSlice { mut header, substreams }) in coded.slices.into_iter().enumerate() {
            let header = match is_divided {
                true => header.write_alone(nal_type(slot), &coded.sps, &coded.pps, &coded.picture_header)?,
                false => header.write(nal_type(slot), &coded.sps, &coded.pps, &mut coded.picture_header)?,
            };
            let mut parts: Vec<_> = [&header].into_iter().chain(&substreams).map(Vec::as_slice).collect();
            bytes += parts.iter().map(|part| part.len()).sum::<usize>();
            let words = if index == last { zero_words(self.settings.coded, coded.bins, bytes) } else { 0 };
            let padding = vec![0; 2 * words];
            parts.push(&padding);
            append(nal_type(slot), &parts);
        }
        if self.settings.hash {
            append(NalType::SUFFIX_SEI, &[&Sei::PictureHash(PictureHash::of(HashKind::Md5, reconstruction)).write()?]);
        }
        Ok(unit)
    }
}

/// The `cabac_zero_word`s that a picture of so many bins and bytes needs, so that no decoder gets too many bins a byte.
/// Each takes three bytes in the NAL unit.
fn zero_words(format: Format, bins: u64, bytes: usize) -> usize {
    let sizes = (0..format.chroma.planes()).map(|plane| format.plane_size(plane));
    let raw_bits = sizes.map(|(width, height)| (width * height) as u64).sum::<u64>() * u64::from(format.bit_depth);
    let least_bytes = (3 * bins.saturating_sub(raw_bits / 32)).div_ceil(32) as usize;
    least_bytes.saturating_sub(NalHeader::BYTES + bytes).div_ceil(3)
}

/// `access_unit_delimiter_rbsp`.
fn delimiter(is_entry: bool, slice_type: SliceType) -> u8 {
    const STOP_BIT: u8 = 0x08;
    let aud_pic_type = match slice_type {
        SliceType::I => 0,
        SliceType::P => 1,
        SliceType::B => 2,
    };
    u8::from(is_entry) << 7 | aud_pic_type << 4 | STOP_BIT
}

pub fn nal_type(slot: &GopSlot) -> NalType {
    match (slot.is_keyframe(), slot.is_entry) {
        (true, _) if slot.has_closed_lead => NalType::IDR_W_RADL,
        (true, _) if slot.poc > 0 => NalType::CRA,
        (true, _) => NalType::IDR_N_LP,
        (false, true) => NalType::GDR,
        (false, false) if slot.has_closed_lead => NalType::RADL,
        (false, false) if slot.is_leading => NalType::RASL,
        (false, false) if slot.is_switching_point => NalType::STSA,
        (false, false) => NalType::TRAIL,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ChromaFormat;

    #[test]
    fn zero_words_bring_a_slice_to_32_bins_in_three_bytes() {
        let format = Format { width: 64, height: 64, chroma: ChromaFormat::Yuv420, bit_depth: 8 };
        // A thirty-second of the raw bits comes free.
        assert_eq!([0, 1, 320, 321].map(|excess| zero_words(format, 1536 + 3200 + excess, 298)), [0, 1, 10, 11]);
    }
}
