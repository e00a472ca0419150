//! H.266 as MP4 and Matroska hold it (ISO/IEC 14496-15, clause 11).

use std::borrow::Cow;

use crate::bitstream::{NalHeader, NalType, NalUnit, split_length_prefixed, unescape};
use crate::syntax::{Coder, Sps};
use crate::{Error, Result};

/// How NAL units are told apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Framing {
    /// Each follows a start code.
    #[default]
    AnnexB,
    /// Each follows its length, in this many bytes.
    LengthPrefixed(u8),
}

impl Framing {
    /// Whole NAL units in this framing, with start codes.
    pub fn to_annex_b(self, data: &[u8]) -> Result<Cow<'_, [u8]>> {
        let Self::LengthPrefixed(size) = self else { return Ok(data.into()) };
        if !(1..=4).contains(&size) {
            return Err(Error::InvalidArgument(format!("a NAL unit's length cannot take {size} bytes")));
        }
        let mut converted = Vec::with_capacity(data.len());
        for unit in split_length_prefixed(data, size.into()) {
            NalUnit(unit?).append_annex_b(&mut converted);
        }
        Ok(converted.into())
    }
}

/// What a container says before the first picture: GStreamer's `codec_data`, FFmpeg's `extradata`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Configuration {
    /// That of the pictures.
    pub framing: Framing,
    /// Annex B data for the decoder or parser to take first.
    pub parameter_sets: Vec<u8>,
}

/// A record has at most one of each of these, and no count before it.
fn is_single(kind: NalType) -> bool {
    matches!(kind, NalType::OPI | NalType::DCI)
}

impl Configuration {
    /// Reads a `VvcDecoderConfigurationRecord`, or parameter sets with start codes.
    pub fn read(data: &[u8]) -> Result<Self> {
        if matches!(data, [] | [0, 0, 1, ..] | [0, 0, 0, 1, ..]) {
            return Ok(Self { framing: Framing::AnnexB, parameter_sets: data.into() });
        }
        Record(data).read().ok_or_else(|| Error::invalid("the decoder configuration record is cut short"))
    }

    /// The `VvcDecoderConfigurationRecord` of Annex B parameter sets, for lengths of four bytes.
    /// `complete` says that the pictures bring no parameter sets of their own (`vvc1`, not `vvi1`).
    pub fn write(parameter_sets: &[u8], complete: bool) -> Result<Vec<u8>> {
        let of_kind = |kind| NalUnit::in_annex_b(parameter_sets).filter(move |unit| unit.kind() == Some(kind));
        let refuse = |cause: &str| Error::InvalidArgument(format!("the parameter sets have {cause}"));
        let short = |value: usize| u16::try_from(value).map(u16::to_be_bytes).map_err(|_| refuse("too many bytes"));
        let read = |NalUnit(sps)| Sps::read(&unescape(&sps[NalHeader::BYTES..]), NalHeader::read(sps)?.extended);
        let sets = of_kind(NalType::SPS).map(read).collect::<Result<Vec<_>>>()?;
        // The record's count of sublayers covers the whole track.
        let sps = sets.into_iter().max_by_key(|sps| sps.max_sublayers).ok_or_else(|| refuse("no SPS"))?;
        let mut record = describe(&sps)?;

        let kinds = [NalType::DCI, NalType::OPI, NalType::VPS, NalType::SPS, NalType::PPS];
        let arrays = kinds.map(|kind| (kind, of_kind(kind).collect::<Vec<_>>()));
        let arrays: Vec<_> = arrays.into_iter().filter(|(_, units)| !units.is_empty()).collect();
        record.push(arrays.len() as u8);
        for (kind, mut units) in arrays {
            record.push(u8::from(complete) << 7 | kind.0);
            if is_single(kind) {
                units.truncate(1);
            } else {
                record.extend(short(units.len())?);
            }
            for NalUnit(bytes) in units {
                record.extend(short(bytes.len())?);
                record.extend_from_slice(bytes);
            }
        }
        Ok(record)
    }
}

