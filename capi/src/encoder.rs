//! The encoder.

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr;

use codec::{
    Configuration, Encoder, EncoderOptions, Format, InputPicture, InputPlane, Layout, NalUnit, Packet, Result,
    SeiMessage,
};

use crate::boundary::*;
use crate::picture::{self, R266_SEI_MOST_MESSAGES, R266Picture, r266_picture_free};
use crate::video::{R266Video, choose, initialise};

/// A plane for each component, with values in the low bits. Values that are too large are clipped.
pub const R266_LAYOUT_PLANAR: c_int = 0;
/// Luma, then a plane of Cb and Cr in turn, with values in the high bits: NV12 and P010.
pub const R266_LAYOUT_SEMI_PLANAR: c_int = 1;
/// One plane of 8-bit blue, green, red and a byte that is ignored, for `R266_CHROMA_444` with `matrix` 0.
pub const R266_LAYOUT_BGRX: c_int = 2;
/// The same with red first.
pub const R266_LAYOUT_RGBX: c_int = 3;
/// One plane of 4:2:2 in the order Y, Cb, Y, Cr, with values in the high bits: YUY2 and Y210.
pub const R266_LAYOUT_YUYV: c_int = 4;
/// The same in the order Cb, Y, Cr, Y.
pub const R266_LAYOUT_UYVY: c_int = 5;
/// One plane of 10-bit 4:2:2 as v210 packs it.
pub const R266_LAYOUT_V210: c_int = 6;

const LAYOUTS: [Layout; 7] =
    [Layout::Planar, Layout::SemiPlanar, Layout::Bgrx, Layout::Rgbx, Layout::Yuyv, Layout::Uyvy, Layout::V210];

/// The side of the squares that QP offsets are for, in luma samples.
pub const R266_QP_BLOCK: u32 = 16;

const _: () = assert!(R266_QP_BLOCK == InputPicture::QP_BLOCK);

/// Start codes, with the parameter sets in every keyframe: for bare files and MPEG-TS.
pub const R266_FRAMING_ANNEX_B: c_int = 0;
/// Lengths of four bytes, with the parameter sets in the headers alone: for MP4 (vvc1) and Matroska.
pub const R266_FRAMING_MP4: c_int = 1;

/// A picture to encode, in the caller's memory. Set it up with `r266_input_init`.
#[repr(C)]
pub struct R266Input {
    /// Of this struct.
    pub size: usize,
    /// As many as the layout has. Samples above 8 bit take two little-endian bytes.
    pub planes: [*const c_void; 3],
    /// Bytes from one row to the next, at least those of a row. Negative if lower rows come earlier in memory.
    pub strides: [isize; 3],
    /// In any unit, or `R266_NO_TIME`.
    pub pts: i64,
    /// Comes back with the picture's packet.
    pub opaque: u64,
    /// `R266_LAYOUT_*`.
    pub layout: c_int,
    /// Not zero to force a keyframe.
    pub keyframe: c_int,
}

/// Describes a planar picture with no planes and no time. `size` is `sizeof *input`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_input_init(input: *mut R266Input, size: usize) -> R266Status {
    let planes = [ptr::null(); 3];
    let layout = R266_LAYOUT_PLANAR;
    let blank = R266Input { size, planes, strides: [0; 3], pts: R266_NO_TIME, opaque: 0, layout, keyframe: 0 };
    // SAFETY: the header's rules for pointers.
    unsafe { initialise(input, size, blank) }
}

/// One coded picture.
#[repr(C)]
pub struct R266Packet {
    /// An access unit.
    pub data: *const u8,
    /// Bytes of `data`.
    pub size: usize,
    /// That of the input.
    pub pts: i64,
    /// In the unit of `pts`. It rises, and is never after `pts`, so it may start below zero.
    pub dts: i64,
    /// That of the input.
    pub opaque: u64,
    /// The picture's place in the input, from zero.
    pub index: u64,
    /// Each plane's sum of squared errors, with the option "psnr".
    pub squared_error: [u64; 3],
    /// What a decoder will show, with the option "reconstruction"; else null. It is freed with the packet.
    pub reconstruction: *const R266Picture,
    /// `R266_KIND_*`.
    pub kind: c_int,
    /// The slice QP.
    pub qp: c_int,
    /// Decoding can start here.
    pub keyframe: bool,
    /// The packet is larger than "vbv-maxrate" and "vbv-bufsize" allow, even at the lowest quality.
    pub buffer_underflow: bool,
    /// No picture needs one of a higher layer. With the option "temporal-layers", any may be dropped from the top.
    pub temporal_layer: c_int,
}

