//! Reads NAL units in order, and says where each picture stands in its stream (H.266 8.1.2 and 8.3.1).

use std::mem::discriminant;
use std::sync::Arc;

use super::{
    Coder, DpbParameters, ExtendedTools, FrameField, MAX_DPB_SIZE, OutputLayerSet, ParameterSets, PictureHash,
    PictureHeader, Pps, Sei, SliceContext, SliceHeader, SliceType, Sps, Timing, Vps, sei_messages,
};
use crate::bitstream::{NalHeader, NalType, unescape};
use crate::{Error, Metadata, PictureKind, Ratio, Result, SeiMessage};

/// Whether a picture has what it refers to, given where decoding started.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decodability {
    Whole,
    /// Between a starting GDR picture and its recovery point: decoded, but wrong in part.
    Recovering,
    /// A RASL picture of a starting CRA picture.
    Skipped,
    /// No picture that decoding can start at has come yet.
    BeforeKeyframe,
}

/// What holds for all slices of a picture.
pub struct PictureInfo {
    /// Of its first slice.
    pub nal: NalHeader,
    pub vps: Option<Arc<Vps>>,
    /// The layers that the stream asks to have decoded, if it has a VPS.
    pub layer_set: Option<OutputLayerSet>,
    pub sps: Arc<Sps>,
    pub pps: Arc<Pps>,
    pub header: Arc<PictureHeader>,
    /// `PicOrderCntVal`.
    pub poc: i32,
    pub keyframe: bool,
    /// It starts a coded sequence of its layer: `NoOutputBeforeRecoveryFlag`.
    pub starts_sequence: bool,
    pub starts_access_unit: bool,
    pub decodability: Decodability,
    pub metadata: Metadata,
    pub bottom_field: bool,
    pub sei: Arc<[SeiMessage]>,
}

impl PictureInfo {
    /// That of all decoded layers.
    pub fn timing(&self) -> Option<&Timing> {
        self.layer_set.as_ref().and_then(|set| set.timing.as_ref()).or(self.sps.timing.as_ref())
    }

    /// The size of the buffer for all decoded layers.
    pub fn dpb(&self) -> DpbParameters {
        let largest = DpbParameters {
            max_dec_pic_buffering: MAX_DPB_SIZE,
            max_num_reorder_pics: MAX_DPB_SIZE - 1,
            max_latency_increase_plus1: 0,
        };
        let own = self.sps.profile.is_some().then_some(self.sps.dpb);
        self.layer_set.as_ref().and_then(|set| set.dpb).or(own).unwrap_or(largest)
    }
}

pub struct Slice {
    pub picture: Arc<PictureInfo>,
    /// No earlier slice of the picture was read.
    pub first: bool,
    /// That of the picture, unless the picture mixes NAL unit types.
    pub standing: Decodability,
    pub header: SliceHeader,
    pub rbsp: Vec<u8>,
    /// Where `slice_data` starts in `rbsp`.
    pub data_start: usize,
}

impl From<SliceType> for PictureKind {
    fn from(slice_type: SliceType) -> Self {
        match slice_type {
            SliceType::I => Self::I,
            SliceType::P => Self::P,
            SliceType::B => Self::B,
        }
    }
}

/// What a NAL unit holds for the reader's caller.
pub enum Unit {
    Slice(Box<Slice>),
    /// For the latest picture of the unit's layer.
    Hash(PictureHash),
    Nothing,
}

/// What the earlier pictures of a layer mean for the next.
#[derive(Clone, Copy, Default)]
struct LayerState {
    /// A sequence has started, and not ended.
    running: bool,
    /// The order count of `prevTid0Pic`.
    anchor_poc: i32,
    /// RASL pictures before this refer to pictures that were never decoded.
    start_poc: i32,
    /// If the sequence started at a GDR picture, the first that is right.
    recovery_poc: Option<i32>,
    /// The SEI messages that last to the end of the sequence, applied to what the SPS says.
    metadata: Metadata,
}

