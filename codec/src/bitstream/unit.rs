//! A NAL unit as callers see it.

use super::{NalHeader, NalType, split_annex_b};

/// The bytes of one NAL unit, from its header on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NalUnit<'a>(pub &'a [u8]);

impl<'a> NalUnit<'a> {
    /// The units of a whole piece of Annex B data.
    pub fn in_annex_b(data: &'a [u8]) -> impl Iterator<Item = Self> {
        split_annex_b(data).map(Self)
    }

    pub(crate) fn kind(self) -> Option<NalType> {
        NalHeader::read(self.0).ok().map(|header| header.kind)
    }

    /// An OPI, DCI, VPS, SPS or PPS: what a container may keep out of band.
    pub fn is_parameter_set(self) -> bool {
        self.kind().is_some_and(NalType::is_parameter_set)
    }

    /// An SPS.
    pub fn is_sequence_parameter_set(self) -> bool {
        self.kind() == Some(NalType::SPS)
    }

    /// An access unit delimiter, which has to stay first.
    pub fn is_delimiter(self) -> bool {
        self.kind() == Some(NalType::AUD)
    }

    /// Appends the unit after a start code.
    pub fn append_annex_b(self, data: &mut Vec<u8>) {
        data.extend([0, 0, 0, 1]);
        data.extend_from_slice(self.0);
    }

    /// Appends the unit after its length in four bytes, as [`Configuration::write`](crate::Configuration::write) announces.
    pub fn append_length_prefixed(self, data: &mut Vec<u8>) {
        data.extend((self.0.len() as u32).to_be_bytes());
        data.extend_from_slice(self.0);
    }
}
