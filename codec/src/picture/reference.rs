//! Pictures that other pictures predict from, possibly while they are still being made.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrayvec::ArrayVec;

use super::grid::SLACK_BYTES;
use super::storage::{Arena, Pages};
use super::{Area, Frame, Grid, Sample, TemporalMotion};
use crate::Format;
use crate::schedule::Progress;

/// Luma rows at the foot of a CTU row that the loop filters finish together with the next row.
const LATE_ROWS: i32 = 4;

/// The most active entries in a reference picture list.
pub const MAX_REFERENCES: usize = 15;

/// A picture that tasks fill CTU by CTU while others read its finished part.
pub struct SharedPicture {
    pub frame: Frame,
    /// `PicOrderCntVal`.
    pub poc: i32,
    /// In luma samples; it may reach outside the picture. Windows of different sizes call for resampling.
    pub scaling_window: Area,
    /// False if `motion` is never written, as for an intra picture. It then counts as having none.
    pub has_motion: bool,
    /// One cell for 8x8 luma samples.
    pub motion: Grid<TemporalMotion>,
    ctu_log2: u32,
    /// Finished CTUs, by row.
    rows: Vec<Progress>,
    failed: AtomicBool,
}

impl SharedPicture {
    /// Prediction works with any `margin`, and is faster for the blocks that stay within it.
    pub fn new(format: Format, margin: usize, ctu_log2: u32) -> Self {
        let (columns, rows) = (format.width.div_ceil(8) as usize, format.height.div_ceil(8) as usize);
        let motion_bytes = Grid::<TemporalMotion>::bytes(columns, rows, 0);
        let mut arena = Arena::new(Frame::bytes(format, margin).into_iter().chain([motion_bytes]), Pages::Huge);
        let frame = Frame::within(&mut arena, format, margin);
        let motion = Grid::within(&mut arena, columns, rows, 0);
        let scaling_window = frame.area();
        let failed = AtomicBool::new(false);
        let mut picture =
            Self { frame, poc: 0, scaling_window, has_motion: false, motion, ctu_log2, rows: Vec::new(), failed };
        picture.restart(ctu_log2);
        picture
    }

    /// Makes a recycled picture unfinished again. The public fields keep their values.
    pub fn restart(&mut self, ctu_log2: u32) {
        self.ctu_log2 = ctu_log2;
        self.frame.reclaim();
        self.motion.reclaim();
        self.rows.clear();
        self.rows.resize_with(self.frame.format.height.div_ceil(1 << ctu_log2) as usize, Progress::default);
        *self.failed.get_mut() = false;
    }

    pub fn ctu_log2(&self) -> u32 {
        self.ctu_log2
    }

    /// Declares the first `columns` CTUs of a row final: their motion, their samples from four luma rows above the
    /// CTU to four above the next one (or to the picture's edge), and the margins beside those.
    pub fn finish(&self, row: usize, columns: u32) {
        self.rows[row].advance(columns);
    }

    pub fn finish_all(&self) {
        self.rows.iter().for_each(|row| row.advance(u32::MAX - 1));
    }

    /// Marks the picture as damaged. Its readers go on waiting until it is finished.
    pub fn fail(&self) {
        self.failed.store(true, Ordering::SeqCst);
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::SeqCst)
    }

    /// The rows that hold a luma area, which may lie outside the picture, and how many CTUs of each it needs.
    fn cover(&self, area: Area) -> (&[Progress], u32) {
        let picture = self.frame.area();
        let row = |y: i32| (y.saturating_add(LATE_ROWS).clamp(0, picture.height - 1) >> self.ctu_log2) as usize;
        // Kernels read past the end of a row, and chroma samples are up to two luma samples wide.
        let slack = (SLACK_BYTES / size_of::<Sample>()) as i32 * 2;
        let column = (area.right() - 1).saturating_add(slack).clamp(0, picture.width - 1) >> self.ctu_log2;
        (&self.rows[row(area.y)..=row(area.y.max(area.bottom() - 1))], column as u32 + 1)
    }

    pub fn is_ready(&self, area: Area) -> bool {
        let (rows, columns) = self.cover(area);
        rows.iter().all(|row| row.has_reached(columns))
    }

    /// Waits for the samples and motion of a luma area, which may lie outside the picture.
    pub async fn ready(&self, area: Area) {
        let (rows, columns) = self.cover(area);
        for row in rows.iter().rev() {
            row.reached(columns).await;
        }
    }

    pub async fn complete(&self) {
        self.ready(self.frame.area()).await;
    }
}

/// An active entry of a reference picture list.
#[derive(Clone)]
pub struct Reference {
    pub picture: Arc<SharedPicture>,
    /// Also set for a picture of another layer.
    pub long_term: bool,
    /// Below 255, and equal for two entries of any slices of a picture exactly when they hold the same picture.
    pub id: u8,
}

/// The active entries of `RefPicList`.
pub type ReferenceLists = [ArrayVec<Reference, MAX_REFERENCES>; 2];

impl AsRef<Frame> for SharedPicture {
    fn as_ref(&self) -> &Frame {
        &self.frame
    }
}
