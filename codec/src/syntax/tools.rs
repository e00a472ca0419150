//! Groups of fields that several parameter sets and headers share.

use arrayvec::ArrayVec;

use super::{Coder, Pps, Sps};
use crate::ChromaFormat;
use crate::base::Area;

/// Distances from the edges of the picture inwards, in luma samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub left: i32,
    pub right: i32,
    pub top: i32,
    pub bottom: i32,
}

/// The limits on one kind of coding tree. Sizes are in luma samples, for the chroma tree too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PartitionLimits {
    pub log2_min_qt_size: u8,
    pub max_mtt_depth: u8,
    pub log2_max_bt_size: u8,
    pub log2_max_tt_size: u8,
}

/// Lines that loop filters do not cross, in luma samples.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct VirtualBoundaries {
    /// Vertical lines.
    pub x: ArrayVec<i32, 3>,
    /// Horizontal lines.
    pub y: ArrayVec<i32, 3>,
}

/// Deblocking parameters, by plane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Deblocking {
    pub disabled: bool,
    pub beta_offset_div2: [i8; 3],
    pub tc_offset_div2: [i8; 3],
}

/// Which adaptive loop filters a picture or slice uses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AlfSelection {
    /// Luma, Cb, Cr. Chroma and cross-component filters need luma enabled.
    pub enabled: [bool; 3],
    pub aps_ids_luma: ArrayVec<u8, 7>,
    pub aps_id_chroma: u8,
    /// The APS of the cross-component filters of Cb and of Cr, where enabled.
    pub cc_aps_ids: [Option<u8>; 2],
}

impl Window {
    /// What the window leaves of a picture.
    pub fn apply(self, width: u32, height: u32) -> Area {
        Area::new(self.left, self.top, width as i32 - self.left - self.right, height as i32 - self.top - self.bottom)
    }

    /// Offsets are sent in chroma samples. Only a scaling window is `signed`, and can be larger than the picture.
    pub(super) fn code(self, c: &mut Coder, chroma: ChromaFormat, (width, height): (u32, u32), signed: bool) -> Self {
        let (shift_x, shift_y) = chroma.shift(1);
        let mut offset = |value: i32, shift: u32, side: u32| {
            let side = side as i32 >> shift;
            let coded = match signed {
                true => c.se("scaling_win_offset", value >> shift, -15 * side..=side),
                false => c.ue("conf_win_offset", value >> shift, 0..=side),
            };
            coded << shift
        };
        let window = Self {
            left: offset(self.left, shift_x, width),
            right: offset(self.right, shift_x, width),
            top: offset(self.top, shift_y, height),
            bottom: offset(self.bottom, shift_y, height),
        };
        let area = window.apply(width, height);
        c.require(area.width > 0 && area.height > 0, "a window leaves nothing of the picture");
        window
    }
}

impl PartitionLimits {
    /// `largest_bt` is the log2 of the largest size that a binary split may be allowed for.
    pub(super) fn code(self, c: &mut Coder, sps: &Sps, largest_bt: u8) -> Self {
        let smallest = sps.log2_min_luma_coding_block_size;
        let largest = sps.log2_ctu_size.min(6);
        let qt = c.ue("log2_min_qt_size", self.log2_min_qt_size, smallest..=largest);
        let depth = c.ue("max_mtt_hierarchy_depth", self.max_mtt_depth, 0..=2 * (sps.log2_ctu_size - smallest));
        let mut size = |name, value, largest| if depth > 0 { c.ue(name, value, qt..=largest) } else { qt };
        Self {
            log2_min_qt_size: qt,
            max_mtt_depth: depth,
            log2_max_bt_size: size("log2_max_bt_size", self.log2_max_bt_size, largest_bt),
            log2_max_tt_size: size("log2_max_tt_size", self.log2_max_tt_size, largest),
        }
    }
}

impl VirtualBoundaries {
    pub fn is_empty(&self) -> bool {
        self.x.is_empty() && self.y.is_empty()
    }

    pub(super) fn code(&self, c: &mut Coder, (width, height): (u32, u32)) -> Self {
        let mut lines = |given: &[i32], side: u32| {
            let count = c.ue("num_virtual_boundaries", given.len() as u8, 0..=3);
            let position = |index| {
                let eighth = given.get(usize::from(index)).map_or(0, |position| position / 8);
                8 * c.ue("virtual_boundary_pos", eighth, 1..=side.div_ceil(8) as i32 - 1)
            };
            (0..count).map(position).collect()
        };
        Self { x: lines(&self.x, width), y: lines(&self.y, height) }
    }
}

impl Deblocking {
    /// Chroma has the offsets of luma unless it has its own.
    pub(super) fn code_offsets(&mut self, c: &mut Coder, separate_chroma: bool) {
        for plane in 0..3 {
            for offsets in [&mut self.beta_offset_div2, &mut self.tc_offset_div2] {
                let sent = plane == 0 || separate_chroma;
                offsets[plane] = if sent { c.se("deblocking offset", offsets[plane], -12..=12) } else { offsets[0] };
            }
        }
    }

    /// The parameters of a header that may override those it inherits.
    pub(super) fn code_override(mut self, c: &mut Coder, pps: &Pps, inherited: Self) -> Self {
        if !c.flag(self != inherited && !(self.disabled && inherited.disabled)) {
            return inherited;
        }
        self.disabled = !pps.deblocking.disabled && c.flag(self.disabled);
        if self.disabled {
            return Self { disabled: true, ..inherited };
        }
        self.code_offsets(c, pps.chroma_tool_offsets_present);
        self
    }
}

impl AlfSelection {
    pub(super) fn code(&self, c: &mut Coder, sps: &Sps) -> Self {
        if !(sps.alf_enabled && c.flag(self.enabled[0])) {
            return Self::default();
        }
        let count = c.bits(3, self.aps_ids_luma.len() as u8).into();
        let aps_ids_luma = (0..count).map(|at: usize| c.bits(3, *self.aps_ids_luma.get(at).unwrap_or(&0))).collect();
        let [cb, cr] = [1, 2].map(|plane| sps.has_chroma() && c.flag(self.enabled[plane]));
        let aps_id_chroma = if cb || cr { c.bits(3, self.aps_id_chroma) } else { 0 };
        let cc_aps_ids =
            self.cc_aps_ids.map(|id| if sps.ccalf_enabled { c.optional(id, |c, id| c.bits(3, id)) } else { None });
        Self { enabled: [true, cb, cr], aps_ids_luma, aps_id_chroma, cc_aps_ids }
    }
}
