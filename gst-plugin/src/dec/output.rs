//! Puts decoded pictures into buffers.

use gst_video::prelude::*;
use gst_video::{VideoFormat, VideoFrameFlags, VideoFrameRef, VideoMeta};
use r266::{ChromaFormat, Layout, Picture, Plane};

use crate::raw::RawFormat;

/// The formats that hold a picture without loss, the best first.
pub fn formats(picture: &Picture) -> Vec<RawFormat> {
    let format = picture.format();
    let rgb = picture.metadata.colour.is_rgb() && format.chroma == ChromaFormat::Yuv444;
    let fits =
        |raw: &RawFormat| raw.chroma == format.chroma && raw.bit_depth >= format.bit_depth && raw.is_rgb() == rgb;
    RawFormat::decoder_outputs().filter(fits).collect()
}

/// Whether the decoder's own planes are in this format.
pub fn can_share(picture: &Picture, raw: RawFormat) -> bool {
    let plain = raw.layout == Layout::Planar && raw.video != VideoFormat::Gray10Le32;
    plain && raw.bit_depth > 8 && raw.bit_depth == picture.format().bit_depth && cfg!(target_endian = "little")
}

/// Keeps a picture alive for as long as a buffer shows one of its planes.
struct SharedPlane(Picture, usize);

impl AsRef<[u8]> for SharedPlane {
    fn as_ref(&self) -> &[u8] {
        self.0.planes().nth(self.1).map_or(&[], |plane| bytemuck::cast_slice(plane.samples))
    }
}

/// A read-only buffer of the decoder's own planes.
pub fn share(picture: &Picture, raw: RawFormat, flags: VideoFrameFlags) -> Result<gst::Buffer, gst::glib::BoolError> {
    let mut buffer = gst::Buffer::new();
    let contents = buffer.make_mut();
    let mut offsets = Vec::new();
    let mut strides = Vec::new();
    for (index, plane) in picture.planes().enumerate() {
        offsets.push(contents.size());
        strides.push(2 * plane.stride as i32);
        contents.append_memory(gst::Memory::from_slice(SharedPlane(picture.clone(), index)));
    }
    let format = picture.format();
    VideoMeta::add_full(contents, flags, raw.video, format.width, format.height, &offsets, &strides)?;
    Ok(buffer)
}

pub fn copy(
    picture: &Picture,
    raw: RawFormat,
    frame: &mut VideoFrameRef<&mut gst::BufferRef>,
) -> Result<(), gst::glib::BoolError> {
    let container = if raw.layout == Layout::SemiPlanar && raw.bit_depth > 8 { 16 } else { raw.bit_depth };
    let raise = container - picture.format().bit_depth;
    for (component, plane) in picture.planes().enumerate() {
        let interleaved = raw.layout == Layout::SemiPlanar && component > 0;
        let index = if interleaved { 1 } else { component };
        let stride = frame.plane_stride()[index] as usize;
        let bytes = frame.plane_data_mut(index as u32)?;
        let narrow = |sample: u16| [sample as u8];
        let wide = |sample: u16| (sample << raise).to_le_bytes();
        match (raw.bit_depth, interleaved) {
            _ if raw.video == VideoFormat::Gray10Le32 => pack_gray10(plane, bytes, stride, raise),
            (8, false) => copy_plane::<1, 1>(plane, bytes, stride, 0, narrow),
            (8, true) => copy_plane::<1, 2>(plane, bytes, stride, component - 1, narrow),
            (_, false) => copy_plane::<2, 1>(plane, bytes, stride, 0, wide),
            (_, true) => copy_plane::<2, 2>(plane, bytes, stride, component - 1, wide),
        }
    }
    Ok(())
}

/// Fills place `first` of every `STEP` places of `SIZE` bytes.
fn copy_plane<const SIZE: usize, const STEP: usize>(
    plane: Plane,
    bytes: &mut [u8],
    stride: usize,
    first: usize,
    convert: impl Fn(u16) -> [u8; SIZE],
) {
    for (row, target) in plane.rows().zip(bytes.chunks_mut(stride)) {
        for (&sample, group) in row.iter().zip(target.as_chunks_mut::<SIZE>().0.as_chunks_mut::<STEP>().0) {
            group[first] = convert(sample);
        }
    }
}

fn pack_gray10(plane: Plane, bytes: &mut [u8], stride: usize, raise: u8) {
    for (row, target) in plane.rows().zip(bytes.chunks_mut(stride)) {
        for (samples, word) in row.chunks(3).zip(target.as_chunks_mut().0) {
            *word = samples.iter().rfold(0, |word, &sample| word << 10 | u32::from(sample << raise)).to_le_bytes();
        }
    }
}
