//! Data that travels with a picture.

use crate::{Error, Result};

/// A prefix SEI message (H.274) that r266 does not read or write by itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SeiMessage {
    payload_type: u32,
    payload: Vec<u8>,
}

impl SeiMessage {
    /// The payload type of ITU-T T.35 messages, such as A/53 closed captions and HDR10+. They start with a country code.
    pub const T35: u32 = 4;
    /// That of unregistered user data, which starts with a UUID of 16 bytes.
    pub const UNREGISTERED: u32 = 5;
    /// The most bytes in a payload.
    pub const MOST_BYTES: usize = 1 << 16;
    /// The most messages of a picture. The decoder leaves out further ones, and larger ones.
    pub const MOST_IN_A_PICTURE: usize = 64;

    /// Timing, filler, nesting, hashes and what [`Metadata`](crate::Metadata) has.
    const OWN_TYPES: [u32; 11] = [0, 1, 3, 130, 132, 133, 137, 144, 147, 168, 203];
    const HIGHEST_TYPE: u32 = 1023;

    /// `payload` has no emulation prevention bytes. Types that describe the coded stream itself are refused.
    pub fn new(payload_type: u32, payload: &[u8]) -> Result<Self> {
        let least = match payload_type {
            Self::T35 => 1,
            Self::UNREGISTERED => 16,
            _ => 0,
        };
        let cause = if Self::OWN_TYPES.contains(&payload_type) || payload_type > Self::HIGHEST_TYPE {
            format!("an SEI message cannot have the type {payload_type}")
        } else if !(least..=Self::MOST_BYTES).contains(&payload.len()) {
            format!("an SEI payload has {} bytes; expected {least} to {}", payload.len(), Self::MOST_BYTES)
        } else {
            return Ok(Self { payload_type, payload: payload.into() });
        };
        Err(Error::InvalidArgument(cause))
    }

    /// `payloadType`.
    pub fn payload_type(&self) -> u32 {
        self.payload_type
    }

    /// Its bytes.
    pub fn payload(&self) -> &[u8] {
        &self.payload
    }
}
