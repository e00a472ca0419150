//! Decoded pictures.

use std::fmt;
use std::sync::{Arc, Mutex};

use crate::picture::{Area, Frame};
use crate::schedule::lock;
use crate::{Block, Format, Metadata, PictureKind, SeiMessage, Stamp};

/// A decoded picture, cropped. Its samples are the decoder's own, not a copy, and stay valid while it lives.
#[derive(Clone)]
pub struct Picture {
    pub(crate) frame: Arc<dyn AsRef<Frame> + Send + Sync>,
    window: Area,
    pub(crate) blocks: Option<Arc<Mutex<Vec<Block>>>>,
    pub(crate) sei: Arc<[SeiMessage]>,
    /// What the stream says about the picture.
    pub metadata: Metadata,
    /// That of the data in which the picture began.
    pub stamp: Stamp,
    /// With [`Scan::SeparateFields`](crate::Scan), the picture is the field of odd rows.
    pub bottom_field: bool,
    /// Decoding can start at this picture.
    pub keyframe: bool,
    /// How the picture was coded.
    pub kind: PictureKind,
    /// The picture, or one that it refers to, was lost in part or failed its hash.
    pub damaged: bool,
}

impl AsRef<Frame> for Frame {
    fn as_ref(&self) -> &Frame {
        self
    }
}

impl Picture {
    /// The luma area `window` of a frame that nobody writes while the picture lives.
    pub(crate) fn new(frame: Arc<dyn AsRef<Frame> + Send + Sync>, window: Area, metadata: Metadata) -> Self {
        Self {
            frame,
            window,
            blocks: None,
            sei: Arc::default(),
            metadata,
            stamp: Stamp::default(),
            bottom_field: false,
            keyframe: false,
            kind: PictureKind::I,
            damaged: false,
        }
    }

    /// The size after cropping, and the sample layout.
    pub fn format(&self) -> Format {
        Format { width: self.window.width as u32, height: self.window.height as u32, ..(*self.frame).as_ref().format }
    }

    /// Y, Cb and Cr, or G, B and R; luma alone in 4:0:0.
    pub fn planes(&self) -> impl ExactSizeIterator<Item = Plane<'_>> {
        let frame = (*self.frame).as_ref();
        let format = self.format();
        (0..format.chroma.planes()).map(move |plane| {
            let (width, height) = format.plane_size(plane);
            let corner = self.window.in_plane(format.chroma, plane);
            let view = frame.planes[plane].view(Area::new(corner.x, corner.y, width as i32, height as i32));
            Plane { samples: view.span(), stride: view.stride(), width, height }
        })
    }

    /// The messages that came before it in the stream, such as closed captions.
    pub fn sei(&self) -> &[SeiMessage] {
        &self.sei
    }

    /// Its coding units with luma, by their top row and then from left to right.
    /// Empty without [`DecoderOptions::blocks`](crate::DecoderOptions::blocks); lost parts have none.
    pub fn blocks(&self) -> Vec<Block> {
        let Some(coded) = &self.blocks else { return Vec::new() };
        let mut blocks: Vec<_> = lock(coded).iter().filter_map(|block| block.cropped(self.window)).collect();
        blocks.sort_unstable_by_key(|block| (block.y, block.x));
        blocks
    }

    /// Appends the planes without padding: a byte a sample at 8 bit, two little-endian bytes above.
    pub fn append_raw(&self, bytes: &mut Vec<u8>) {
        let narrow = self.format().bit_depth == 8;
        for row in self.planes().flat_map(Plane::rows) {
            if narrow {
                bytes.extend(row.iter().map(|&sample| sample as u8));
            } else {
                bytes.extend(row.iter().flat_map(|sample| sample.to_le_bytes()));
            }
        }
    }
}

impl fmt::Debug for Picture {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Picture")
            .field("format", &self.format())
            .field("stamp", &self.stamp)
            .finish_non_exhaustive()
    }
}

/// One plane of a [`Picture`]. Samples of every depth lie in the low bits of 16.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Plane<'a> {
    /// From the first sample of the first row to the last sample of the last.
    pub samples: &'a [u16],
    /// Samples from one row to the next.
    pub stride: usize,
    /// Samples in a row.
    pub width: usize,
    /// Rows.
    pub height: usize,
}

impl<'a> Plane<'a> {
    /// The rows from top to bottom.
    pub fn rows(self) -> impl ExactSizeIterator<Item = &'a [u16]> {
        (0..self.height).map(move |y| &self.samples[y * self.stride..][..self.width])
    }
}