struct ActiveHeader {
    sps: Arc<Sps>,
    pps: Arc<Pps>,
    header: Arc<PictureHeader>,
    /// Once a slice has been read.
    picture: Option<Arc<PictureInfo>>,
}

pub struct StreamReader {
    pub sets: ParameterSets,
    layers: [LayerState; 64],
    /// From the latest picture header NAL unit.
    active: Option<ActiveHeader>,
    /// The latest picture, unless its access unit is known to have ended.
    previous: Option<Arc<PictureInfo>>,
    /// For the next picture; the latest of each kind.
    messages: Vec<Sei>,
    /// Those for the next picture that are only handed on.
    carried: Vec<SeiMessage>,
    /// An SPS of the extended profile has been read, so that profile's units are no longer reserved ones.
    extended: bool,
}

impl Default for StreamReader {
    fn default() -> Self {
        let (sets, active, previous, messages, carried) = Default::default();
        Self { sets, layers: [LayerState::default(); 64], active, previous, messages, carried, extended: false }
    }
}

impl StreamReader {
    /// Forgets the place in the stream. Parameter sets that containers send once are kept.
    pub fn restart(&mut self) {
        *self = Self { sets: std::mem::take(&mut self.sets), extended: self.extended, ..Self::default() };
        self.sets.forget_adaptation_sets();
    }

    /// Whether a unit has a reserved header.
    pub fn ignores(&self, nal: NalHeader, payload: &[u8]) -> bool {
        match nal.kind {
            _ if !nal.extended => nal.layer > NalHeader::MAX_LAYER,
            NalType::SPS => !payload.starts_with(ExtendedTools::SIGNATURE),
            _ => !self.extended,
        }
    }

    /// `payload` follows the header, and still has its emulation prevention bytes.
    pub fn read(&mut self, nal: NalHeader, payload: &[u8]) -> Result<Unit> {
        if self.ignores(nal, payload) {
            return Ok(Unit::Nothing);
        }
        let rbsp = unescape(payload);
        match nal.kind {
            kind if kind.is_slice() => return self.read_slice(nal, rbsp).map(|slice| Unit::Slice(Box::new(slice))),
            NalType::PREFIX_SEI | NalType::SUFFIX_SEI => return self.read_sei(&rbsp, nal.kind == NalType::PREFIX_SEI),
            NalType::OPI => self.sets.put_opi(&rbsp)?,
            NalType::VPS => self.sets.put_vps(&rbsp)?,
            NalType::SPS if nal.extended => {
                // The pictures of an unknown version must not be decoded with an earlier SPS.
                let outcome = self.sets.put_sps(&rbsp, true);
                self.extended = !matches!(outcome, Err(Error::Unsupported(_)));
                outcome?;
            }
            NalType::SPS => self.sets.put_sps(&rbsp, false)?,
            NalType::PPS => self.sets.put_pps(&rbsp)?,
            NalType::PREFIX_APS | NalType::SUFFIX_APS => self.sets.put_aps(&rbsp, nal.extended)?,
            NalType::PH => {
                self.active = None;
                let mut coder = Coder::reader("picture header", &rbsp);
                let header = self.read_picture_header(&mut coder)?;
                coder.trailing_bits();
                coder.check()?;
                self.active = Some(header);
            }
            NalType::AUD => (self.active, self.previous) = (None, None),
            NalType::EOS => self.layers[usize::from(nal.layer)].running = false,
            NalType::EOB => self.layers.iter_mut().for_each(|layer| layer.running = false),
            _ => {}
        }
        Ok(Unit::Nothing)
    }

