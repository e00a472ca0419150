//! The limits on the GOP structure, and the room that they need in a decoder.

/// Keys are at most 32 pictures apart, which must be under half the range.
pub const POC_BITS: u8 = 7;

/// When sweeps come.
#[derive(Clone, Copy, Debug)]
pub struct Sweeps {
    /// Pictures from the start of one to that of the next.
    pub period: u32,
    pub ctu_rows: u32,
}

impl Sweeps {
    /// Smaller CTUs make for more and smaller steps.
    pub const CTU: i32 = 64;
}

/// The limits that hold for a whole stream.
#[derive(Clone, Copy, Debug)]
pub struct GopShape {
    /// The most pictures in a mini-GOP.
    pub mini_gop: u32,
    /// The most pictures in a list of a key, and of any other picture.
    pub key_references: usize,
    pub references: usize,
    /// These two only with mini-GOPs of one picture.
    pub has_one_list: bool,
    pub sweeps: Option<Sweeps>,
    /// No picture is better than another, so the latest are the best references.
    pub is_lossless: bool,
}

impl GopShape {
    /// With reordering, a third reference would overfill the eight buffers that every level grants.
    pub fn new(mini_gop: u32, key_references: usize, references: usize) -> Self {
        let key_references = key_references.clamp(1, if mini_gop > 1 { 2 } else { 7 });
        let references = if mini_gop > 1 { references.clamp(1, key_references) } else { key_references };
        Self { mini_gop, key_references, references, has_one_list: false, sweeps: None, is_lossless: false }
    }

    /// P pictures in display order, with as many of `references` as fit in `buffers` while output is `delay` late.
    pub fn of_p_pictures(references: usize, buffers: u8, delay: u8) -> Self {
        let room = buffers.saturating_sub(Self::beside_references(delay));
        Self { has_one_list: true, ..Self::new(1, references.min(room.into()), 1) }
    }

    /// Besides its references, a picture in display order needs its own buffer, and those of the pictures that wait for
    /// their output time (H.266 C.3.2). The latest of those is a reference.
    fn beside_references(delay: u8) -> u8 {
        1 + delay.saturating_sub(2)
    }

    /// The most pictures that are coded before one and shown after it; also the highest temporal layer.
    pub fn reorder_depth(self) -> u8 {
        self.mini_gop.next_power_of_two().ilog2() as u8
    }

    /// The earlier keys that a key is coded from. With lists of one picture, each list has its own.
    pub fn keys(self) -> usize {
        if self.has_one_list { self.key_references } else { self.key_references.max(2) }
    }

    /// Pictures that a decoder holds at once, the current one included, if it shows each `delay` pictures late. That is
    /// the stream's deepest reordering, even where pictures come in order.
    pub fn dpb_size(self, delay: u8) -> u8 {
        self.keys() as u8 + if self.mini_gop > 1 { delay + 1 } else { Self::beside_references(delay) }
    }
}
