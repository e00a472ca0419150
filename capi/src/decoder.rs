//! The decoder.

use std::ffi::{c_char, c_void};

use codec::{Configuration, Decoder, DecoderOptions, Framing, Result, Stamp};

use crate::boundary::*;
use crate::buffer::{Buffers, R266GetBuffer};
use crate::picture::{self, R266Picture};

/// Turns an H.266 stream into pictures.
#[derive(Default)]
pub struct R266Decoder {
    common: Common,
    options: DecoderOptions,
    framing: Framing,
    /// Global headers that may still be queued, where a flush would drop them.
    unread_headers: Vec<u8>,
    decoder: Option<Decoder>,
    buffers: Option<Buffers>,
}

impl Handle for R266Decoder {
    fn common(&mut self) -> &mut Common {
        &mut self.common
    }
}

impl R266Decoder {
    fn opened(&mut self) -> Result<&mut Decoder> {
        self.decoder.as_mut().ok_or_else(|| misuse("the decoder is not open"))
    }

    fn check_closed(&self) -> Result<()> {
        if self.decoder.is_some() { Err(misuse("the decoder is already open")) } else { Ok(()) }
    }
}

/// A decoder that is not yet open. Never null.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_new() -> *mut R266Decoder {
    R266Decoder::create()
}

/// Stops the decoder's threads and frees it. Pictures that it gave out stay valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_decoder_free(decoder: *mut R266Decoder) {
    // SAFETY: the header's rules for pointers.
    unsafe { free(decoder) }
}

/// Sends the decoder's messages to `log`, or nowhere if that is null.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_set_log(
    decoder: Option<&mut R266Decoder>,
    log: R266Log,
    user: *mut c_void,
) -> R266Status {
    call(decoder, |handle| {
        handle.common.logger = Logger(log, user);
        Ok(R266_OK)
    })
}

/// Before opening, sets an option that `r266_decoder_option` lists.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_decoder_set(
    decoder: Option<&mut R266Decoder>,
    name: *const c_char,
    value: *const c_char,
) -> R266Status {
    call(decoder, |handle| {
        handle.check_closed()?;
        // SAFETY: the header's rules for pointers.
        unsafe { handle.options.set(text(name, "the name")?, text(value, "the value")?) }.map(|()| R266_OK)
    })
}

/// Has each picture written into a buffer from `get_buffer`, such as a texture or a frame of the caller's pool; or,
/// if that is null, no longer. The decoder keeps its reference pictures to itself, so this costs one copy.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_set_buffers(
    decoder: Option<&mut R266Decoder>,
    get_buffer: R266GetBuffer,
    user: *mut c_void,
) -> R266Status {
    call(decoder, |handle| {
        handle.buffers = Buffers::new(get_buffer, user);
        Ok(R266_OK)
    })
}

/// Starts the threads.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_open(decoder: Option<&mut R266Decoder>) -> R266Status {
    call(decoder, |handle| {
        handle.check_closed()?;
        handle.decoder = Some(Decoder::new(&handle.options)?);
        Ok(R266_OK)
    })
}

fn send_parameter_sets(decoder: &mut Decoder, sets: &[u8]) -> Result<()> {
    if !sets.is_empty() {
        decoder.send(sets, Stamp::default())?;
        decoder.end_access_unit();
    }
    Ok(())
}

/// Takes a container's global headers: Annex B, or a `VvcDecoderConfigurationRecord`. After a record, what is sent
/// must be whole NAL units, each after its length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_decoder_send_headers(
    decoder: Option<&mut R266Decoder>,
    data: *const u8,
    size: usize,
) -> R266Status {
    call(decoder, |handle| {
        handle.common.check_sending()?;
        // SAFETY: the header's rules for pointers.
        let configuration = Configuration::read(unsafe { bytes(data, size, "the data") }?)?;
        send_parameter_sets(handle.opened()?, &configuration.parameter_sets)?;
        handle.unread_headers.extend(configuration.parameter_sets);
        handle.framing = configuration.framing;
        Ok(R266_OK)
    })
}

/// Copies a piece of the stream, of any size. Pictures whose first slice starts in it get `pts` and `opaque`.
/// `whole` says that it ends an access unit, as a container's packet does, which saves a picture of delay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn r266_decoder_send(
    decoder: Option<&mut R266Decoder>,
    data: *const u8,
    size: usize,
    whole: bool,
    pts: i64,
    opaque: u64,
) -> R266Status {
    call(decoder, |handle| {
        handle.common.check_sending()?;
        // SAFETY: the header's rules for pointers.
        let data = handle.framing.to_annex_b(unsafe { bytes(data, size, "the data") }?)?;
        let decoder = handle.opened()?;
        decoder.send(&data, stamp(pts, opaque))?;
        if whole {
            decoder.end_access_unit();
        }
        Ok(R266_OK)
    })
}

/// Gives the next picture in output order, for `r266_picture_free`; or `R266_AGAIN`; or, after a drain, `R266_END`.
/// `R266_ERROR_STREAM`, `_HASH`, `_UNSUPPORTED` and `_LIMIT` report a part of the stream: call again to carry on.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_receive(
    decoder: Option<&mut R266Decoder>,
    picture: Option<&mut *mut R266Picture>,
) -> R266Status {
    let target = cleared(picture);
    call(decoder, |handle| {
        let target = required(target, "the place for the picture")?;
        let picture = handle.opened()?.receive()?;
        if picture.is_none() {
            handle.unread_headers.clear();
        }
        let buffer =
            picture.as_ref().zip(handle.buffers).map(|(picture, buffers)| buffers.fill(picture)).transpose()?;
        Ok(handle.common.deliver(picture.map(|picture| picture::export_in(picture, buffer)), target))
    })
}

/// Ends the stream, so that all its pictures come out. After `R266_END`, another stream may be sent.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_drain(decoder: Option<&mut R266Decoder>) -> R266Status {
    call(decoder, |handle| {
        handle.opened()?.drain();
        handle.common.draining = true;
        Ok(R266_OK)
    })
}

/// Drops all data and pictures, for a seek. Parameter sets stay, and decoding resumes at a keyframe.
#[unsafe(no_mangle)]
pub extern "C" fn r266_decoder_flush(decoder: Option<&mut R266Decoder>) -> R266Status {
    call(decoder, |handle| {
        let headers = handle.unread_headers.clone();
        let decoder = handle.opened()?;
        decoder.flush();
        send_parameter_sets(decoder, &headers)?;
        handle.common.draining = false;
        Ok(R266_OK)
    })
}
