//! Cuts a stream into access units and describes them, without decoding.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::bitstream::{Found, NalHeader, NalType, Splitter, split_annex_b};
use crate::syntax::{Decodability, ExtendedTools, PictureInfo, Slice, StreamReader, Unit};
use crate::{Error, Format, Limits, Metadata, PictureKind, Result};

/// What a stream's parameter sets say about a picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StreamInfo {
    /// After cropping.
    pub format: Format,
    /// Rate, aspect, colour and the like.
    pub metadata: Metadata,
    /// The stream is of r266's extended profile, and so not H.266.
    pub extended: bool,
    /// `general_profile_idc`; 127 in the extended profile.
    pub profile_idc: u8,
    /// The high tier, not the main one.
    pub high_tier: bool,
    /// Sixteen times the level's major number plus three times its minor one.
    pub level_idc: u8,
    /// The most pictures that precede one in decoding order and follow it in output order.
    pub reorder_depth: u32,
    /// The NAL HRD has a constant bitrate. That holds only while the parameter sets stay among the pictures.
    pub constant_rate: bool,
}

/// The NAL units of one instant. In a stream of several layers, the fields describe the highest one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AccessUnit {
    /// Annex B. It has the stream's own start codes, but none of the padding between NAL units.
    pub data: Vec<u8>,
    /// Where it starts among the bytes sent.
    pub offset: u64,
    /// Decoding can start here.
    pub keyframe: bool,
    /// All earlier pictures are shown before this one, and order counts start again.
    pub starts_sequence: bool,
    /// Pictures of a sequence are shown by rising order count.
    pub order_count: i32,
    /// A decoder that reads the stream from where the parser began gives out a picture for it.
    pub shown: bool,
    /// The sub-layer, from zero.
    pub temporal_id: u8,
    /// How the picture is coded.
    pub kind: PictureKind,
    /// The QP of its first slice.
    pub qp: i32,
    /// `None` if no slice header could be read; the fields from `keyframe` on then mean nothing.
    pub stream: Option<StreamInfo>,
}

/// Cuts Annex B data into access units.
///
/// [`send`](Self::send) data in pieces of any size, and after each call [`receive`](Self::receive) until it gives
/// `None`. At the end of the stream, call [`end_access_unit`](Self::end_access_unit) and receive again.
pub struct Parser {
    limits: Limits,
    splitter: Splitter,
    collector: Collector,
}

impl Default for Parser {
    fn default() -> Self {
        Self::new()
    }
}

impl Parser {
    /// A parser with the default limits.
    pub fn new() -> Self {
        Self::with_limits(Limits::default())
    }

    /// It keeps no pictures, so only the limits on bytes apply.
    pub fn with_limits(limits: Limits) -> Self {
        Self { limits, splitter: Splitter::new(limits.max_nal_bytes), collector: Collector::default() }
    }

    /// Queues data. It fails, and takes none of it, only if too much would be queued.
    pub fn send(&mut self, data: &[u8]) -> Result<()> {
        self.limits.check_queued("the unread data", self.splitter.queued() + data.len())?;
        self.splitter.push(data);
        Ok(())
    }

    /// Says that the data sent so far ends with an access unit, which can then come out without waiting for the next.
    pub fn end_access_unit(&mut self) {
        self.splitter.mark_end();
    }

    /// The next access unit, or `None` if more data is needed.
    ///
    /// An error reports damage: call again to carry on. Damaged units still come out, unless they are past a limit.
    pub fn receive(&mut self) -> Result<Option<AccessUnit>> {
        loop {
            if let Some(unit) = self.collector.take_finished() {
                return Ok(Some(unit));
            }
            match self.splitter.find().transpose()? {
                None => return Ok(None),
                Some(Found::End(_)) => self.collector.end(),
                Some(Found::Nal { data, start_code }) => self.collector.add(data, start_code, &self.limits)?,
            }
        }
    }

    /// Drops all data, for a jump in the stream. Parameter sets stay, and offsets start again at zero.
    pub fn flush(&mut self) {
        self.splitter = Splitter::new(self.limits.max_nal_bytes);
        let Collector { mut reader, sets, .. } = std::mem::take(&mut self.collector);
        reader.restart();
        self.collector = Collector { reader, sets, ..Collector::default() };
    }

    /// The latest parameter set of each kind and id in the access units received so far, in Annex B.
    pub fn parameter_sets(&self) -> Vec<u8> {
        self.collector.sets.values().flat_map(|nal| [&[0, 0, 0, 1], &nal[..]]).flatten().copied().collect()
    }
}

/// Gathers NAL units into access units (H.266 7.4.2.4).
#[derive(Default)]
struct Collector {
    reader: StreamReader,
    /// By NAL unit type and id.
    sets: BTreeMap<(u8, u8), Vec<u8>>,
    current: AccessUnit,
    /// The layer of the latest slice of `current`.
    layer: Option<u8>,
    /// Where the NAL units start that belong to the next picture, if one comes before any further slice of this one:
    /// in `current.data`, and in the stream.
    boundary: Option<(usize, u64)>,
    finished: Option<AccessUnit>,
    last_error: Option<Error>,
}

impl Collector {
    fn add(&mut self, nal: &[u8], start_code: Range<u64>, limits: &Limits) -> Result<()> {
        if let Err(error) = limits.check_queued("an access unit", self.current.data.len() + nal.len()) {
            (self.current, self.layer, self.boundary) = Default::default();
            return Err(error);
        }
        let here = (self.current.data.len(), start_code.start);
        if self.current.data.is_empty() {
            self.current.offset = start_code.start;
        }
        self.current.data.extend(std::iter::repeat_n(0, (start_code.end - start_code.start - 1) as usize));
        self.current.data.push(1);
        self.current.data.extend_from_slice(nal);

        let outcome = NalHeader::read(nal).and_then(|header| self.place(header, &nal[NalHeader::BYTES..], here));
        // A fault that every slice has is reported once.
        match outcome {
            Err(error) if self.last_error.as_ref() != Some(&error) => Err(self.last_error.insert(error).clone()),
            _ => Ok(()),
        }
    }

