//! What it takes to code one picture.
//!
//! A job holds every decision that is made above the CTU: headers, references, QP offsets and the lookahead's motion.
//! The tasks that code the picture read nothing else.

use std::sync::Arc;

use super::{BitBudget, CellKind, Refresh, ScreenJob};
use crate::Result;
use crate::block::Mv;
use crate::encoder::config::division::SlicePosition;
use crate::encoder::config::tools::Tools;
use crate::inter::{InterSettings, InterSlice};
use crate::picture::{Area, Frame, Grid, ReferenceLists, SharedPicture};
use crate::syntax::{PictureHeader, Pps, SliceHeader, Sps};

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
    /// The vectors that much text shares.
    pub scrolls: Vec<Mv>,
}

/// One picture.
pub struct PictureJob {
    /// The picture's number in coding order, which is the priority of its tasks.
    pub order: u64,
    /// See [`super::GopSlot::hierarchy_level`].
    pub hierarchy_level: u8,
    pub tools: Arc<Tools>,
    pub sps: Arc<Sps>,
    pub pps: Arc<Pps>,
    pub picture_header: PictureHeader,
    /// Of every slice. It lacks the position and the loop filters' fields.
    pub slice_header: SliceHeader,
    pub slice_positions: Vec<SlicePosition>,
    /// At the coded size and depth, after any temporal filtering, with a filled margin of at least one sample.
    pub source: Arc<Frame>,
    /// Receives the reconstruction. It has a margin of [`MARGIN`].
    pub picture: Arc<SharedPicture>,
    /// These may still be in the making.
    pub references: ReferenceLists,
    /// The quality to aim at, on the QP scale. The slice's QP is near it.
    pub qp: f32,
    /// Of every block.
    pub qp_range: std::ops::RangeInclusive<f32>,
    /// The bits that 16x16 samples are expected to take, here and in the pictures around.
    pub cell_bits: f32,
    /// What each cell adds to `qp`, and how much say it has in the QP of a larger block.
    pub qp_offsets: Option<Grid<[f32; 2]>>,
    /// Unless any number of bits will do.
    pub budget: Option<BitBudget>,
    /// What an error in chroma counts for, beyond what its QP says.
    pub chroma_weight: f32,
    pub lossless: bool,
    /// Whether the tuning is for the eye.
    pub is_perceptual: bool,
    /// Its grain is to stay whole.
    pub keeps_grain: bool,
    /// Whether SAO and ALF are tried.
    pub is_filtered: bool,
    /// A bit is worth `lambda_factor * 2^((qp - 12) / 3)` in squared error of 8-bit samples; 0.57 is neutral.
    pub lambda_factor: f32,
    /// The search scales these to references that have none of their own.
    pub hints: Vec<MotionHints>,
    /// Of each cell, in raster order, unless the screen candidates are off.
    pub kinds: Option<Arc<[CellKind]>>,
    /// If any region may try the screen candidates.
    pub screen: Option<ScreenJob>,
    pub refresh: Option<Refresh>,
}

/// The CTUs that share a slice and a tile. They use nothing from other segments but through the loop filters.
#[derive(Clone, Copy)]
pub struct Segment {
    /// An index into [`PictureJob::slice_positions`].
    pub slice: usize,
    pub ctus: Area,
}

impl SlicePosition {
    /// `header` for the slice that lies here.
    pub fn place(self, header: &SliceHeader) -> SliceHeader {
        SliceHeader { slice_address: self.address, num_tiles_in_slice: self.tiles, ..header.clone() }
    }
}

impl PictureJob {
    /// In decoding order.
    pub fn segments(&self) -> Vec<Segment> {
        let parts = |(slice, position): (usize, &SlicePosition)| {
            position.place(&self.slice_header).parts(&self.pps).into_iter().map(move |ctus| Segment { slice, ctus })
        };
        self.slice_positions.iter().enumerate().flat_map(parts).collect()
    }

    pub fn inter_slice(&self) -> Result<InterSlice> {
        let settings =
            InterSettings::new(&self.sps, &self.pps, &self.picture_header, &self.slice_header, &self.picture);
        InterSlice::new(settings, self.references.clone())
    }

    /// The cells that overlap `area`: each one's place in raster order, and its part of the area.
    pub fn cells(&self, area: Area) -> impl Iterator<Item = (usize, Area)> + use<> {
        let columns = (self.source.area().width + HINT_SIZE - 1) / HINT_SIZE;
        let span = |start: i32, end: i32| start / HINT_SIZE..(end + HINT_SIZE - 1) / HINT_SIZE;
        let places = span(area.y, area.bottom()).flat_map(move |y| span(area.x, area.right()).map(move |x| (x, y)));
        places.map(move |(x, y)| {
            ((y * columns + x) as usize, Area::new(x * HINT_SIZE, y * HINT_SIZE, HINT_SIZE, HINT_SIZE).intersect(area))
        })
    }
}
