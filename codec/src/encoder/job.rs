//! What it takes to code one picture, and what comes of it.

use std::sync::Arc;

use super::filters::Heritage;
use super::refresh::Refresh;
use super::screen::ScreenJob;
use super::tools::Tools;
use crate::block::Mv;
use crate::picture::{Frame, Grid, ReferenceLists, SharedPicture};
use crate::syntax::{Aps, PictureHeader, Pps, SliceHeader, Sps};

/// Luma samples around a reconstructed picture. The motion search stays within them.
pub const MARGIN: usize = 96;

/// The side of a cell of [`PictureJob::qp_offsets`] and [`MotionHints::vectors`], in luma samples.
pub const HINT_SIZE: i32 = 16;

/// Motion that the lookahead found towards one other picture.
pub struct MotionHints {
    /// The order count of this picture less that of the other one.
    pub distance: i32,
    /// In sixteenths of a full-size sample.
    pub vectors: Arc<Grid<Mv>>,
}

/// One picture, as one slice and one tile.
pub struct PictureJob {
    /// The picture's number in coding order, which is the priority of its tasks.
    pub order: u64,
    /// See [`super::structure::Slot::height`].
    pub height: u8,
    pub tools: Arc<Tools>,
    pub sps: Arc<Sps>,
    pub pps: Arc<Pps>,
    pub picture_header: PictureHeader,
    /// Complete but for the loop filters' fields.
    pub slice_header: SliceHeader,
    /// At the coded size and depth, after any temporal filtering, with a filled margin of at least one sample.
    pub source: Arc<Frame>,
    /// Receives the reconstruction. It has a margin of [`MARGIN`].
    pub picture: Arc<SharedPicture>,
    /// These may still be in the making.
    pub references: ReferenceLists,
    /// The quality to aim at, on the QP scale. The slice's QP is near it.
    pub qp: f32,
    /// The bits that 16x16 samples are expected to take, here and in the pictures around.
    pub cell_bits: f32,
    /// What each block adds to `qp`.
    pub qp_offsets: Option<Grid<f32>>,
    /// A bit is worth `lambda_factor * 2^((qp - 12) / 3)` in squared error of 8-bit samples; 0.57 is neutral.
    pub lambda_factor: f32,
    /// The search scales these to references that have none of their own.
    pub hints: Vec<MotionHints>,
    pub screen: Option<ScreenJob>,
    pub refresh: Option<Refresh>,
    /// The loop filters of earlier pictures.
    pub heritage: Heritage,
}

/// A picture whose reconstruction is complete.
pub struct CodedPicture {
    /// The job's headers, with the loop filters' fields.
    pub picture_header: PictureHeader,
    pub slice_header: SliceHeader,
    /// New loop filters, which go before the slice.
    pub aps: Option<Aps>,
    /// The slice data with its trailing bits, without emulation prevention.
    pub data: Vec<u8>,
}