/// What an `R266Packet` points into. The caller's pointer is to the first field.
#[repr(C)]
struct Owner {
    public: R266Packet,
    data: Vec<u8>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: it came from `picture::export`, and the packet alone owns it.
        unsafe { r266_picture_free(self.public.reconstruction.cast_mut()) }
    }
}

fn export(packet: Packet, for_mp4: bool) -> *mut R266Packet {
    let mut data = packet.data;
    if for_mp4 {
        let annex_b = std::mem::take(&mut data);
        let units = NalUnit::in_annex_b(&annex_b).filter(|unit| !unit.is_parameter_set());
        units.for_each(|unit| unit.append_length_prefixed(&mut data));
    }
    let public = R266Packet {
        data: data.as_ptr(),
        size: data.len(),
        pts: packet.stamp.pts.unwrap_or(R266_NO_TIME),
        dts: packet.dts.unwrap_or(R266_NO_TIME),
        opaque: packet.stamp.opaque,
        index: packet.index,
        squared_error: packet.squared_error.unwrap_or_default(),
        reconstruction: packet.reconstruction.map_or(ptr::null_mut(), picture::export).cast_const(),
        kind: packet.kind as c_int,
        qp: packet.qp,
        keyframe: packet.keyframe,
        buffer_underflow: packet.buffer_underflow,
        temporal_layer: packet.temporal_layer.into(),
    };
    Box::into_raw(Box::new(Owner { public, data })).cast()
}

/// Gives a packet from `r266_encoder_receive` back, on any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_packet_free(packet: *mut R266Packet) {
    // SAFETY: every `R266Packet` is the first field of a boxed `Owner`.
    unsafe { free(packet.cast::<Owner>()) }
}

/// What an open encoder will make.
#[repr(C)]
pub struct R266Stream {
    /// Global headers for a container: Annex B, or with `R266_FRAMING_MP4` a `VvcDecoderConfigurationRecord`.
    pub headers: *const u8,
    /// Bytes of `headers`.
    pub headers_size: usize,
    /// What a decoder will show: the input, with the option "depth" and any padding to an even size.
    pub video: *const R266Video,
    /// The most pictures that are sent after one before its packet can be received.
    pub latency: u32,
    /// The pictures by which decoding times lag presentation times.
    pub reorder_depth: u32,
}

/// Turns pictures into an H.266 stream.
#[derive(Default)]
pub struct R266Encoder {
    common: Common,
    options: EncoderOptions,
    open: Option<Open>,
}

struct Open {
    encoder: Encoder,
    input: Format,
    for_mp4: bool,
    next: Attachments,
    /// One item. It is lent to the caller, so it lies outside the handle, which later calls borrow.
    stream: Vec<R266Stream>,
    /// What `stream` points to.
    _lent: (Vec<u8>, Vec<R266Video>),
    statistics: CString,
}

/// What goes with the next picture.
#[derive(Default)]
struct Attachments {
    sei: Vec<SeiMessage>,
    qp: Option<u8>,
    qp_offsets: Vec<i8>,
}

impl Handle for R266Encoder {
    fn common(&mut self) -> &mut Common {
        &mut self.common
    }
}

impl R266Encoder {
    fn opened(&mut self) -> Result<&mut Open> {
        self.open.as_mut().ok_or_else(|| misuse("the encoder is not open"))
    }

    fn check_closed(&self) -> Result<()> {
        if self.open.is_some() { Err(misuse("the encoder is already open")) } else { Ok(()) }
    }

    fn log_warnings(&mut self) -> Result<R266Status> {
        let logger = self.common.logger;
        self.opened()?.encoder.take_warnings().iter().for_each(|warning| logger.log(R266_LOG_WARNING, warning));
        Ok(R266_OK)
    }
}

/// An encoder that is not yet open. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_new() -> *mut R266Encoder {
    R266Encoder::create()
}

/// Stops the encoder's threads and frees it. Packets that it gave out stay valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_encoder_free(encoder: *mut R266Encoder) {
    // SAFETY: the header's rules for pointers.
    unsafe { free(encoder) }
}

/// Sends the encoder's messages to `log`, or nowhere if that is null.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_set_log(
    encoder: Option<&mut R266Encoder>,
    log: R266Log,
    user: *mut c_void,
) -> R266Status {
    call(encoder, |handle| {
        handle.common.logger = Logger(log, user);
        Ok(R266_OK)
    })
}

