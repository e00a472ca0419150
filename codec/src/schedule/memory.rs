//! Turns a lack of memory into an error. An allocation that fails would end the process.
//!
//! Each large allocation first asks whether the system has plenty more. Once it has not, memory is scarce: allocations
//! and tasks then go ahead only if some headroom is left for the small allocations that follow. A refusal unwinds to
//! the pool or to [`catch_refusal`], so that the code in between need not pass it on.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard};

use super::lock;
use crate::{Error, Result};

/// Far more than is taken between two large allocations. glibc alone reserves 128 MiB when a thread first allocates.
const PLENTY: usize = 256 << 20;
/// For the scratch of a task, apart from what grows with the picture.
const LEAST_HEADROOM: usize = 12 << 20;
/// Smaller allocations are not worth a system call.
const LARGE: usize = 256 << 10;

/// Zero unless memory is scarce. Like the memory, it is the whole process's.
static HEADROOM: AtomicUsize = AtomicUsize::new(0);
static TURN: Mutex<()> = Mutex::new(());

/// The payload of a refusal.
struct Refusal;

/// The number after `name` in a file of /proc. It allocates nothing.
#[cfg(target_os = "linux")]
fn process_figure(path: &str, name: &str) -> Option<usize> {
    let mut text = [0; 4096];
    let length = std::io::Read::read(&mut std::fs::File::open(path).ok()?, &mut text).ok()?;
    let after = memchr::memmem::find(&text[..length], name.as_bytes())? + name.len();
    str::from_utf8(&text[after..length]).ok()?.split_whitespace().next()?.parse().ok()
}

/// The bytes that `ulimit -v` leaves, if that is set.
#[cfg(target_os = "linux")]
fn address_space_left() -> Option<usize> {
    static LIMIT: std::sync::OnceLock<Option<usize>> = std::sync::OnceLock::new();
    let limit = (*LIMIT.get_or_init(|| process_figure("/proc/self/limits", "Max address space")))?;
    Some(limit.saturating_sub(process_figure("/proc/self/status", "VmSize:")? << 10))
}

/// Whether the system would give so many bytes. They are never touched.
#[cfg(target_os = "linux")]
fn is_available(bytes: usize) -> bool {
    match address_space_left() {
        // To ask for nearly all that is left would make the allocations of other threads fail meanwhile.
        Some(left) if left.saturating_sub(bytes) < PLENTY => left >= bytes,
        _ => memmap2::MmapMut::map_anon(bytes).is_ok(),
    }
}

/// Elsewhere asking has a cost, and only the allocation itself tells.
#[cfg(not(target_os = "linux"))]
fn is_available(_: usize) -> bool {
    true
}

/// Whether `bytes` may be allocated.
pub fn has_room(bytes: usize) -> bool {
    if bytes < LARGE {
        return true;
    }
    if is_available(bytes.saturating_add(PLENTY)) {
        HEADROOM.store(0, Ordering::Relaxed);
        return true;
    }
    // Half as much again, for the tables that go with a picture.
    let headroom = LEAST_HEADROOM + bytes / 2;
    let fits = is_available(bytes.saturating_add(headroom));
    HEADROOM.fetch_max(if fits { headroom } else { LEAST_HEADROOM }, Ordering::Relaxed);
    fits
}

/// Leaves the task or the call, without the message of a panic.
pub fn refuse() -> ! {
    resume_unwind(Box::new(Refusal))
}

/// Lets a task run, or refuses. While memory is scarce tasks take turns, or two would count on the same headroom.
pub(super) fn admit_task() -> Option<MutexGuard<'static, ()>> {
    let headroom = Some(HEADROOM.load(Ordering::Relaxed)).filter(|&bytes| bytes > 0)?;
    let turn = lock(&TURN);
    if !is_available(headroom) {
        refuse();
    }
    Some(turn)
}

pub(super) fn as_refusal(payload: &(dyn Any + Send)) -> Option<Error> {
    payload.is::<Refusal>().then(|| Error::LimitExceeded("the system has no memory for more pictures".into()))
}

/// Runs `work` on the caller's thread. After an error, what it was changing is in no known state.
pub fn catch_refusal<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .map_err(|payload| as_refusal(&*payload).unwrap_or_else(|| resume_unwind(payload)))
}
