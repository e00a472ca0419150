//! Reuses large buffers, since fresh memory costs a page fault every few kilobytes.

use std::collections::VecDeque;
use std::sync::Arc;

/// More than the encoder ever holds. It bounds the list when the caller keeps reconstructions.
const MOST_TRACKED: usize = 128;

pub struct Recycler<T>(VecDeque<Arc<T>>);

impl<T> Recycler<T> {
    pub fn new() -> Self {
        Self(VecDeque::new())
    }

    /// One that nobody else holds any more, or else a `new` one; in either case after `prepare`.
    pub fn take(&mut self, new: impl FnOnce() -> T, prepare: impl FnOnce(&mut T)) -> Arc<T> {
        let free = self.0.iter().rposition(|item| Arc::strong_count(item) == 1).and_then(|at| self.0.remove(at));
        let mut item = free.and_then(Arc::into_inner).unwrap_or_else(new);
        prepare(&mut item);
        let item = Arc::new(item);
        self.0.push_back(item.clone());
        self.0.drain(..self.0.len().saturating_sub(MOST_TRACKED));
        item
    }
}
