//! The supplemental enhancement information that r266 uses (H.266 7.3.6 and H.274 8).

use super::{Coder, PictureHash};
use crate::{ContentLight, Error, MasteringDisplay, Metadata, Result, Scan};

const PICTURE_HASH: usize = 132;
const MASTERING_DISPLAY: usize = 137;
const CONTENT_LIGHT: usize = 144;
const ALTERNATIVE_TRANSFER: usize = 147;
const FRAME_FIELD: usize = 168;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sei {
    /// The only one that follows its picture.
    PictureHash(PictureHash),
    MasteringDisplay(MasteringDisplay),
    ContentLight(ContentLight),
    /// The transfer characteristics to prefer to those of the VUI, as HLG broadcasts send.
    AlternativeTransfer(u8),
    FrameField(FrameField),
}

/// How one picture is shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameField {
    pub scan: Scan,
    /// With separate fields.
    pub bottom_field: bool,
    /// For how many elemental periods a frame is shown.
    pub periods: u16,
}

impl Sei {
    /// `None` for a type that is not known.
    pub fn read(kind: usize, payload: &[u8]) -> Result<Option<Self>> {
        let blank = match kind {
            PICTURE_HASH => PictureHash::read(payload).map(Self::PictureHash),
            MASTERING_DISPLAY => Some(Self::MasteringDisplay(MasteringDisplay::default())),
            CONTENT_LIGHT => Some(Self::ContentLight(ContentLight::default())),
            ALTERNATIVE_TRANSFER => Some(Self::AlternativeTransfer(0)),
            FRAME_FIELD => Some(Self::FrameField(FrameField::default())),
            _ => None,
        };
        blank.map(|mut message| message.code(Coder::reader("SEI message", payload)).map(|_| message)).transpose()
    }

    /// An RBSP with this message alone.
    pub fn write(&mut self) -> Result<Vec<u8>> {
        let (kind, payload) = self.code(Coder::writer("SEI message"))?;
        Ok(sei_rbsp(kind, &payload))
    }

    /// Returns the payload's type and what was written of it.
    fn code(&mut self, mut c: Coder) -> Result<(usize, Vec<u8>)> {
        let kind = match self {
            Self::PictureHash(hash) => return Ok((PICTURE_HASH, hash.payload())),
            Self::MasteringDisplay(display) => {
                for value in display.primaries.as_flattened_mut().iter_mut().chain(&mut display.white_point) {
                    *value = c.bits(16, *value);
                }
                display.max_luminance = c.bits(32, display.max_luminance);
                display.min_luminance = c.bits(32, display.min_luminance);
                MASTERING_DISPLAY
            }
            Self::ContentLight(light) => {
                light.max_content = c.bits(16, light.max_content);
                light.max_average = c.bits(16, light.max_average);
                CONTENT_LIGHT
            }
            Self::AlternativeTransfer(transfer) => {
                *transfer = c.bits(8, *transfer);
                ALTERNATIVE_TRANSFER
            }
            Self::FrameField(info) => {
                *info = info.code(&mut c);
                FRAME_FIELD
            }
        };
        Ok((kind, c.finish_payload()?))
    }

    pub fn apply_to(&self, metadata: &mut Metadata) {
        match *self {
            Self::PictureHash(_) => {}
            Self::MasteringDisplay(display) => metadata.mastering_display = Some(display),
            Self::ContentLight(light) => metadata.content_light = Some(light),
            Self::AlternativeTransfer(transfer) => metadata.colour.transfer = transfer,
            Self::FrameField(info) => metadata.scan = info.scan,
        }
    }
}

/// The type and payload of each message of an SEI RBSP.
pub fn sei_messages(mut rbsp: &[u8]) -> impl Iterator<Item = Result<(usize, &[u8])>> {
    std::iter::from_fn(move || {
        let mut rest = Some(std::mem::take(&mut rbsp)).filter(|rest| rest.len() > 1)?;
        let parts = read_count(&mut rest).zip(read_count(&mut rest));
        let message = parts.and_then(|(kind, size)| Some((kind, rest.split_off(..size)?))).inspect(|_| rbsp = rest);
        Some(message.ok_or_else(|| Error::invalid("an SEI message is cut short")))
    })
}

/// An RBSP with one message.
pub fn sei_rbsp(kind: usize, payload: &[u8]) -> Vec<u8> {
    let count = |count: usize| std::iter::repeat_n(255, count / 255).chain([(count % 255) as u8]);
    count(kind).chain(count(payload.len())).chain(payload.iter().copied()).chain([0x80]).collect()
}

/// A sum of bytes that goes on while they are 255.
fn read_count(data: &mut &[u8]) -> Option<usize> {
    let full = data.iter().position(|&byte| byte != 255)?;
    data.split_off(..=full).map(|bytes| 255 * full + usize::from(bytes[full]))
}

impl FrameField {
    fn code(self, c: &mut Coder) -> Self {
        let mut info = Self::default();
        if c.flag(self.scan == Scan::SeparateFields) {
            info = Self { scan: Scan::SeparateFields, bottom_field: c.flag(self.bottom_field), periods: 1 };
            if c.flag(false) {
                c.skip(1); // ffi_paired_with_next_field_flag
            }
        } else {
            if c.flag(self.scan != Scan::Progressive) {
                let top_first = c.flag(self.scan == Scan::TopFieldFirst);
                info.scan = if top_first { Scan::TopFieldFirst } else { Scan::BottomFieldFirst };
            }
            info.periods = c.u("ffi_display_elemental_periods", 8, self.periods, 1..=256);
        }
        c.bits(2, u8::from(self.scan == Scan::Progressive)); // ffi_source_scan_type
        c.skip(1); // ffi_duplicate_flag
        info
    }
}
