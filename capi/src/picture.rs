//! Decoded pictures.

use std::ffi::{c_int, c_void};
use std::ptr;

use codec::{Picture, SeiMessage};

use crate::boundary::{R266_END, R266_NO_TIME, R266_OK, R266Status, Rows, free, guard, misuse, required};
use crate::buffer::{Depths, R266Buffer};
use crate::video::R266Video;

/// Refers to no other picture.
pub const R266_KIND_I: c_int = 0;
/// A block refers to at most one picture.
pub const R266_KIND_P: c_int = 1;
/// A block may refer to two pictures.
pub const R266_KIND_B: c_int = 2;

/// The SEI payload type of ITU-T T.35 messages, such as A/53 closed captions and HDR10+.
pub const R266_SEI_T35: u32 = 4;
/// That of unregistered user data, which starts with a UUID of 16 bytes.
pub const R266_SEI_UNREGISTERED: u32 = 5;
/// The most bytes in an SEI payload.
pub const R266_SEI_MOST_BYTES: usize = 65536;
/// The most SEI messages of a picture. The decoder leaves out further ones, and larger ones.
pub const R266_SEI_MOST_MESSAGES: usize = 64;

const _: () =
    assert!(R266_SEI_MOST_BYTES == SeiMessage::MOST_BYTES && R266_SEI_MOST_MESSAGES == SeiMessage::MOST_IN_A_PICTURE);

/// A decoded picture, cropped. The samples are the decoder's own, not a copy: do not write to them.
#[repr(C)]
pub struct R266Picture {
    /// Its format, and what the stream says about it.
    pub video: *const R266Video,
    /// Y, Cb and Cr, or G, B and R; null for a plane that it lacks. Samples of every depth take 16 bits.
    pub planes: [*const u16; 3],
    /// Bytes from one row to the next.
    pub strides: [isize; 3],
    /// As sent with the data in which the picture began.
    pub pts: i64,
    /// Likewise.
    pub opaque: u64,
    /// `R266_KIND_*`.
    pub kind: c_int,
    /// Decoding can start at this picture.
    pub keyframe: bool,
    /// The picture, or one that it refers to, was lost in part or failed its hash.
    pub damaged: bool,
    /// With `R266_SCAN_FIELDS`: this is the field of odd rows.
    pub bottom_field: bool,
    /// With `r266_decoder_set_buffers`, where the samples are; `planes` are then null. Otherwise null.
    pub buffer: *const R266Buffer,
}

/// What an `R266Picture` points into. The caller's pointer is to the first field.
#[repr(C)]
struct Owner {
    public: R266Picture,
    video: Box<R266Video>,
    sei: Vec<SeiMessage>,
    /// The samples are in one of these.
    picture: Option<Picture>,
    buffer: Option<Box<R266Buffer>>,
}

pub(crate) fn export(picture: Picture) -> *mut R266Picture {
    export_in(picture, None)
}

/// With a `buffer` that holds its samples, the picture goes back to the decoder at once.
pub(crate) fn export_in(picture: Picture, buffer: Option<R266Buffer>) -> *mut R266Picture {
    let mut planes = [ptr::null(); 3];
    let mut strides = [0; 3];
    for (index, plane) in picture.planes().enumerate().filter(|_| buffer.is_none()) {
        (planes[index], strides[index]) = (plane.samples.as_ptr(), 2 * plane.stride as isize);
    }
    let public = R266Picture {
        video: ptr::null(),
        planes,
        strides,
        pts: picture.stamp.pts.unwrap_or(R266_NO_TIME),
        opaque: picture.stamp.opaque,
        kind: picture.kind as c_int,
        keyframe: picture.keyframe,
        damaged: picture.damaged,
        bottom_field: picture.bottom_field,
        buffer: ptr::null(),
    };
    let video = Box::new(R266Video::new(picture.format(), &picture.metadata));
    let sei = picture.sei().into();
    let picture = buffer.is_none().then_some(picture);
    let owner = Box::leak(Box::new(Owner { public, video, sei, picture, buffer: buffer.map(Box::new) }));
    owner.public.buffer = owner.buffer.as_deref().map_or(ptr::null(), ptr::from_ref);
    owner.public.video = &*owner.video;
    ptr::from_mut(owner).cast()
}

/// Copies plane 0, 1 or 2 into rows `stride` bytes apart, which may be negative: a byte a sample at 8 bit, and two
/// above.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_picture_copy_plane(
    picture: *const R266Picture,
    plane: c_int,
    target: *mut c_void,
    stride: isize,
) -> R266Status {
    guard(|| {
        // SAFETY: every `R266Picture` is the first field of an `Owner`.
        let picture = &required(unsafe { picture.cast::<Owner>().as_ref() }, "the picture")?.picture;
        let picture = picture.as_ref().ok_or_else(|| misuse("the picture's samples are in the caller's buffer"))?;
        let source =
            picture.planes().nth(plane as usize).ok_or_else(|| misuse(format!("there is no plane {plane}")))?;
        let depth = picture.format().bit_depth;
        let size = (source.width * usize::from(depth.div_ceil(8)), source.height);
        let rows = Rows::new(target, stride, size, "the target")?;
        let depths = Depths { from: depth, to: depth, in_high_bits: false };
        // SAFETY: the caller's rows are this long. They are only written.
        depths.write(unsafe { rows.for_writing() }, [source]);
        Ok(R266_OK)
    })
}

/// Gives the SEI message with this `index` among those that came before the picture, or `R266_END` past the last.
/// The payload lasts as long as the picture. What `R266Video` has, timing and hashes are not among them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_picture_sei(
    picture: *const R266Picture,
    index: usize,
    payload_type: Option<&mut u32>,
    payload: Option<&mut *const u8>,
    size: Option<&mut usize>,
) -> R266Status {
    guard(|| {
        // SAFETY: every `R266Picture` is the first field of an `Owner`.
        let sei = &required(unsafe { picture.cast::<Owner>().as_ref() }, "the picture")?.sei;
        let ((payload_type, payload), size) = required(payload_type.zip(payload).zip(size), "a place for the message")?;
        let Some(message) = sei.get(index) else { return Ok(R266_END) };
        (*payload_type, *payload, *size) =
            (message.payload_type(), message.payload().as_ptr(), message.payload().len());
        Ok(R266_OK)
    })
}

/// Gives a picture from `r266_decoder_receive` back, on any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_picture_free(picture: *mut R266Picture) {
    // SAFETY: every `R266Picture` is the first field of a boxed `Owner`.
    unsafe { free(picture.cast::<Owner>()) }
}
