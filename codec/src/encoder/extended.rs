//! Which tools of the extended profile an encoder uses.

use super::knob::knob;
use super::structure::Slot;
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

/// Deep in the tree and high in the hierarchy, the splits are too rare to pay for their flag and their search.
pub fn asymmetric_depth(slot: &Slot, _tools: &Tools) -> u8 {
    (if slot.is_keyframe() {
        knob!(a_key, 3.0)
    } else if (slot.height as f32) < knob!(a_top, 0.0) {
        0.0
    } else {
        knob!(a_inter, 3.0)
    }) as u8
}

/// Makes an SPS one of the extended profile.
pub fn extend(sps: &mut Sps, tools: &Tools) {
    sps.profile.iter_mut().for_each(|profile| profile.profile_idc = ExtendedTools::PROFILE_IDC);
    sps.extension = Some(ExtendedTools {
        // The search for screen content tries neither of these two.
        asymmetric_split: tools.asymmetric_split && !tools.screen,
        skip_1d: tools.skip_1d && !tools.screen,
        string_match: tools.string_match,
        wide_alf: tools.wide_alf && tools.alf,
        scans: tools.scans,
    });
}
