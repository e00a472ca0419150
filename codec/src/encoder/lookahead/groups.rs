//! Divides the waiting pictures into groups, and places keyframes.
//!
//! A group is an [`Opening`] and a run of mini-GOPs. It ends where it is full, or before the next scene or keyframe.

use std::ops::Range;
use std::sync::Arc;

use super::history::ContentHistory;
use super::window::Window;
use crate::encoder::config::settings::Settings;
use crate::encoder::gop::structure::GopStructure;
use crate::encoder::plan::GopSlot;

/// Keeps order counts within 32 bits.
const LONGEST_SEQUENCE: u64 = 1 << 29;

/// What follows a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupEnd {
    SameScene,
    NewScene,
    End,
}

/// How a group begins.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Opening {
    /// The scene goes on.
    None,
    /// With the first picture of a scene that gets no keyframe. It is a mini-GOP of its own.
    Cut,
    /// With a keyframe that is forced or regular. Segments start at those, so they stay where they are.
    FixedKeyframe,
    /// With the keyframe of a new scene or of the stream, which may move.
    FreeKeyframe,
}

impl Opening {
    fn is_keyframe(self) -> bool {
        matches!(self, Self::FixedKeyframe | Self::FreeKeyframe)
    }
}

/// Which keyframe of a group is coded before pictures that it is shown after.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leading {
    None,
    /// Its opening one, which has moved to the end of the first mini-GOP. The group has no other.
    Radl,
    /// The next regular one, which is its last picture and leaves the GOP open.
    Rasl,
}

pub struct Group {
    opening: Opening,
    leading: Leading,
    /// The positions in the window of its pictures after the opening one.
    pub body: Range<usize>,
}

#[derive(Clone)]
pub struct Grouper {
    settings: Arc<Settings>,
    pub content: ContentHistory,
    gop: GopStructure,
    /// By their index in the input.
    last_keyframe: u64,
}

impl Grouper {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            gop: GopStructure::new(settings.gop_shape),
            settings,
            content: ContentHistory::default(),
            last_keyframe: 0,
        }
    }

    /// The next group, with at most `span` pictures after its opening.
    pub fn delimit(&mut self, window: &Window, span: usize) -> Group {
        let first = window.first;
        let has_reference = self.gop.lose(&window[first].controls.repair.lost, window[first].index);
        let opening = if has_reference { self.opening(window) } else { Opening::FixedKeyframe };
        if opening.is_keyframe() {
            self.last_keyframe = window[first].index;
        }
        let start = first + usize::from(opening != Opening::None);
        let full = window.seen.min(start + span);
        let end = (start..full).find(|&position| self.breaks(window, position)).unwrap_or(full);
        self.content.judge(&self.settings, window, first..end, opening.is_keyframe());

        let mini_gop_end = end.min(first + self.settings.gop_shape.mini_gop as usize);
        let (leading, end) = if self.may_move_keyframe(opening) && mini_gop_end > start {
            (Leading::Radl, mini_gop_end)
        } else if (start + 1..full).contains(&end) && self.may_leave_open(window, opening, end) {
            self.last_keyframe = window[end].index;
            (Leading::Rasl, end + 1)
        } else {
            (Leading::None, end)
        };
        Group { opening, leading, body: start..end }
    }

    fn opening(&self, window: &Window) -> Opening {
        let source = &window[window.first];
        let distance = source.index - self.last_keyframe;
        match window.first {
            _ if source.controls.repair.keyframe => Opening::FixedKeyframe,
            0 => Opening::FreeKeyframe,
            _ if distance >= source.controls.keyint.into() => Opening::FixedKeyframe,
            first if !window.is_cut(first) => Opening::None,
            _ if self.settings.scenecut && distance >= self.settings.min_keyint.into() => Opening::FreeKeyframe,
            _ => Opening::Cut,
        }
    }

    /// Whether a group must end before this position.
    pub fn breaks(&self, window: &Window, position: usize) -> bool {
        let source = &window[position];
        source.controls.repair.keyframe
            || source.index - self.last_keyframe >= source.controls.keyint.into()
            || window.is_cut(position)
    }

    fn may_move_keyframe(&self, opening: Opening) -> bool {
        opening == Opening::FreeKeyframe && self.settings.tools.radl && !self.content.is_drawn()
    }

    /// Whether a group that breaks at this position can take that picture in as a CRA. One cannot change the SPS, and
    /// so the kind of tree.
    fn may_leave_open(&self, window: &Window, opening: Opening, position: usize) -> bool {
        let source = &window[position];
        self.settings.open_gop
            && !source.controls.repair.keyframe
            && !window.is_cut(position)
            && !self.content.is_drawn()
            && self.content.suits_single_tree(&self.settings, source) == self.content.single_tree
            && (opening.is_keyframe() || self.gop.poc() < LONGEST_SEQUENCE)
    }

    /// The pictures of the group that was delimited last, in coding order.
    pub fn slots(&mut self, window: &Window, group: &Group) -> Vec<GopSlot> {
        let shape = if self.content.is_drawn() { self.settings.drawn_shape } else { self.settings.gop_shape };
        self.gop.reshape(shape);
        let index = window[window.first].index;
        if group.leading == Leading::Radl {
            return self.gop.keyframe_with_lead(index, 1 + group.body.len() as u32);
        }
        let mut slots = match group.opening {
            Opening::None => Vec::new(),
            Opening::Cut => {
                self.gop.steer(&window[window.first].controls, true);
                self.gop.mini_gop(1)
            }
            Opening::FixedKeyframe | Opening::FreeKeyframe => vec![self.gop.keyframe(index)],
        };
        let mut left = group.body.len() as u32;
        while left > 0 {
            let length = left.min(shape.mini_gop);
            self.gop.steer(&window[group.body.end - left as usize].controls, false);
            left -= length;
            slots.extend(match (left, group.leading) {
                (0, Leading::Rasl) => self.gop.mini_gop_to_keyframe(length),
                _ => self.gop.mini_gop(length),
            });
        }
        slots
    }
}