/// The part of a record before its NAL units.
fn describe(sps: &Sps) -> Result<Vec<u8>> {
    const FOUR_BYTE_LENGTHS: u8 = 0xfe;
    let Some(profile) = sps.profile.clone() else { return Ok(vec![FOUR_BYTE_LENGTHS]) };
    // The two flags before the constraints, and `gci_present_flag`, count with them; so does their own count.
    let constraint_bits = 3 + if profile.constraints.is_empty() { 0 } else { profile.constraints.len() + 8 };
    let mut coder = Coder::writer("decoder configuration record");
    profile.code(&mut coder, true, sps.max_sublayers);
    let side = |samples: u32| (samples.min(u16::MAX.into()) as u16).to_be_bytes();
    let start = [
        FOUR_BYTE_LENGTHS | 1,
        0,
        sps.max_sublayers << 4 | sps.chroma_format as u8,
        (sps.bit_depth - 8).min(7) << 5 | 0x1f,
        constraint_bits.div_ceil(8) as u8,
    ];
    Ok([&start[..], &coder.finish()?, &side(sps.pic_width_max), &side(sps.pic_height_max), &[0, 0]].concat())
}

/// The unread part of a record.
struct Record<'a>(&'a [u8]);

impl<'a> Record<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn number(&mut self, bytes: usize) -> Option<usize> {
        Some(self.take(bytes)?.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
    }

    fn read(mut self) -> Option<Configuration> {
        let first = self.number(1)?;
        if first & 1 == 1 {
            self.skip_profile()?;
        }
        let mut parameter_sets = Vec::new();
        for _ in 0..self.number(1)? {
            let kind = NalType(self.number(1)? as u8 & 31);
            for _ in 0..if is_single(kind) { 1 } else { self.number(2)? } {
                let length = self.number(2)?;
                NalUnit(self.take(length)?).append_annex_b(&mut parameter_sets);
            }
        }
        Some(Configuration { framing: Framing::LengthPrefixed((first as u8 >> 1 & 3) + 1), parameter_sets })
    }

    /// The SPS says all of this again.
    fn skip_profile(&mut self) -> Option<()> {
        let sublayers = self.number(3)? >> 12 & 7;
        let constraint_bytes = self.number(1)? & 63;
        self.take(2 + constraint_bytes)?;
        let levels = self.number(usize::from(sublayers > 1))?.count_ones();
        self.take(levels as usize)?;
        let sub_profiles = self.number(1)?;
        self.take(4 * sub_profiles + 6).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Encoder, EncoderOptions, Format, Metadata};

    #[test]
    fn a_record_gives_back_its_parameter_sets_unless_it_is_cut() {
        let format = Format { width: 64, height: 48, bit_depth: 10, ..Format::default() };
        let encoder = Encoder::new(format, &Metadata::default(), &EncoderOptions::default()).unwrap();
        let record = Configuration::write(encoder.headers(), true).unwrap();
        let read = Configuration::read(&record).unwrap();
        assert_eq!(read.framing, Framing::LengthPrefixed(4));
        // A record groups the sets by their type.
        let mut sets: Vec<_> = crate::NalUnit::in_annex_b(encoder.headers()).map(|unit| unit.0).collect();
        sets.sort_by_key(|set| set[1] >> 3);
        assert!(sets.len() == 6 && crate::NalUnit::in_annex_b(&read.parameter_sets).map(|unit| unit.0).eq(sets));
        assert!((1..record.len()).all(|length| Configuration::read(&record[..length]).is_err()));
    }

    #[test]
    fn lengths_become_start_codes() {
        let framing = Framing::LengthPrefixed(2);
        assert_eq!(framing.to_annex_b(&[0, 1, 7, 0, 2, 8, 9]).unwrap()[..], [0, 0, 0, 1, 7, 0, 0, 0, 1, 8, 9]);
        assert!(framing.to_annex_b(&[0, 2, 7]).is_err());
    }
}