    fn place(&mut self, nal: NalHeader, payload: &[u8], here: (usize, u64)) -> Result<()> {
        if self.reader.ignores(nal, payload) {
            return Ok(());
        }
        let unit = self.reader.read(nal, payload);
        if nal.kind.is_prefix() {
            self.boundary.get_or_insert(here);
        }
        let holds_picture_header = nal.kind.is_slice() && payload.first().is_some_and(|&byte| byte >= 128);
        let starts_picture = nal.kind == NalType::PH || holds_picture_header;
        let by_layer = starts_picture && self.layer.is_some_and(|layer| nal.layer <= layer);
        let by_order = matches!(&unit, Ok(Unit::Slice(slice)) if slice.first && slice.picture.starts_access_unit);
        if self.layer.is_some() && (nal.kind == NalType::AUD || by_layer || by_order) {
            let (length, offset) = self.boundary.unwrap_or(here);
            let next = AccessUnit { data: self.current.data.split_off(length), offset, ..AccessUnit::default() };
            (self.finished, self.layer) = (Some(std::mem::replace(&mut self.current, next)), None);
        }
        if nal.kind.is_slice() {
            (self.layer, self.boundary) = (Some(nal.layer), None);
        }
        if let Unit::Slice(slice) = unit? {
            self.current.describe(&slice);
            self.last_error = None;
        }
        Ok(())
    }

    /// Parameter sets that come alone stay for the next picture, but count as received.
    fn end(&mut self) {
        if self.layer.take().is_some() {
            (self.finished, self.boundary) = (Some(std::mem::take(&mut self.current)), None);
        } else {
            note_parameter_sets(&mut self.sets, &self.current.data);
        }
    }

    fn take_finished(&mut self) -> Option<AccessUnit> {
        self.finished.take().inspect(|unit| note_parameter_sets(&mut self.sets, &unit.data))
    }
}

fn note_parameter_sets(sets: &mut BTreeMap<(u8, u8), Vec<u8>>, data: &[u8]) {
    // No container has room for a longer one.
    for nal in split_annex_b(data).filter(|nal| (NalHeader::BYTES + 1..=u16::MAX.into()).contains(&nal.len())) {
        let Ok(NalHeader { kind, layer: ..=NalHeader::MAX_LAYER, extended, .. }) = NalHeader::read(nal) else {
            continue;
        };
        let id = match kind {
            NalType::SPS if extended => nal.get(NalHeader::BYTES + ExtendedTools::BYTES).map_or(0, |byte| byte >> 4),
            NalType::VPS | NalType::SPS => nal[NalHeader::BYTES] >> 4,
            NalType::PPS => nal[NalHeader::BYTES] >> 2,
            _ => 0,
        };
        if kind.is_parameter_set() {
            sets.insert((kind.0, id), nal.to_vec());
        }
    }
}

impl AccessUnit {
    fn describe(&mut self, Slice { picture, first, standing, header, .. }: &Slice) {
        if *first {
            let lowest = self.stream.is_none();
            self.keyframe = picture.keyframe && (lowest || self.keyframe);
            self.starts_sequence |= lowest && picture.starts_sequence;
            (self.order_count, self.temporal_id) = (picture.poc, picture.nal.temporal_id);
            (self.shown, self.kind, self.qp) = (picture.header.pic_output, PictureKind::I, header.qp);
            self.stream = Some(StreamInfo::of(picture));
        }
        self.shown &= *standing == Decodability::Whole;
        self.kind = self.kind.max(header.slice_type.into());
    }
}

impl StreamInfo {
    /// The profile as GStreamer spells it, such as `main-10`; `None` for an unknown one.
    pub fn profile_name(&self) -> Option<&'static str> {
        Some(match self.profile_idc {
            _ if self.extended => "extended",
            1 => "main-10",
            2 => "main-12",
            10 => "main-12-intra",
            17 => "multilayer-main-10",
            33 => "main-10-444",
            34 => "main-12-444",
            35 => "main-16-444",
            42 => "main-12-444-intra",
            43 => "main-16-444-intra",
            49 => "multilayer-main-10-444",
            65 => "main-10-still-picture",
            66 => "main-12-still-picture",
            97 => "main-10-444-still-picture",
            98 => "main-12-444-still-picture",
            99 => "main-16-444-still-picture",
            _ => return None,
        })
    }

    /// The level, such as `4` or `5.1`.
    pub fn level_name(&self) -> String {
        crate::syntax::level_name(self.level_idc)
    }

    fn of(picture: &PictureInfo) -> Self {
        let PictureInfo { sps, pps, .. } = picture;
        let window = pps.conformance_window.apply(pps.pic_width, pps.pic_height);
        let set_profile = picture.layer_set.as_ref().map(|set| &set.profile);
        let profile = set_profile.or(sps.profile.as_ref()).cloned().unwrap_or_default();
        Self {
            format: Format { width: window.width as u32, height: window.height as u32, ..pps.format(sps) },
            metadata: picture.metadata,
            extended: sps.extension.is_some(),
            profile_idc: profile.profile_idc,
            high_tier: profile.high_tier,
            level_idc: profile.level_idc,
            reorder_depth: picture.dpb().max_num_reorder_pics.into(),
            constant_rate: picture.timing().and_then(|timing| timing.schedules[0]).is_some_and(|schedule| schedule.cbr),
        }
    }
}
