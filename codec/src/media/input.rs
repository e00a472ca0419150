//! Pictures on their way into the encoder, as they lie in the caller's memory.

use crate::picture::Frame;
use crate::schedule::Helpers;
use crate::{ChromaFormat, Error, Format, Result, Scan, SeiMessage, Stamp};

/// How the components of an [`InputPicture`] lie in its planes. Samples above 8 bit take two little-endian bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Layout {
    /// A plane for each component, with values in the low bits. Values that are too large are clipped.
    #[default]
    Planar,
    /// Luma, then a plane of Cb and Cr in turn, with values in the high bits: NV12, P010 and their relatives.
    SemiPlanar,
    /// One plane of 8-bit blue, green, red and a byte that is ignored.
    Bgrx,
    /// One plane of 8-bit red, green, blue and a byte that is ignored.
    Rgbx,
    /// One plane of 4:2:2 in the order Y, Cb, Y, Cr, with values in the high bits: YUY2 and Y210.
    Yuyv,
    /// The same in the order Cb, Y, Cr, Y.
    Uyvy,
    /// One plane of 10-bit 4:2:2 in the order of `Uyvy`, with three samples in each 32 bits and rows that are
    /// multiples of 128 bytes.
    V210,
}

impl Layout {
    /// The bytes in a row and the number of rows, for each plane that a picture of `format` has.
    pub fn plane_sizes(self, format: Format) -> impl ExactSizeIterator<Item = (usize, usize)> {
        let components: &[usize] = match self {
            Self::Bgrx | Self::Rgbx | Self::Yuyv | Self::Uyvy | Self::V210 => &[4],
            _ if format.chroma == ChromaFormat::Yuv400 => &[1],
            Self::Planar => &[1, 1, 1],
            Self::SemiPlanar => &[1, 2],
        };
        components.iter().enumerate().map(move |(plane, components)| {
            let (width, height) = format.plane_size(plane);
            let bytes = components * usize::from(format.bit_depth.div_ceil(8));
            match self {
                Self::V210 => (128 * width.div_ceil(48), height),
                Self::Yuyv | Self::Uyvy => (bytes * width.div_ceil(2), height),
                _ => (bytes * width, height),
            }
        })
    }
}

/// One plane of an [`InputPicture`].
#[derive(Clone, Copy, Default)]
pub struct InputPlane<'a> {
    /// From the start of the first row to the end of the last, or further.
    pub bytes: &'a [u8],
    /// Bytes from one row to the next.
    pub stride: usize,
}

/// A picture to encode. The encoder copies the samples before `send` returns.
#[derive(Clone, Copy)]
pub struct InputPicture<'a> {
    format: Format,
    layout: Layout,
    planes: [InputPlane<'a>; 3],
    /// Comes back with the picture's packet.
    pub stamp: Stamp,
    /// Forces a keyframe that no later picture refers past; or with `sweep-on-request`, a sweep.
    pub keyframe: bool,
    /// In place of the stream's. Only [`mixed_scan`](crate::Metadata::mixed_scan) allows more than another field order.
    pub scan: Option<Scan>,
    /// Messages to go with the picture, such as closed captions: up to [`SeiMessage::MOST_IN_A_PICTURE`].
    pub sei: &'a [SeiMessage],
    /// The QP of all its blocks, from 0 to 63, whatever that does to the bitrate or the buffer.
    pub qp: Option<u8>,
    /// What to add to the QP of each [`QP_BLOCK`](Self::QP_BLOCK), row by row; or empty. Rate control allows for them.
    /// They need `crf` or `bitrate`, and are averaged over the areas that share a QP.
    pub qp_offsets: &'a [i8],
    /// For each plane, whether the first row in memory is the lowest of the picture.
    pub bottom_up: [bool; 3],
}

impl<'a> InputPicture<'a> {
    /// The side of the squares that [`qp_offsets`](Self::qp_offsets) are for, in luma samples.
    pub const QP_BLOCK: u32 = 16;

