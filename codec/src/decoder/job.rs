//! What the top level hands to the pipeline to decode one picture.

use std::sync::{Arc, Mutex, OnceLock};

pub use crate::filter::SliceAlf;
use crate::picture::{ReferenceLists, SharedPicture};
use crate::syntax::{LmcsAps, PictureHeader, Pps, ScalingListAps, SliceHeader, Sps};
use crate::{Block, Error};

/// One picture, with all its slices. The pipeline finishes every CTU of `target` whatever happens.
pub struct PictureJob {
    /// Its place in decoding order, which is the priority of its tasks.
    pub number: u64,
    pub sps: Arc<Sps>,
    pub pps: Arc<Pps>,
    pub header: Arc<PictureHeader>,
    pub lmcs: Option<Arc<LmcsAps>>,
    pub scaling_list: Option<Arc<ScalingListAps>>,
    /// In decoding order. They do not overlap, but a damaged picture has CTUs in none of them.
    pub slices: Vec<SliceJob>,
    /// A recycled picture, holding old samples, with its order count, scaling window and `has_motion` set.
    pub target: Arc<SharedPicture>,
    /// For an intra picture, what may stand in for parts that are lost.
    pub shown_before: Option<Arc<SharedPicture>>,
    /// The first damage found. It must be set before the last CTU of `target` is finished.
    pub damage: Arc<OnceLock<Error>>,
    /// Receives the coding units, if the caller wants them.
    pub blocks: Option<Arc<Mutex<Vec<Block>>>>,
}

impl PictureJob {
    pub fn report(&self, error: Error) {
        self.damage.get_or_init(|| error);
        self.target.fail();
    }
}

pub struct SliceJob {
    pub header: SliceHeader,
    /// `CtbAddrInCurrSlice`: raster addresses, in decoding order.
    pub ctus: Vec<u32>,
    /// `slice_data` to the end of the NAL unit, without emulation prevention.
    pub data: Vec<u8>,
    /// Where each substream but the first starts in `data`, if the header says so.
    pub entry_points: Vec<usize>,
    /// As many as `num_ref_idx_active`. The collocated one has the picture's size and CTU size.
    pub references: ReferenceLists,
    pub alf: SliceAlf,
}
