//! Profile, tier and level (H.266 7.4.4).

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProfileTierLevel {
    pub profile_idc: u8,
    pub high_tier: bool,
    /// Sixteen times the major number plus three times the minor.
    pub level_idc: u8,
    pub frame_only_constraint: bool,
    pub multilayer_enabled: bool,
    /// The bits of `general_constraints_info`, which do not affect decoding. Empty when there are none.
    pub constraints: Vec<bool>,
    /// By temporal id, where sent.
    pub sublayer_level_idc: [Option<u8>; 6],
    pub sub_profiles: Vec<u32>,
}
