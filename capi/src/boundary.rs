//! What every call does at the boundary: checks pointers, turns errors and panics into codes, and logs.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{ptr, slice};

use codec::{Error, Result, Stamp};

/// One of `R266_OK`, `R266_AGAIN` and `R266_END`, or a negative `R266_ERROR_*`.
pub type R266Status = c_int;

/// The call did what was asked.
pub const R266_OK: R266Status = 0;
/// Nothing comes out until more is sent.
pub const R266_AGAIN: R266Status = 1;
/// Everything sent before the drain has come out.
pub const R266_END: R266Status = 2;
/// A null pointer, a bad size or stride, or a call out of order.
pub const R266_ERROR_ARGUMENT: R266Status = -1;
/// An unknown option, a bad value, or options that contradict each other.
pub const R266_ERROR_OPTION: R266Status = -2;
/// The stream is damaged.
pub const R266_ERROR_STREAM: R266Status = -3;
/// A picture differs from the hash that the stream has for it.
pub const R266_ERROR_HASH: R266Status = -4;
/// The input is valid, but needs something that r266 does not have.
pub const R266_ERROR_UNSUPPORTED: R266Status = -5;
/// The input is past one of the adjustable limits.
pub const R266_ERROR_LIMIT: R266Status = -6;
/// A fault in r266, or a resource that the system refused. Free the handle.
pub const R266_ERROR_INTERNAL: R266Status = -7;

/// The message of a call that failed.
pub const R266_LOG_ERROR: c_int = 0;
/// Something did not go as asked, but the call went on.
pub const R266_LOG_WARNING: c_int = 1;

/// An unknown `pts` or `dts`.
pub const R266_NO_TIME: i64 = i64::MIN;

/// Takes an `R266_LOG_*` message, which lasts for the call. It runs on the caller's thread, inside a call on the
/// handle, and must not use that handle.
pub type R266Log = Option<unsafe extern "C" fn(user: *mut c_void, level: c_int, message: *const c_char)>;

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// The cause of this thread's last failed call, in English. It lasts until another call fails on this thread.
#[unsafe(no_mangle)]
pub extern "C" fn r266_error_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

pub(crate) fn misuse(cause: impl Into<String>) -> Error {
    Error::InvalidArgument(cause.into())
}

#[derive(Clone, Copy)]
pub(crate) struct Logger(pub R266Log, pub *mut c_void);

impl Default for Logger {
    fn default() -> Self {
        Self(None, ptr::null_mut())
    }
}

impl Logger {
    pub fn log(self, level: c_int, message: &str) {
        if let Some(function) = self.0 {
            // SAFETY: the caller gave this function and its argument together.
            unsafe { function(self.1, level, c_string(message).as_ptr()) };
        }
    }
}

/// What the three kinds of handle have in common.
#[derive(Default)]
pub(crate) struct Common {
    pub logger: Logger,
    /// A panic has left the handle in an unknown state.
    broken: bool,
    /// Between a drain and its `R266_END`.
    pub draining: bool,
}

impl Common {
    pub fn check_sending(&self) -> Result<()> {
        if self.draining { Err(misuse("after a drain, receive until R266_END before sending")) } else { Ok(()) }
    }

    /// Hands a received item over to the caller.
    pub fn deliver<T>(&mut self, item: Option<*mut T>, target: &mut *mut T) -> R266Status {
        match item {
            Some(item) => *target = item,
            None if std::mem::take(&mut self.draining) => return R266_END,
            None => return R266_AGAIN,
        }
        R266_OK
    }
}

pub(crate) trait Handle: Default {
    fn common(&mut self) -> &mut Common;

    fn create() -> *mut Self {
        Box::into_raw(Box::default())
    }
}

/// Runs a call that has no handle.
pub(crate) fn guard(body: impl FnOnce() -> Result<R266Status>) -> R266Status {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        Err(Error::Internal(cause.unwrap_or("a panic").into()))
    });
    outcome.unwrap_or_else(|error| {
        // The message is lost only while the thread ends.
        MESSAGE.try_with(|message| message.replace(c_string(&error.to_string()))).ok();
        match error {
            Error::InvalidArgument(_) => R266_ERROR_ARGUMENT,
            Error::InvalidOption(_) => R266_ERROR_OPTION,
            Error::InvalidStream(_) => R266_ERROR_STREAM,
            Error::HashMismatch(_) => R266_ERROR_HASH,
            Error::Unsupported(_) => R266_ERROR_UNSUPPORTED,
            Error::LimitExceeded(_) => R266_ERROR_LIMIT,
            _ => R266_ERROR_INTERNAL,
        }
    })
}