    fn read_sei(&mut self, rbsp: &[u8], is_prefix: bool) -> Result<Unit> {
        let mut unit = Unit::Nothing;
        for message in sei_messages(rbsp) {
            let (kind, payload) = message?;
            match Sei::read(kind, payload)? {
                Some(Sei::PictureHash(hash)) => unit = Unit::Hash(hash),
                Some(message) => {
                    self.messages.retain(|earlier| discriminant(earlier) != discriminant(&message));
                    self.messages.push(message);
                }
                None if is_prefix && self.carried.len() < SeiMessage::MOST_IN_A_PICTURE => {
                    self.carried.extend(SeiMessage::new(kind.try_into().unwrap_or(u32::MAX), payload));
                }
                None => {}
            }
        }
        Ok(unit)
    }

    fn read_picture_header(&mut self, coder: &mut Coder) -> Result<ActiveHeader> {
        let mut header = PictureHeader::default();
        header.code_start(coder);
        coder.check()?;
        let (sps, pps) = self.sets.activate(header.pps_id)?;
        header.code_rest(coder, &sps, &pps);
        coder.check()?;
        Ok(ActiveHeader { sps, pps, header: Arc::new(header), picture: None })
    }

    fn read_slice(&mut self, nal: NalHeader, rbsp: Vec<u8>) -> Result<Slice> {
        let mut coder = Coder::reader("slice header", &rbsp);
        let holds_picture_header = coder.flag(false);
        let same_picture = |first: NalHeader| (first.layer, first.temporal_id) == (nal.layer, nal.temporal_id);
        let mut active = match self.active.take() {
            _ if holds_picture_header => self.read_picture_header(&mut coder)?,
            Some(active) if active.picture.as_ref().is_none_or(|picture| same_picture(picture.nal)) => active,
            _ => return Err(Error::invalid("a picture header is missing")),
        };
        let mut header = SliceHeader::default();
        let ActiveHeader { sps, pps, header: picture, .. } = &active;
        coder.require(nal.extended == sps.extension.is_some(), "its SPS is of another profile");
        header.code(&mut coder, SliceContext { kind: nal.kind, sps, pps, picture, holds_picture_header });
        let outcome = coder.check();
        let data_start = coder.position() / 8;

        let first = active.picture.is_none();
        let picture = outcome.map(|()| active.picture.clone().unwrap_or_else(|| self.begin_picture(nal, &active)));
        active.picture = picture.clone().ok().or(active.picture);
        self.active = Some(active).filter(|_| !holds_picture_header);
        let picture = picture?;
        let standing = self.layers[usize::from(nal.layer)].standing(nal.kind, picture.poc);
        Ok(Slice { picture, first, standing, header, rbsp, data_start })
    }

    fn begin_picture(&mut self, nal: NalHeader, active: &ActiveHeader) -> Arc<PictureInfo> {
        let sps = active.sps.clone();
        let pps = active.pps.clone();
        let header = active.header.clone();
        let vps = self.sets.vps_of(&sps);
        let state = &mut self.layers[usize::from(nal.layer)];
        let keyframe = nal.kind.is_random_access() && !pps.mixed_nalu_types_in_pic;
        let starts_sequence = keyframe && (nal.kind.is_idr() || !state.running);

        // The pictures of an access unit rise in layer and share their order count.
        let own_poc = order_count(&sps, &header, (!starts_sequence).then_some(state.anchor_poc));
        let below = self.previous.take().filter(|below| {
            let shared_bits = sps.log2_max_pic_order_cnt_lsb.min(below.sps.log2_max_pic_order_cnt_lsb);
            below.nal.layer < nal.layer && (below.poc ^ own_poc).trailing_zeros() >= shared_bits.into()
        });
        let layer = vps.as_ref().and_then(|vps| vps.layer(nal.layer));
        let is_dependent = layer.is_some_and(|layer| !layer.direct_references.is_empty());
        let poc = below.as_ref().filter(|_| is_dependent).map_or(own_poc, |below| below.poc);

        if starts_sequence {
            let recovery_poc = header.gdr_pic.then(|| poc.saturating_add_unsigned(header.recovery_poc_cnt));
            *state =
                LayerState { running: true, anchor_poc: poc, start_poc: poc, recovery_poc, metadata: sps.metadata() };
        }
        state.note(nal, &header, keyframe, poc);
        let standing = state.standing(nal.kind, poc);
        let (mut metadata, FrameField { bottom_field, periods, .. }) = state.apply_messages(&mut self.messages);

        let lowest_layer = self.layers.iter().position(|layer| layer.running).unwrap_or(0) as u8;
        let layer_set = vps.as_ref().map(|vps| vps.target_set(self.sets.chosen_layer_set, lowest_layer).clone());
        metadata.frame_rate = metadata.frame_rate.or_else(|| layer_set.as_ref()?.timing.as_ref()?.picture_rate());
        // An HRD's clock counts fields. Without one, streams from r266 have a tick for each frame.
        if periods > 1 && sps.timing.as_ref().is_some_and(|timing| timing.schedules != [None; 2]) {
            metadata.frame_rate = metadata.frame_rate.and_then(halved);
        }
        let starts_access_unit = below.is_none();
        let picture = PictureInfo {
            nal,
            vps,
            layer_set,
            sps,
            pps,
            header,
            poc,
            keyframe,
            starts_sequence,
            starts_access_unit,
            decodability: standing,
            metadata,
            bottom_field,
            sei: std::mem::take(&mut self.carried).into(),
        };
        self.previous.insert(Arc::new(picture)).clone()
    }
}

