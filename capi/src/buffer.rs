//! Pictures in the caller's buffers.

use std::ffi::{c_int, c_void};
use std::ptr;

use codec::{Format, Layout, Picture, Plane, Result};

use crate::boundary::{Rows, misuse};
use crate::encoder::R266_LAYOUT_PLANAR;
use crate::video::{R266Video, choose};

/// Memory of the caller's that takes a decoded picture. It must stay valid until the receive call returns.
#[repr(C)]
pub struct R266Buffer {
    /// As many as the layout has. They must not overlap.
    pub planes: [*mut c_void; 3],
    /// Bytes from one row to the next, at least those of a row. Negative if lower rows come earlier in memory.
    pub strides: [isize; 3],
    /// For the caller, to know the buffer again.
    pub user: *mut c_void,
    /// `R266_LAYOUT_PLANAR`, as it comes, or `R266_LAYOUT_SEMI_PLANAR`.
    pub layout: c_int,
    /// The video's, as it comes, or another from 8 to 16, to which samples are shifted with rounding. At 8 a sample
    /// takes one byte, and above two, in the processor's order.
    pub bit_depth: c_int,
}

/// Fills in `buffer` for a picture of `video`, or returns false to have the picture dropped with an error. It runs
/// inside `r266_decoder_receive`, and must not use the decoder.
pub type R266GetBuffer =
    Option<unsafe extern "C" fn(user: *mut c_void, video: *const R266Video, buffer: *mut R266Buffer) -> bool>;

/// The caller's source of buffers.
#[derive(Clone, Copy)]
pub(crate) struct Buffers {
    get: unsafe extern "C" fn(*mut c_void, *const R266Video, *mut R266Buffer) -> bool,
    user: *mut c_void,
}

impl Buffers {
    pub fn new(get: R266GetBuffer, user: *mut c_void) -> Option<Self> {
        get.map(|get| Self { get, user })
    }

    /// Gets a buffer, and writes the picture into it.
    pub fn fill(self, picture: &Picture) -> Result<R266Buffer> {
        let video = R266Video::new(picture.format(), &picture.metadata);
        let mut buffer = R266Buffer {
            planes: [ptr::null_mut(); 3],
            strides: [0; 3],
            user: ptr::null_mut(),
            layout: R266_LAYOUT_PLANAR,
            bit_depth: video.bit_depth,
        };
        // SAFETY: the caller gave this function and its argument together.
        if !unsafe { (self.get)(self.user, &video, &mut buffer) } {
            return Err(misuse("the caller gave no buffer for a picture"));
        }
        let layout = choose(&[Layout::Planar, Layout::SemiPlanar], buffer.layout, "the buffer's layout")?;
        let bit_depth = u8::try_from(buffer.bit_depth).ok().filter(|depth| (8..=16).contains(depth));
        let bit_depth = bit_depth.ok_or_else(|| misuse(format!("the buffer's bit_depth is {}", buffer.bit_depth)))?;
        let depths = Depths { from: picture.format().bit_depth, to: bit_depth, in_high_bits: layout != Layout::Planar };
        let planes: Vec<_> = picture.planes().collect();
        for (index, size) in layout.plane_sizes(Format { bit_depth, ..picture.format() }).enumerate() {
            let rows = Rows::new(buffer.planes[index], buffer.strides[index], size, "a plane of the buffer")?;
            // SAFETY: the caller's rows are this long. They are only written.
            let rows = unsafe { rows.for_writing() };
            match (layout, index) {
                (Layout::SemiPlanar, 1) => depths.write(rows, [planes[1], planes[2]]),
                _ => depths.write(rows, [planes[index]]),
            }
        }
        Ok(buffer)
    }
}

/// How samples change on their way into a buffer.
#[derive(Clone, Copy)]
pub(crate) struct Depths {
    pub from: u8,
    pub to: u8,
    pub in_high_bits: bool,
}

impl Depths {
    /// Fills `rows` with the samples of these planes in turn.
    pub fn write<'a, const PLANES: usize>(self, rows: impl Iterator<Item = &'a mut [u8]>, planes: [Plane<'_>; PLANES]) {
        let dropped = self.from.saturating_sub(self.to);
        let added = self.to.saturating_sub(self.from) + if self.in_high_bits && self.to > 8 { 16 - self.to } else { 0 };
        let half = 1 << dropped >> 1;
        let most = u16::MAX >> (16 - self.from);
        let convert = |sample: u16| sample.saturating_add(half).min(most) >> dropped << added;
        for (y, row) in rows.enumerate() {
            for (place, plane) in planes.iter().enumerate() {
                let samples = plane.samples[y * plane.stride..][..plane.width].iter().map(|&sample| convert(sample));
                if self.to == 8 {
                    let groups = row.as_chunks_mut::<PLANES>().0;
                    groups.iter_mut().zip(samples).for_each(|(group, sample)| group[place] = sample as u8);
                } else {
                    let groups = row.as_chunks_mut().0.as_chunks_mut::<PLANES>().0;
                    groups.iter_mut().zip(samples).for_each(|(group, sample)| group[place] = sample.to_ne_bytes());
                }
            }
        }
    }
}