/// Sets an option that `r266_encoder_option` lists, such as "preset" to "fast". Those that describe the video, such as
/// "fps" and "primaries", override the `R266Video`. Once the encoder is open, only "crf", "qp", "bitrate",
/// "vbv-maxrate", "vbv-bufsize", "qp-min", "qp-max", "keyint" and "fps" can change, from the next picture on. A change
/// that cannot be made is refused here. The bitrate and the buffer may change in any order: a bitrate that is left above
/// "vbv-maxrate" is held to that, with a warning.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_encoder_set(
    encoder: Option<&mut R266Encoder>,
    name: *const c_char,
    value: *const c_char,
) -> R266Status {
    call(encoder, |handle| {
        // SAFETY: the header's rules for pointers.
        let (name, value) = unsafe { (text(name, "the name")?, text(value, "the value")?) };
        match &mut handle.open {
            Some(open) => open.encoder.reconfigure(name, value)?,
            None => handle.options.set(name, value)?,
        }
        Ok(R266_OK)
    })
}

/// Before opening with "pass" 2, takes what `r266_encoder_statistics` gave after the first pass.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_encoder_set_statistics(
    encoder: Option<&mut R266Encoder>,
    statistics: *const c_char,
) -> R266Status {
    call(encoder, |handle| {
        handle.check_closed()?;
        // SAFETY: the header's rules for pointers.
        handle.options.set_statistics(unsafe { text(statistics, "the statistics") }?);
        Ok(R266_OK)
    })
}

/// Checks the options against each other and `video`, and starts the threads. `framing` is an `R266_FRAMING_*`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_encoder_open(
    encoder: Option<&mut R266Encoder>,
    video: *const R266Video,
    framing: c_int,
) -> R266Status {
    call(encoder, |handle| {
        handle.check_closed()?;
        // SAFETY: the header's rules for pointers.
        let video = unsafe { sized(video, "the R266Video") }?;
        let input = video.format()?;
        let metadata = video.metadata()?;
        let for_mp4 = choose(&[false, true], framing, "framing")?;
        let encoder = Encoder::new(input, &metadata, &handle.options)?;
        let headers = if for_mp4 { Configuration::write(encoder.headers(), true)? } else { encoder.headers().into() };
        let video = vec![R266Video::new(encoder.format(), &encoder.metadata())];
        let stream = vec![R266Stream {
            headers: headers.as_ptr(),
            headers_size: headers.len(),
            video: video.as_ptr(),
            latency: encoder.latency(),
            reorder_depth: encoder.reorder_depth(),
        }];
        handle.open = Some(Open {
            encoder,
            input,
            for_mp4,
            next: Attachments::default(),
            _lent: (headers, video),
            stream,
            statistics: CString::default(),
        });
        handle.log_warnings()
    })
}

/// Points `stream` at a description that lasts as long as the open encoder.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_stream(
    encoder: Option<&mut R266Encoder>,
    stream: Option<&mut *const R266Stream>,
) -> R266Status {
    call(encoder, |handle| {
        *required(stream, "the place for the stream")? = handle.opened()?.stream.as_ptr();
        Ok(R266_OK)
    })
}

/// Copies an SEI message for the next picture that is sent. `payload` has no emulation prevention, and up to
/// `R266_SEI_MOST_BYTES` bytes. Types that describe the coded stream, such as timing and hashes, are refused.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_encoder_add_sei(
    encoder: Option<&mut R266Encoder>,
    payload_type: u32,
    payload: *const u8,
    size: usize,
) -> R266Status {
    call(encoder, |handle| {
        let sei = &mut handle.opened()?.next.sei;
        if sei.len() == R266_SEI_MOST_MESSAGES {
            return Err(misuse(format!("a picture takes {R266_SEI_MOST_MESSAGES} SEI messages at most")));
        }
        // SAFETY: the header's rules for pointers.
        sei.push(SeiMessage::new(payload_type, unsafe { bytes(payload, size, "the payload") }?)?);
        Ok(R266_OK)
    })
}

/// Gives all blocks of the next picture this QP, from 0 to 63, whatever that does to the bitrate or the buffer.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_force_qp(encoder: Option<&mut R266Encoder>, qp: c_int) -> R266Status {
    call(encoder, |handle| {
        let valid = u8::try_from(qp).ok().filter(|&qp| qp < 64);
        handle.opened()?.next.qp = Some(valid.ok_or_else(|| misuse(format!("the QP is {qp}; expected 0 to 63")))?);
        Ok(R266_OK)
    })
}