impl LayerState {
    fn note(&mut self, nal: NalHeader, header: &PictureHeader, keyframe: bool, poc: i32) {
        if nal.temporal_id == 0 && !nal.kind.is_leading() && !header.non_ref_pic {
            self.anchor_poc = poc;
        }
        // An intra picture cuts a recovery short, as if decoding had started there.
        if keyframe && !header.gdr_pic && self.recovery_poc.is_some_and(|recovery_poc| poc < recovery_poc) {
            (self.start_poc, self.recovery_poc) = (poc, None);
        }
    }

    fn standing(&self, kind: NalType, poc: i32) -> Decodability {
        match self.recovery_poc {
            _ if !self.running => Decodability::BeforeKeyframe,
            _ if kind == NalType::RASL && poc < self.start_poc => Decodability::Skipped,
            Some(recovery_poc) if poc < recovery_poc => Decodability::Recovering,
            _ => Decodability::Whole,
        }
    }

    /// The metadata of the picture that the messages precede, and how it is shown.
    fn apply_messages(&mut self, messages: &mut Vec<Sei>) -> (Metadata, FrameField) {
        let mut metadata = self.metadata;
        let mut display = FrameField::default();
        for message in messages.drain(..) {
            message.apply_to(&mut metadata);
            match message {
                Sei::FrameField(info) => display = info,
                lasting => lasting.apply_to(&mut self.metadata),
            }
        }
        (metadata, display)
    }
}

fn halved(rate: Ratio) -> Option<Ratio> {
    let (above, below) = (rate.numerator(), rate.denominator());
    if above.is_multiple_of(2) { Ratio::new(above / 2, below) } else { Ratio::new(above, below.checked_mul(2)?) }
}

/// The order count with the header's low bits that is nearest to `anchor`, unless the header has the high bits too.
fn order_count(sps: &Sps, header: &PictureHeader, anchor: Option<i32>) -> i32 {
    let bits = sps.log2_max_pic_order_cnt_lsb;
    let lsb = header.pic_order_cnt_lsb as i32;
    match (header.poc_msb_cycle_val, anchor) {
        (Some(cycle), _) => (cycle << bits) as i32 | lsb,
        (None, None) => lsb,
        (None, Some(anchor)) => {
            let ahead = lsb.wrapping_sub(anchor) & ((1 << bits) - 1);
            anchor.wrapping_add(if ahead > 1 << (bits - 1) { ahead - (1 << bits) } else { ahead })
        }
    }
}
