//! For the race detector of debug builds: the stretches between the moments at which a thread hands its work on.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

thread_local! {
    static COUNT: Arc<AtomicU64> = Arc::default();
}

/// Call before anything that lets another thread go on to what this one has touched.
#[inline(always)]
pub fn end_epoch() {
    if cfg!(debug_assertions) {
        // A thread that is ending has no views left.
        COUNT.try_with(|count| count.fetch_add(1, SeqCst)).ok();
    }
}

#[cfg(debug_assertions)]
pub struct Epoch {
    count: Arc<AtomicU64>,
    number: u64,
}

#[cfg(debug_assertions)]
impl Epoch {
    /// That of the calling thread.
    pub fn now() -> Self {
        COUNT.with(|count| Self { count: count.clone(), number: count.load(SeqCst) })
    }

    pub fn is_current(&self) -> bool {
        self.count.load(SeqCst) == self.number
    }

    pub fn is_ours(&self) -> bool {
        COUNT.with(|count| Arc::ptr_eq(count, &self.count))
    }
}
