//! Which tools of the extended profile an encoder uses.
//!
//! The presets name them whatever the profile, so a standard stream has them turned off here. Otherwise the SPS gets
//! the extension that announces them.

use super::tools::Tools;
use crate::syntax::{ExtendedTools, Sps};
use crate::{EncoderOptions, Error, Result};

/// Turns off what the standard profile cannot express, or refuses it if it was asked for.
pub fn confine(mut tools: Tools, options: &EncoderOptions) -> Result<Tools> {
    if options.extended {
        return Ok(tools);
    }
    for (name, switch) in [
        ("asymmetric-split", &mut tools.asymmetric_split),
        ("string-match", &mut tools.string_match),
        ("wide-alf", &mut tools.wide_alf),
        ("scans", &mut tools.scans),
        ("skip-1d", &mut tools.skip_1d),
    ] {
        if *switch && options.switches.iter().any(|switch| switch.0 == name) {
            return Err(Error::InvalidOption(format!(
                "{name} is not part of H.266, so it needs profile=extended, whose streams only r266 decodes"
            )));
        }
        *switch = false;
    }
    Ok(tools)
}

/// Makes an SPS one of the extended profile.
pub fn extend(sps: &mut Sps, tools: &Tools, single_tree: bool) {
    sps.profile.iter_mut().for_each(|profile| profile.profile_idc = ExtendedTools::PROFILE_IDC);
    sps.extension = Some(ExtendedTools {
        asymmetric_split: tools.asymmetric_split,
        skip_1d: tools.skip_1d,
        string_match: tools.string_match && single_tree,
        wide_alf: tools.wide_alf && tools.alf,
        scans: tools.scans,
    });
}
