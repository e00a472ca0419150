//! Memory that tasks hand on to later ones.

use std::sync::Mutex;

use super::epoch::end_epoch;
use super::lock;

/// A stack of used values. The one given last is taken first, while it is still in cache.
pub struct Spares<T>(Mutex<Vec<Box<T>>>);

impl<T> Default for Spares<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Default> Spares<T> {
    /// A value as its last user left it, or a new one.
    pub fn take(&self) -> Box<T> {
        let spare = lock(&self.0).pop();
        spare.unwrap_or_default()
    }

    pub fn give(&self, value: Box<T>) {
        end_epoch();
        lock(&self.0).push(value);
    }
}
