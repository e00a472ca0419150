//! The edges of the task graph.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::task::{Poll, Waker};

use super::epoch::end_epoch;
use super::pool::lock;
use super::trace::{self, Step};

/// A count that only rises, such as finished CTUs or rows. Whoever sees a count also sees the work behind it.
pub struct Progress {
    count: AtomicU32,
    /// The lowest count that anyone waits for, so that most advances take no lock.
    wanted: AtomicU32,
    waiters: Mutex<Vec<(u32, Waker)>>,
    id: trace::Id,
}

impl Default for Progress {
    fn default() -> Self {
        Self {
            count: AtomicU32::new(0),
            wanted: AtomicU32::new(u32::MAX),
            waiters: Mutex::default(),
            id: Default::default(),
        }
    }
}

impl Progress {
    #[inline]
    pub fn get(&self) -> u32 {
        self.count.load(SeqCst)
    }

    #[inline]
    pub fn has_reached(&self, count: u32) -> bool {
        let has_reached = self.get() >= count;
        if has_reached {
            trace::note(Step::Reached(self.id, count));
        }
        has_reached
    }

    /// Raises the count to `count`, if it is lower.
    pub fn advance(&self, count: u32) {
        end_epoch();
        trace::note(Step::Advance(self.id, count));
        self.count.fetch_max(count, SeqCst);
        self.wake(count);
    }

    /// Raises the count by one, for work that ends in any order.
    pub fn increment(&self) {
        end_epoch();
        trace::note(Step::Increment(self.id));
        self.wake(self.count.fetch_add(1, SeqCst) + 1);
    }

    fn wake(&self, count: u32) {
        if count >= self.wanted.load(SeqCst) {
            let mut waiters = lock(&self.waiters);
            waiters.extract_if(.., |(wanted, _)| *wanted <= count).for_each(|(_, waker)| waker.wake());
            self.wanted.store(waiters.iter().map(|(wanted, _)| *wanted).min().unwrap_or(u32::MAX), SeqCst);
        }
    }

    /// Ready once the count is at least `count`.
    pub fn reached(&self, count: u32) -> impl Future<Output = ()> + '_ {
        std::future::poll_fn(move |context| {
            if self.has_reached(count) {
                return Poll::Ready(());
            }
            let mut waiters = lock(&self.waiters);
            self.wanted.fetch_min(count, SeqCst);
            // An advance that missed `wanted` is seen here.
            if self.has_reached(count) {
                return Poll::Ready(());
            }
            waiters.push((count, context.waker().clone()));
            Poll::Pending
        })
    }
}
