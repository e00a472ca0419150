//! A value that one task makes and others wait for.

use std::sync::OnceLock;

use super::Progress;

pub struct Late<T> {
    value: OnceLock<T>,
    progress: Progress,
}

impl<T> Default for Late<T> {
    fn default() -> Self {
        Self { value: OnceLock::new(), progress: Progress::default() }
    }
}

impl<T> Late<T> {
    /// Only the first value is kept.
    pub fn set(&self, value: T) {
        self.value.get_or_init(|| value);
        self.progress.advance(1);
    }

    pub fn get(&self) -> Option<&T> {
        self.progress.has_reached(1).then(|| self.value.wait())
    }

    pub async fn wait(&self) -> &T {
        self.progress.reached(1).await;
        self.value.wait()
    }
}
