//! Takes pictures out of buffers.

use gst::glib::translate::{IntoGlibPtr, ToGlibPtr, from_glib_full};
use gst_video::prelude::*;
use gst_video::video_codec_state::Readable;
use gst_video::{VideoCodecFrame, VideoCodecFrameFlags, VideoCodecState, VideoFormat, VideoFrameRef};
use r266::{Format, InputPicture, InputPlane, Metadata, Scan, SeiMessage, Stamp};

use super::regions;
use super::session::Session;
use crate::raw::{self, RawFormat};

pub struct Input {
    pub codec_state: VideoCodecState<'static, Readable>,
    raw: RawFormat,
    pub format: Format,
    pub metadata: Metadata,
}

impl Input {
    pub fn new(codec_state: &VideoCodecState<'static, Readable>) -> Option<Self> {
        let info = codec_state.info();
        let raw = RawFormat::encoder_inputs().find(|raw| raw.video == info.format())?;
        let format =
            Format { width: info.width(), height: info.height(), chroma: raw.chroma, bit_depth: raw.bit_depth };
        Some(Self { codec_state: codec_state.clone(), raw, format, metadata: raw::metadata(info, codec_state.caps()?) })
    }

    /// Gives the reason if a meta had to be left out.
    pub fn send(
        &self,
        session: &mut Session,
        frame: &mut VideoCodecFrame,
        roi_delta_qp: i32,
    ) -> Result<Option<String>, Box<dyn std::error::Error>> {
        let buffer = frame.input_buffer().ok_or("a frame has no buffer")?;
        let video = VideoFrameRef::from_buffer_ref_readable(buffer, self.codec_state.info())?;
        let mut planes = Vec::new();
        for (index, &stride) in (0..video.n_planes()).zip(video.plane_stride()) {
            let stride = stride.try_into().map_err(|_| "rows that run from bottom to top are not supported")?;
            planes.push(InputPlane { bytes: video.plane_data(index)?, stride });
        }
        let unpacked;
        match self.raw.video {
            VideoFormat::Yv12 => planes.swap(1, 2),
            VideoFormat::Gray10Le32 => {
                unpacked = raw::unpack_gray10(planes[0].bytes, planes[0].stride, self.format.plane_size(0));
                planes[0] = InputPlane { bytes: &unpacked, stride: 2 * self.format.width as usize };
            }
            _ => {}
        }
        let mut picture = InputPicture::new(self.format, self.raw.layout, &planes)?;
        picture.stamp =
            Stamp { pts: frame.pts().map(|pts| pts.nseconds() as i64), opaque: frame.system_frame_number().into() };
        picture.keyframe = frame.flags().contains(VideoCodecFrameFlags::FORCE_KEYFRAME);
        picture.scan = self.scan(&video);
        let mut sei = Vec::new();
        let mut left_out = None;
        for message in crate::sei::messages(buffer) {
            match message {
                Ok(message) if sei.len() < SeiMessage::MOST_IN_A_PICTURE => sei.push(message),
                Ok(_) => left_out = Some("a picture has too many".into()),
                Err(error) => left_out = Some(error.to_string()),
            }
        }
        picture.sei = &sei;
        let offsets = regions::qp_offsets(buffer, self.format, roi_delta_qp);
        if session.takes_qp_offsets() {
            picture.qp_offsets = &offsets;
        } else if !offsets.is_empty() {
            left_out = Some("regions of interest need a quality or a bitrate, not a fixed QP".into());
        }
        session.encoder.send(&picture)?;
        let notes = buffer.copy_region(gst::BUFFER_COPY_METADATA, ..)?;
        drop(video);
        replace_buffer(frame, notes);
        Ok(left_out)
    }

    /// What a buffer's flags say, where the caps leave it to them.
    fn scan(&self, video: &VideoFrameRef<&gst::BufferRef>) -> Option<Scan> {
        let order = if video.is_tff() { Scan::TopFieldFirst } else { Scan::BottomFieldFirst };
        match self.metadata {
            Metadata { mixed_scan: true, .. } => Some(if video.is_interlaced() { order } else { Scan::Progressive }),
            Metadata { scan: Scan::Progressive, .. } => None,
            _ => (video.info().field_order() == gst_video::VideoFieldOrder::Unknown).then_some(order),
        }
    }
}

/// The base class keeps a frame's buffer until its packet is out, for the metas, and would drain a camera's pool.
fn replace_buffer(frame: &mut VideoCodecFrame, notes: gst::Buffer) {
    let frame: *mut gst_video::ffi::GstVideoCodecFrame = frame.to_glib_none().0;
    // SAFETY: a `VideoCodecFrame` holds the stream lock, nothing borrows its buffer, and the field owns one reference.
    let _: gst::Buffer =
        unsafe { from_glib_full(std::ptr::replace(&raw mut (*frame).input_buffer, notes.into_glib_ptr())) };
}
