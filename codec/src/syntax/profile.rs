//! Profile, tier and level (H.266 7.4.4).

use super::Coder;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProfileTierLevel {
    pub profile_idc: u8,
    pub high_tier: bool,
    /// Sixteen times the major number plus three times the minor.
    pub level_idc: u8,
    pub frame_only_constraint: bool,
    pub multilayer_enabled: bool,
    /// The flags and fields of `general_constraints_info`, which do not affect decoding. Empty when there are none.
    pub constraints: Vec<bool>,
    /// By temporal id, where sent.
    pub sublayer_level_idc: [Option<u8>; 6],
    pub sub_profiles: Vec<u32>,
}

/// The bits of `general_constraints_info` before `gci_num_additional_bits`.
const CONSTRAINT_BITS: usize = 71;

impl ProfileTierLevel {
    /// Without `with_profile`, the profile, tier and constraints keep their values.
    pub fn code(mut self, c: &mut Coder, with_profile: bool, max_sublayers: u8) -> Self {
        if with_profile {
            self.profile_idc = c.bits(7, self.profile_idc);
            self.high_tier = c.flag(self.high_tier);
        }
        self.level_idc = c.bits(8, self.level_idc);
        self.frame_only_constraint = c.flag(self.frame_only_constraint);
        self.multilayer_enabled = c.flag(self.multilayer_enabled);
        if with_profile {
            self.code_constraints(c);
        }
        self.code_sublayers(c, max_sublayers);
        if with_profile {
            self.code_sub_profiles(c);
        }
        self
    }

    fn code_constraints(&mut self, c: &mut Coder) {
        if c.flag(!self.constraints.is_empty()) {
            let additional = self.constraints.len().saturating_sub(CONSTRAINT_BITS);
            self.constraints.resize(CONSTRAINT_BITS + additional, false);
            self.constraints[..CONSTRAINT_BITS].iter_mut().for_each(|bit| *bit = c.flag(*bit));
            self.constraints.resize(CONSTRAINT_BITS + usize::from(c.bits(8, additional as u8)), false);
            self.constraints[CONSTRAINT_BITS..].iter_mut().for_each(|bit| *bit = c.flag(*bit));
        }
        c.align();
    }

    fn code_sublayers(&mut self, c: &mut Coder, max_sublayers: u8) {
        let levels = &mut self.sublayer_level_idc[..usize::from(max_sublayers - 1)];
        for level in levels.iter_mut().rev() {
            *level = c.flag(level.is_some()).then_some(level.unwrap_or(0));
        }
        c.align();
        levels.iter_mut().rev().flatten().for_each(|level| *level = c.bits(8, *level));
    }

    fn code_sub_profiles(&mut self, c: &mut Coder) {
        self.sub_profiles.resize(c.bits(8, self.sub_profiles.len() as u8).into(), 0);
        self.sub_profiles.iter_mut().for_each(|idc| *idc = c.bits(32, *idc));
    }
}
