//! What an SPS of the extended profile starts with (docs/extended-profile.md).

use super::Coder;
use crate::Error;

/// A tool flag for each coding tool that H.266 does not have. All are off in a standard stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ExtendedTools {
    pub asymmetric_split: bool,
    pub string_match: bool,
    pub wide_alf: bool,
    pub scans: bool,
    pub skip_1d: bool,
}

impl ExtendedTools {
    /// Tells our SPS from whatever else may come to use the same reserved NAL unit header.
    pub const SIGNATURE: &[u8] = b"r266";
    /// Version 2 adds `sh_string_match_used`, in slices that version 1 forbids. So one reading serves both.
    pub const VERSION: u8 = 2;
    /// The signature, the version and the flags. None of them can need emulation prevention.
    pub const BYTES: usize = 6;
    /// `general_profile_idc`, for whoever sees no more than a container's record.
    pub const PROFILE_IDC: u8 = 127;

    pub(super) fn code(self, c: &mut Coder) -> Self {
        for &letter in Self::SIGNATURE {
            let coded = c.bits(8, letter);
            c.require(coded == letter, "the signature of the extended profile is missing");
        }
        let version = c.bits(8, Self::VERSION);
        let known = Self::VERSION;
        if !(1..=known).contains(&version) {
            c.fail(Error::Unsupported(format!(
                "version {version} of the extended profile; this r266 knows 1 to {known}"
            )));
        }
        let tools = Self {
            asymmetric_split: c.flag(self.asymmetric_split),
            string_match: c.flag(self.string_match),
            wide_alf: c.flag(self.wide_alf),
            scans: c.flag(self.scans),
            skip_1d: c.flag(self.skip_1d),
        };
        if c.bits(3, 0u8) != 0 {
            c.fail(Error::Unsupported(format!("a tool that version {known} of the extended profile does not have")));
        }
        tools
    }
}
