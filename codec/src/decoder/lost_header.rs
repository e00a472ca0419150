//! Guesses a lost picture header, without which none of the picture's other slices could be read.
//!
//! In a stream without reordering, a header mostly repeats the last one but for its order count and its PPS. A guess is
//! taken only if every slice header then makes sense, and names nothing but pictures that are in the buffer.

use std::sync::Arc;

use crate::Stamp;
use crate::bitstream::{NalHeader, NalType, unescape, write_nal};
use crate::syntax::{
    Coder, MAX_SLICES, ParameterSets, PictureHeader, PictureInfo, Pps, RefEntry, SliceContext, SliceHeader,
};

/// From the last picture's order count. A forwarder that drops two temporal layers leaves every fourth.
const MOST_POC_STEP: i32 = 4;
/// The start of a slice that is read for its header.
const MOST_HEADER_BYTES: usize = 1024;

/// Slices that have come without a picture header.
#[derive(Default)]
pub struct Orphans {
    /// The latest picture has ended, and no header has come since.
    pub awaits_header: bool,
    /// The order count of that picture, and the latest whose header may be like the next.
    last_poc: i32,
    model: Option<Arc<PictureInfo>>,
    /// Whole NAL units.
    pub slices: Vec<(Vec<u8>, Stamp)>,
    pub bytes: usize,
}

impl Orphans {
    pub fn note_picture(&mut self, info: &Arc<PictureInfo>) {
        let is_in_order = info.vps.is_none() && info.sps.dpb.max_num_reorder_pics == 0;
        let model = if info.keyframe { self.model.take() } else { Some(info.clone()) };
        self.model = model.filter(|model| is_in_order && Arc::ptr_eq(&model.sps, &info.sps));
        (self.last_poc, self.awaits_header) = (info.poc, true);
    }

    /// Whether a NAL unit is a slice that a guess could save.
    pub fn takes(&self, nal: NalHeader, payload: &[u8]) -> bool {
        let holds_picture_header = payload.first().is_none_or(|byte| byte >> 7 == 1);
        self.awaits_header
            && self.model.is_some()
            && matches!(nal.kind, NalType::TRAIL | NalType::STSA)
            && !holds_picture_header
            && self.slices.len() < MAX_SLICES.into()
    }

    /// A picture header's NAL unit for the slices. `is_held` tells whether the buffer has an order count.
    pub fn guess(&self, sets: &mut ParameterSets, is_held: impl Fn(i32) -> bool) -> Option<Vec<u8>> {
        let model = self.model.as_ref()?;
        let nal = NalHeader::read(&self.slices.first()?.0).ok()?;
        let heads: Vec<_> = self
            .slices
            .iter()
            .map(|(unit, _)| unescape(&unit[NalHeader::BYTES..unit.len().min(MOST_HEADER_BYTES)]))
            .collect();
        let all_pps = (0..64).filter_map(|id| sets.activate(id).ok()).filter(|(sps, _)| Arc::ptr_eq(sps, &model.sps));
        let all_pps: Vec<_> = all_pps.map(|(_, pps)| pps).collect();
        let guesses = (1..=MOST_POC_STEP).flat_map(|step| all_pps.iter().map(move |pps| (step, pps)));
        guesses.into_iter().find_map(|(step, pps)| {
            let poc = self.last_poc.checked_add(step)?;
            let mut header = PictureHeader {
                pps_id: pps.id,
                pic_order_cnt_lsb: poc as u32 % (1 << model.sps.log2_max_pic_order_cnt_lsb),
                non_ref_pic: false,
                ..(*model.header).clone()
            };
            let rbsp = header.write(&model.sps, pps).ok()?;
            let read = |head: &Vec<u8>| {
                let mut coder = Coder::reader("slice header", head);
                coder.flag(false);
                let mut slice = SliceHeader::default();
                let context = SliceContext {
                    kind: nal.kind,
                    sps: &model.sps,
                    pps,
                    picture: &header,
                    holds_picture_header: false,
                };
                slice.code(&mut coder, context);
                coder.check().ok().map(|()| slice)
            };
            let slices: Vec<_> = heads.iter().map(read).collect::<Option<_>>()?;
            let is_sound = |slice| is_usable(slice, |distance| poc.checked_add(distance).is_some_and(&is_held));
            (slices.iter().all(is_sound) && run_to_the_end(&slices, pps)).then(|| {
                let mut unit = Vec::new();
                write_nal(&mut unit, NalHeader { kind: NalType::PH, ..nal }, &[&rbsp]);
                unit.split_off(unit.iter().position(|&byte| byte == 1).map_or(0, |one| one + 1))
            })
        })
    }
}

/// An APS may have been lost with the header, and the syntax of chroma ALF depends on what it holds.
fn is_usable(slice: &SliceHeader, is_held_at: impl Fn(i32) -> bool) -> bool {
    let mut entries = slice.ref_pic_lists.iter().flat_map(|list| &list.entries);
    slice.alf.enabled[1..] == [false; 2]
        && slice.alf.cc_aps_ids == [None; 2]
        && entries.all(|entry| matches!(*entry, RefEntry::ShortTerm { delta_poc } if is_held_at(delta_poc)))
}

/// Whether slices are in order and the last ends the picture. That tells grids of tiles apart.
fn run_to_the_end(slices: &[SliceHeader], pps: &Pps) -> bool {
    let end = |slice: &SliceHeader| slice.slice_address + slice.num_tiles_in_slice;
    let count = if pps.rect_slice { pps.layout.slices.len() } else { pps.layout.tile_count() };
    slices.windows(2).all(|pair| end(&pair[0]) <= pair[1].slice_address)
        && slices.last().is_some_and(|last| end(last) as usize == count)
}