/// Runs a call on a handle.
pub(crate) fn call<H: Handle>(handle: Option<&mut H>, body: impl FnOnce(&mut H) -> Result<R266Status>) -> R266Status {
    guard(|| {
        let handle = required(handle, "the handle")?;
        // Left set if the body unwinds.
        if std::mem::replace(&mut handle.common().broken, true) {
            return Err(Error::Internal("an earlier call on this handle failed beyond repair".into()));
        }
        let outcome = body(handle);
        handle.common().broken = false;
        outcome.inspect_err(|error| handle.common().logger.log(R266_LOG_ERROR, &error.to_string()))
    })
}

pub(crate) fn required<T>(pointer: Option<T>, name: &str) -> Result<T> {
    pointer.ok_or_else(|| misuse(format!("{name} is null")))
}

/// A place for a pointer that the call gives out, set to null in case it gives none.
pub(crate) fn cleared<T>(target: Option<&mut *mut T>) -> Option<&mut *mut T> {
    target.map(|target| {
        *target = ptr::null_mut();
        target
    })
}

/// # Safety
/// `pointer` is null, or came from `Box::into_raw` and is not used again.
pub(crate) unsafe fn free<T>(pointer: *mut T) {
    if !pointer.is_null() {
        // SAFETY: the caller's promise.
        let owner = unsafe { Box::from_raw(pointer) };
        // There is no status to report a panic in.
        catch_unwind(AssertUnwindSafe(|| drop(owner))).ok();
    }
}

/// # Safety
/// `pointer` is null or a C string that outlives the result.
pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str> {
    required((!pointer.is_null()).then_some(()), name)?;
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_str().map_err(|_| misuse(format!("{name} is not UTF-8")))
}

/// # Safety
/// `data` is null or has `size` bytes that outlive the result.
pub(crate) unsafe fn bytes<'a>(data: *const u8, size: usize, name: &str) -> Result<&'a [u8]> {
    if size == 0 {
        return Ok(&[]);
    }
    check_span(data, size, name)?;
    // SAFETY: the caller's promise.
    Ok(unsafe { slice::from_raw_parts(data, size) })
}

fn check_span(data: *const u8, size: usize, name: &str) -> Result<()> {
    required((!data.is_null()).then_some(()), name)?;
    if isize::try_from(size).is_err() || data.addr().checked_add(size).is_none() {
        return Err(misuse(format!("{name} would be larger than memory")));
    }
    Ok(())
}

/// Rows in the caller's memory.
pub(crate) struct Rows {
    /// The one at the lowest address, and the bytes from there to the end of the one at the highest.
    pub lowest: *mut u8,
    pub span: usize,
    pub stride: usize,
    pub is_bottom_up: bool,
}

impl Rows {
    /// `rows` rows of `row` bytes, of which the picture's top one is at `top`.
    pub fn new(top: *const c_void, stride: isize, (row, rows): (usize, usize), name: &str) -> Result<Self> {
        let (is_bottom_up, distance) = (stride < 0, stride.unsigned_abs());
        if distance < row {
            return Err(misuse(format!("a stride of {stride} bytes cannot hold rows of {row}")));
        }
        required((!top.is_null()).then_some(()), name)?;
        let to_last = distance.saturating_mul(rows.saturating_sub(1));
        let before = if is_bottom_up { to_last } else { 0 };
        let span = if before < top.addr() { to_last.saturating_add(row) } else { usize::MAX };
        let lowest = top.cast::<u8>().cast_mut().wrapping_sub(before.min(top.addr() - 1));
        check_span(lowest, span, name)?;
        Ok(Self { lowest, span, stride: distance, is_bottom_up })
    }

    /// From the picture's top down.
    ///
    /// # Safety
    /// The caller of the library has promised these rows for writing, and nothing else refers to them.
    pub unsafe fn for_writing<'a>(&self) -> impl Iterator<Item = &'a mut [u8]> + use<'a> {
        // SAFETY: the promise above.
        let mut rows = unsafe { slice::from_raw_parts_mut(self.lowest, self.span) }.chunks_mut(self.stride);
        let is_bottom_up = self.is_bottom_up;
        std::iter::from_fn(move || if is_bottom_up { rows.next_back() } else { rows.next() })
    }
}

/// A struct of the caller's, which starts with its size.
///
/// # Safety
/// `pointer` is null or has as many bytes as its first field says.
pub(crate) unsafe fn sized<'a, T>(pointer: *const T, name: &str) -> Result<&'a T> {
    // SAFETY: the caller's promise.
    let size = *required(unsafe { pointer.cast::<usize>().as_ref() }, name)?;
    check_size::<T>(size, name)?;
    // SAFETY: it has all the fields of `T`.
    Ok(unsafe { &*pointer })
}

pub(crate) fn check_size<T>(size: usize, name: &str) -> Result<()> {
    if size == size_of::<T>() { Ok(()) } else { Err(misuse(format!("{name} has the unknown size {size}"))) }
}

pub(crate) fn stamp(pts: i64, opaque: u64) -> Stamp {
    Stamp { pts: (pts != R266_NO_TIME).then_some(pts), opaque }
}