/// Copies what to add to the QP of each `R266_QP_BLOCK` of the next picture, row by row; partial blocks count. Rate
/// control allows for the offsets. They need "crf" or "bitrate", and `r266_encoder_send` checks their `count`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_encoder_set_qp_offsets(
    encoder: Option<&mut R266Encoder>,
    offsets: *const i8,
    count: usize,
) -> R266Status {
    call(encoder, |handle| {
        // SAFETY: the header's rules for pointers.
        let offsets = unsafe { bytes(offsets.cast(), count, "the map of offsets") }?;
        handle.opened()?.next.qp_offsets = offsets.iter().map(|&offset| offset as i8).collect();
        Ok(R266_OK)
    })
}

/// Says that the receiver lacks the picture whose packet had this `index`. With the option "loss-recovery", the next
/// picture is coded from one that the receiver still has. Otherwise it is a keyframe, or with "intra-refresh" a sweep.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_invalidate_reference(encoder: Option<&mut R266Encoder>, index: u64) -> R266Status {
    call(encoder, |handle| handle.opened()?.encoder.invalidate_reference(index).map(|()| R266_OK))
}

/// Copies the next picture, which has the format given at opening. It waits while the threads are behind.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_encoder_send(encoder: Option<&mut R266Encoder>, input: *const R266Input) -> R266Status {
    call(encoder, |handle| {
        handle.common.check_sending()?;
        let open = handle.opened()?;
        // SAFETY: the header's rules for pointers.
        let input = unsafe { sized(input, "the R266Input") }?;
        let layout = choose(&LAYOUTS, input.layout, "layout")?;
        let mut planes = Vec::new();
        let mut bottom_up = [false; 3];
        for (index, size) in layout.plane_sizes(open.input).enumerate() {
            let rows = Rows::new(input.planes[index], input.strides[index], size, "a plane")?;
            // SAFETY: the caller's plane has these rows at this stride.
            let bytes = unsafe { bytes(rows.lowest, rows.span, "a plane") }?;
            planes.push(InputPlane { bytes, stride: rows.stride });
            bottom_up[index] = rows.is_bottom_up;
        }
        let mut picture = InputPicture::new(open.input, layout, &planes)?;
        picture.bottom_up = bottom_up;
        (picture.stamp, picture.keyframe) = (stamp(input.pts, input.opaque), input.keyframe != 0);
        let attached = std::mem::take(&mut open.next);
        picture.sei = &attached.sei;
        (picture.qp, picture.qp_offsets) = (attached.qp, &attached.qp_offsets);
        open.encoder.send(&picture)?;
        handle.log_warnings()
    })
}

/// Gives the next packet in coding order, for `r266_packet_free`; or `R266_AGAIN`; or, after a drain, `R266_END`.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_receive(
    encoder: Option<&mut R266Encoder>,
    packet: Option<&mut *mut R266Packet>,
) -> R266Status {
    let target = cleared(packet);
    call(encoder, |handle| {
        let target = required(target, "the place for the packet")?;
        let open = handle.opened()?;
        let packet = open.encoder.receive()?.map(|packet| export(packet, open.for_mp4));
        handle.log_warnings()?;
        Ok(handle.common.deliver(packet, target))
    })
}

/// Ends the input, so that all packets come out. After `R266_END`, more pictures may be sent; the first is a keyframe.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_drain(encoder: Option<&mut R266Encoder>) -> R266Status {
    call(encoder, |handle| {
        handle.opened()?.encoder.drain();
        handle.common.draining = true;
        handle.log_warnings()
    })
}

/// After the `R266_END` of "pass" 1, points `statistics` at text that lasts until this is called again or the encoder
/// is freed.
#[unsafe(no_mangle)]
pub extern "C" fn r266_encoder_statistics(
    encoder: Option<&mut R266Encoder>,
    statistics: Option<&mut *const c_char>,
) -> R266Status {
    call(encoder, |handle| {
        let target = required(statistics, "the place for the statistics")?;
        let open = handle.opened()?;
        open.statistics =
            c_string(&open.encoder.statistics().ok_or_else(|| misuse("only a first pass has statistics"))?);
        *target = open.statistics.as_ptr();
        Ok(R266_OK)
    })
}
