//! The parser.

use std::ffi::{c_char, c_int};
use std::ptr;

use codec::{AccessUnit, DecoderOptions, Error, Parser};

use crate::boundary::*;
use crate::video::R266Video;

/// Cuts an Annex B stream into access units and describes them, without decoding.
#[derive(Default)]
pub struct R266Parser {
    common: Common,
    /// For its limits.
    options: DecoderOptions,
    /// Made at the first use.
    parser: Option<Parser>,
}

impl Handle for R266Parser {
    fn common(&mut self) -> &mut Common {
        &mut self.common
    }
}

impl R266Parser {
    fn parser(&mut self) -> &mut Parser {
        self.parser.get_or_insert_with(|| Parser::with_limits(self.options.limits))
    }
}

/// The NAL units of one instant.
#[repr(C)]
pub struct R266AccessUnit {
    /// Annex B.
    pub data: *const u8,
    /// Bytes of `data`.
    pub size: usize,
    /// Where it starts among the bytes sent since the start or a flush.
    pub offset: u64,
    /// Null if no slice header could be read; the later fields then mean nothing.
    pub video: *const R266Video,
    /// `general_profile_idc`.
    pub profile: c_int,
    /// Sixteen times the level's major number plus three times its minor one.
    pub level: c_int,
    /// Pictures of a sequence are shown by rising order count.
    pub order_count: i32,
    /// The most pictures that precede one in decoding order and follow it in output order.
    pub reorder_depth: u32,
    /// `R266_KIND_*`.
    pub kind: c_int,
    /// Of its first slice.
    pub qp: c_int,
    /// The high tier, not the main one.
    pub high_tier: bool,
    /// Decoding can start here.
    pub keyframe: bool,
    /// All earlier pictures are shown before this one, and order counts start again.
    pub starts_sequence: bool,
}

/// What an `R266AccessUnit` points into. The caller's pointer is to the first field.
#[repr(C)]
struct Owner {
    public: R266AccessUnit,
    video: Option<Box<R266Video>>,
    data: Vec<u8>,
}

fn export(unit: AccessUnit) -> *mut R266AccessUnit {
    let stream = unit.stream.unwrap_or_default();
    let public = R266AccessUnit {
        data: unit.data.as_ptr(),
        size: unit.data.len(),
        offset: unit.offset,
        video: ptr::null(),
        profile: stream.profile_idc.into(),
        level: stream.level_idc.into(),
        order_count: unit.order_count,
        reorder_depth: stream.reorder_depth,
        kind: unit.kind as c_int,
        qp: unit.qp,
        high_tier: stream.high_tier,
        keyframe: unit.keyframe,
        starts_sequence: unit.starts_sequence,
    };
    let video = unit.stream.map(|stream| Box::new(R266Video::new(stream.format, &stream.metadata)));
    let owner = Box::leak(Box::new(Owner { public, video, data: unit.data }));
    owner.public.video = owner.video.as_deref().map_or(ptr::null(), ptr::from_ref);
    ptr::from_mut(owner).cast()
}

/// Gives a unit from `r266_parser_receive` back, on any thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_access_unit_free(unit: *mut R266AccessUnit) {
    // SAFETY: every `R266AccessUnit` is the first field of a boxed `Owner`.
    unsafe { free(unit.cast::<Owner>()) }
}

/// A parser, ready for data. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn r266_parser_new() -> *mut R266Parser {
    R266Parser::create()
}

/// Frees the parser. Units that it gave out stay valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_parser_free(parser: *mut R266Parser) {
    // SAFETY: the header's rules for pointers.
    unsafe { free(parser) }
}

/// Before any other call, sets the limit "max-nal-bytes" or "max-queued-bytes".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_parser_set(
    parser: Option<&mut R266Parser>,
    name: *const c_char,
    value: *const c_char,
) -> R266Status {
    call(parser, |handle| {
        // SAFETY: the header's rules for pointers.
        let (name, value) = unsafe { (text(name, "the name")?, text(value, "the value")?) };
        match name.replace('_', "-").as_str() {
            _ if handle.parser.is_some() => Err(misuse("the parser is already in use")),
            "max-nal-bytes" | "max-queued-bytes" => handle.options.set(name, value).map(|()| R266_OK),
            _ => Err(Error::InvalidOption(format!("the parser has no option '{name}'"))),
        }
    })
}

/// Copies a piece of the stream, of any size.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_parser_send(parser: Option<&mut R266Parser>, data: *const u8, size: usize) -> R266Status {
    call(parser, |handle| {
        handle.common.check_sending()?;
        // SAFETY: the header's rules for pointers.
        handle.parser().send(unsafe { bytes(data, size, "the data") }?).map(|()| R266_OK)
    })
}

/// Gives the next unit, for `r266_access_unit_free`; or `R266_AGAIN`; or, after a drain, `R266_END`.
/// After `R266_ERROR_STREAM`, `_UNSUPPORTED` or `_LIMIT`, call again to carry on.
#[unsafe(no_mangle)]
pub extern "C" fn r266_parser_receive(
    parser: Option<&mut R266Parser>,
    unit: Option<&mut *mut R266AccessUnit>,
) -> R266Status {
    let target = cleared(unit);
    call(parser, |handle| {
        let target = required(target, "the place for the unit")?;
        let unit = handle.parser().receive()?;
        Ok(handle.common.deliver(unit.map(export), target))
    })
}

/// Says that the data sent so far ends an access unit, so that the last one comes out. After `R266_END`, more may be sent.
#[unsafe(no_mangle)]
pub extern "C" fn r266_parser_drain(parser: Option<&mut R266Parser>) -> R266Status {
    call(parser, |handle| {
        handle.parser().end_access_unit();
        handle.common.draining = true;
        Ok(R266_OK)
    })
}

/// Drops all data, for a seek. Parameter sets stay.
#[unsafe(no_mangle)]
pub extern "C" fn r266_parser_flush(parser: Option<&mut R266Parser>) -> R266Status {
    call(parser, |handle| {
        handle.parser().flush();
        handle.common.draining = false;
        Ok(R266_OK)
    })
}
