//! Turns regions of interest into QP offsets.

use gst_video::VideoRegionOfInterestMeta;
use r266::{Format, InputPicture};

const HIGHEST_QP: i32 = 63;

/// One for each [`InputPicture::QP_BLOCK`], or none if no region changes any.
///
/// A region has the `delta-qp` of the first of its parameters that has one, such as `roi/va`, or else `usual_delta`. It
/// counts in every block that it touches, and the first one wins where they overlap, as in FFmpeg.
pub fn qp_offsets(buffer: &gst::BufferRef, format: Format, usual_delta: i32) -> Vec<i8> {
    let side = InputPicture::QP_BLOCK;
    let [columns, rows] = [format.width, format.height].map(|samples| samples.div_ceil(side) as usize);
    let blocks = |start: u32, length: u32, count: usize| {
        let end = if length == 0 { 0 } else { start.saturating_add(length).div_ceil(side) };
        (start / side) as usize..count.min(end as usize)
    };
    let mut offsets = Vec::new();
    for region in buffer.iter_meta::<VideoRegionOfInterestMeta>() {
        let delta = region.params().find_map(|fields| fields.get::<i32>("delta-qp").ok()).unwrap_or(usual_delta);
        let (x, y, width, height) = region.rect();
        offsets.resize(columns * rows, None);
        for row in blocks(y, height, rows) {
            for column in blocks(x, width, columns) {
                offsets[row * columns + column].get_or_insert(delta.clamp(-HIGHEST_QP, HIGHEST_QP) as i8);
            }
        }
    }
    let offsets: Vec<i8> = offsets.into_iter().map(Option::unwrap_or_default).collect();
    if offsets.iter().any(|&offset| offset != 0) { offsets } else { Vec::new() }
}
