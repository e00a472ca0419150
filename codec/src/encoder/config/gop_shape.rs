//! The limits on the GOP structure, and the room that they need in a decoder.

/// Of order counts. Keys are at most 32 pictures apart, which must be under half the range.
const POC_BITS: u8 = 7;
/// The same where a sweep or a run of lost pictures may be long.
const LIVE_POC_BITS: u8 = 10;

/// Without reordering, every so many pictures are coded better and kept as references for longer.
pub const ANCHOR_PERIOD: u32 = 8;

/// The picture buffers that every level grants.
const LEAST_BUFFERS: u8 = 8;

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

    /// The most pictures that one takes, as `ph_recovery_poc_cnt` can say.
    pub const LONGEST: u32 = 1 << LIVE_POC_BITS;
}

/// What a decoder keeps so that a picture can be coded from one that came before a loss.
#[derive(Clone, Copy, Debug)]
pub struct Recovery {
    /// How many pictures back a lost one may lie.
    pub span: u32,
    /// The anchors that are kept beside the references.
    pub spares: u8,
}

impl Recovery {
    /// No older picture is used. That leaves room, within half the range of order counts, for it to stay a reference.
    pub const OLDEST: u32 = 440;

    pub fn new(pictures: f64) -> Self {
        let span = (pictures.ceil() as u32).min(Self::OLDEST - 5 * ANCHOR_PERIOD);
        Self { span, spares: (span.div_ceil(ANCHOR_PERIOD) + 1).clamp(2, 4) as u8 }
    }
}

/// The limits that hold for a whole stream.
#[derive(Clone, Copy, Debug)]
pub struct GopShape {
    /// The most pictures in a mini-GOP.
    pub mini_gop: u32,
    /// The most pictures in a list of a key, and of any other picture.
    pub key_references: usize,
    pub references: usize,
    /// These four only with mini-GOPs of one picture.
    pub has_one_list: bool,
    pub sweeps: Option<Sweeps>,
    pub temporal_layers: u8,
    pub recovery: Option<Recovery>,
    /// No picture is better than another, so the latest are the best references.
    pub is_lossless: bool,
}

impl GopShape {
    /// With reordering, a third reference would overfill the eight buffers that every level grants.
    pub fn new(mini_gop: u32, key_references: usize, references: usize) -> Self {
        let key_references = key_references.clamp(1, if mini_gop > 1 { 2 } else { 7 });
        let references = if mini_gop > 1 { references.clamp(1, key_references) } else { key_references };
        Self {
            mini_gop,
            key_references,
            references,
            has_one_list: false,
            sweeps: None,
            temporal_layers: 1,
            recovery: None,
            is_lossless: false,
        }
    }

    /// P pictures in display order, with as many of `references` as fit in `buffers` while output is `delay` late.
    pub fn of_p_pictures(references: usize, buffers: u8, delay: u8) -> Self {
        let room = buffers.saturating_sub(Self::beside_references(delay));
        Self { has_one_list: true, ..Self::new(1, references.min(room.into()), 1) }
    }

    /// With these provisions for a network, and fewer references if they need the room.
    pub fn for_network(self, temporal_layers: u8, recovery: Option<Recovery>) -> Self {
        let shape = Self { temporal_layers, recovery, ..self };
        let room = usize::from(LEAST_BUFFERS - 1 - shape.beside_keys());
        Self { key_references: self.key_references.min(room), references: self.references.min(room), ..shape }
    }

    /// The spares, and the latest picture of a middle layer.
    fn beside_keys(self) -> u8 {
        self.recovery.map_or(0, |recovery| recovery.spares) + u8::from(self.temporal_layers > 2)
    }

    /// The pictures from one of the lowest temporal layer to the next, in display order.
    pub fn base_period(self) -> u32 {
        1 << (self.temporal_layers - 1)
    }

    /// `sps_max_sublayers_minus1` + 1.
    pub fn sublayers(self) -> u8 {
        self.temporal_layers.max(self.reorder_depth() + 1)
    }

    pub fn poc_bits(self) -> u8 {
        if self.sweeps.is_some() || self.recovery.is_some() { LIVE_POC_BITS } else { POC_BITS }
    }

    /// Besides its references, a picture in display order needs its own buffer, and those of the pictures that wait for
    /// their output time (H.266 C.3.2). The latest of those is a reference.
    fn beside_references(delay: u8) -> u8 {
        1 + delay.saturating_sub(2)
    }

    /// The most pictures that are coded before one and shown after it.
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
        self.keys() as u8
            + self.beside_keys()
            + if self.mini_gop > 1 { delay + 1 } else { Self::beside_references(delay) }
    }
}
