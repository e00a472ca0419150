//! What a frame and its cells show. The lookahead decides that once, and every later stage reads it here.

/// What a cell shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CellKind {
    /// Of one brightness.
    Blank,
    /// Most samples repeat their neighbours: as in a gradient, and as between the outlines of a cartoon.
    Smooth,
    Drawing,
    Natural,
    /// Or lines, icons and borders.
    Text,
}

/// What the search is told of a cell.
#[derive(Clone, Copy)]
pub struct CellSummary {
    pub kind: CellKind,
    /// The references do not show it.
    pub is_new: bool,
}

/// What fills a frame, from the most like camera video to the most like a page of text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    /// Also any frame while the screen candidates are off.
    #[default]
    Camera,
    /// Flat colours with outlines, and no text.
    Cartoon,
    /// Some text, and camera video in more than half of the frame.
    CameraWithText,
    /// A desktop or a document, with no more than a window of video.
    Desktop,
    /// One with more text than video.
    Text,
}

/// What a frame shows.
#[derive(Clone, Copy, Debug, Default)]
pub struct FrameContent {
    pub subject: Subject,
    /// Its text has been compressed or scaled before, so repeats are inexact.
    pub is_noisy: bool,
    pub changes: Changes,
}

/// What changes from frame to frame in a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Changes {
    #[default]
    Video,
    /// Clean text and drawings, and hardly any video. Such frames are copied from each other exactly, so they are coded
    /// in order and without loop filters.
    Drawn,
}

impl FrameContent {
    /// See [`Changes::Drawn`].
    #[inline]
    pub fn is_drawn(self) -> bool {
        self.changes == Changes::Drawn
    }

    #[inline]
    pub fn is_desktop(self) -> bool {
        self.subject >= Subject::Desktop
    }

    /// Whether most of its bits will go to text and drawings.
    pub fn is_mostly_text(self) -> bool {
        self.is_drawn() || self.subject == Subject::Text
    }

    /// Whether they will go to text that repeats exactly.
    pub fn is_mostly_clean_text(self) -> bool {
        self.is_mostly_text() && self.subject >= Subject::CameraWithText && !self.is_noisy
    }

    /// Whether any of it may suit the screen candidates.
    pub fn has_text_or_drawings(self) -> bool {
        self.is_drawn() || self.subject > Subject::Camera
    }
}