    /// Checks that `planes` hold a picture of this format and layout.
    pub fn new(format: Format, layout: Layout, planes: &[InputPlane<'a>]) -> Result<Self> {
        let refuse = |cause: String| Err(Error::InvalidArgument(cause));
        if format.width == 0 || format.height == 0 || !(8..=16).contains(&format.bit_depth) {
            return refuse(format!("a picture is {}x{} at {} bit", format.width, format.height, format.bit_depth));
        }
        match (layout, format.chroma, format.bit_depth) {
            (Layout::Planar | Layout::SemiPlanar, ..)
            | (Layout::Bgrx | Layout::Rgbx, ChromaFormat::Yuv444, 8)
            | (Layout::Yuyv | Layout::Uyvy, ChromaFormat::Yuv422, _)
            | (Layout::V210, ChromaFormat::Yuv422, 10) => {}
            (Layout::Bgrx | Layout::Rgbx, ..) => return refuse("packed RGB needs an 8-bit 4:4:4 format".into()),
            (Layout::Yuyv | Layout::Uyvy, ..) => return refuse("packed YCbCr needs a 4:2:2 format".into()),
            (Layout::V210, ..) => return refuse("v210 needs a 10-bit 4:2:2 format".into()),
        }
        let sizes = layout.plane_sizes(format);
        if planes.len() != sizes.len() {
            return refuse(format!("the picture has {} planes; expected {}", planes.len(), sizes.len()));
        }
        for (index, (plane, (row, rows))) in planes.iter().zip(sizes).enumerate() {
            if plane.stride < row {
                return refuse(format!("plane {index} has a stride of {} bytes and rows of {row}", plane.stride));
            }
            let needed = plane.stride.saturating_mul(rows - 1).saturating_add(row);
            if plane.bytes.len() < needed {
                return refuse(format!("plane {index} has {} bytes and needs {needed}", plane.bytes.len()));
            }
        }
        let planes = std::array::from_fn(|index| planes.get(index).copied().unwrap_or_default());
        Ok(Self {
            format,
            layout,
            planes,
            stamp: Stamp::default(),
            keyframe: false,
            scan: None,
            sei: &[],
            qp: None,
            qp_offsets: &[],
            bottom_up: [false; 3],
        })
    }

    /// A picture whose planes and rows follow each other without padding, as in a raw file.
    pub fn contiguous(format: Format, layout: Layout, mut bytes: &'a [u8]) -> Result<Self> {
        let planes = layout.plane_sizes(format).map(|(stride, rows)| {
            let (plane, rest) = bytes.split_at(stride.saturating_mul(rows).min(bytes.len()));
            bytes = rest;
            InputPlane { bytes: plane, stride }
        });
        Self::new(format, layout, &planes.collect::<Vec<_>>())
    }

    /// The size and sample layout.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Fills a frame of the same chroma format that is at least as large and as deep.
    /// The last column and row are repeated up to its size, and all edges into its margins.
    pub(crate) fn copy_to(&self, frame: &mut Frame, helpers: &Helpers) {
        const BAND: usize = 64;
        let raise = frame.format.bit_depth - self.format.bit_depth;
        frame.reclaim();
        let planes = &mut frame.planes[..self.format.chroma.planes()];
        let mut views: Vec<_> =
            planes.iter_mut().map(|grid| (grid.margin() as usize, grid.view_mut(grid.addressable()))).collect();
        let mut rows = Vec::new();
        for (component, (margin, view)) in views.iter_mut().enumerate() {
            rows.extend(
                view.rows_mut().enumerate().map(|(y, row)| (component, y.saturating_sub(*margin), *margin, row)),
            );
        }
        helpers.map(rows.chunks_mut(BAND), |band| {
            for (component, y, margin, row) in band {
                let (left, row) = row.split_at_mut(*margin);
                self.fill_row(row, *component, *y, raise);
                left.fill(row[0]);
            }
        });
    }

    #[inline]
    fn fill_row(&self, row: &mut [u16], component: usize, y: usize, raise: u8) {
        let (plane, first, step) = match self.layout {
            Layout::SemiPlanar if component > 0 => (1, component - 1, 2),
            Layout::Planar | Layout::SemiPlanar => (component, 0, 1),
            Layout::Bgrx => (0, [1, 0, 2][component], 4),
            Layout::Rgbx => (0, [1, 2, 0][component], 4),
            Layout::Yuyv => (0, [0, 1, 3][component], [2, 4, 4][component]),
            Layout::Uyvy | Layout::V210 => (0, [1, 0, 2][component], [2, 4, 4][component]),
        };
        let InputPlane { bytes, stride } = self.planes[plane];
        let (width, height) = self.format.plane_size(component);
        let (inside, padding) = row.split_at_mut(width);
        let y = y.min(height - 1);
        let source = &bytes[if self.bottom_up[plane] { height - 1 - y } else { y } * stride..];
        match step {
            _ if self.layout == Layout::V210 => copy_v210_row(inside, source, first, step),
            1 => self.copy_row::<1>(inside, source, 0, raise),
            2 => self.copy_row::<2>(inside, source, first, raise),
            _ => self.copy_row::<4>(inside, source, first, raise),
        }
        padding.fill(inside[width - 1]);
    }

    /// Takes sample `first` of every `STEP`.
    #[inline(always)]
    fn copy_row<const STEP: usize>(&self, row: &mut [u16], source: &[u8], first: usize, raise: u8) {
        let depth = self.format.bit_depth;
        if depth == 8 {
            for (sample, group) in row.iter_mut().zip(source.as_chunks::<STEP>().0) {
                *sample = u16::from(group[first]) << raise;
            }
            return;
        }
        let lower = if self.layout == Layout::Planar { 0 } else { 16 - depth };
        let most = u16::MAX >> (16 - depth);
        for (sample, group) in row.iter_mut().zip(source.as_chunks::<2>().0.as_chunks::<STEP>().0) {
            *sample = (u16::from_le_bytes(group[first]) >> lower).min(most) << raise;
        }
    }
}

/// Takes sample `first` of every `step`. Sixteen bytes hold twelve.
#[inline(always)]
fn copy_v210_row(row: &mut [u16], source: &[u8], first: usize, step: usize) {
    for (samples, block) in row.chunks_mut(12 / step).zip(source.as_chunks::<16>().0) {
        let words = block.as_chunks::<4>().0;
        let all: [u16; 12] = std::array::from_fn(|at| (u32::from_le_bytes(words[at / 3]) >> (at % 3 * 10)) as u16);
        samples.iter_mut().zip(all[first..].iter().step_by(step)).for_each(|(sample, value)| *sample = value & 1023);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn copied(format: Format, layout: Layout, bytes: &[u8], coded: Format) -> [Vec<u16>; 3] {
        let mut frame = Frame::new(coded, 0);
        InputPicture::contiguous(format, layout, bytes).unwrap().copy_to(&mut frame, &Helpers::default());
        frame.planes.each_ref().map(|grid| grid.view(grid.area()).rows().flatten().copied().collect())
    }

    #[test]
    fn layouts_are_unpacked_padded_and_deepened() {
        let pair = Format { width: 2, height: 1, chroma: ChromaFormat::Yuv422, bit_depth: 8 };
        let coded = Format { width: 4, height: 2, bit_depth: 10, ..pair };
        let expected = [vec![4, 8, 8, 8, 4, 8, 8, 8], vec![12; 4], vec![16; 4]];
        assert_eq!(copied(pair, Layout::SemiPlanar, &[1, 2, 3, 4], coded), expected);
        let deep = Format { bit_depth: 10, ..pair };
        assert_eq!(copied(deep, Layout::SemiPlanar, &[0, 1, 0, 2, 0, 3, 0, 4], coded), expected);
        assert_eq!(copied(deep, Layout::Planar, &[1, 0, 0, 4, 3, 0, 4, 0], deep)[0], [1, 1023]);
        let dot = Format { width: 1, chroma: ChromaFormat::Yuv444, ..pair };
        assert_eq!(copied(dot, Layout::Bgrx, &[1, 2, 3, 4], dot), [[2], [1], [3]]);
        assert_eq!(copied(dot, Layout::Rgbx, &[1, 2, 3, 4], dot), [[2], [3], [1]]);
    }

    #[test]
    fn short_planes_and_strides_are_refused() {
        let format = Format { width: 4, height: 2, chroma: ChromaFormat::Yuv400, bit_depth: 8 };
        for (length, stride, fits) in [(9, 5, true), (8, 5, false), (9, 3, false), (9, usize::MAX, false)] {
            let plane = InputPlane { bytes: &[0; 9][..length], stride };
            assert_eq!(InputPicture::new(format, Layout::Planar, &[plane]).is_ok(), fits);
        }
    }
}
