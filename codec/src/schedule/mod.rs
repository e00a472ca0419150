//! The thread pool and the graph of tasks.
//!
//! A task is an `async` block, usually one stage of one CTU row. It states what it needs where it needs it, as
//! `progress.reached(n).await`, and its thread takes other work meanwhile. The most urgent ready task runs first.

mod epoch;
#[cfg(debug_assertions)]
pub use epoch::Epoch;

mod helpers;
pub use helpers::Helpers;

mod late;
pub use late::Late;

pub mod memory;

mod pool;
pub use pool::{Pool, Priority, Spawner, give_way, lock};

mod progress;
pub use progress::Progress;

mod spares;
pub use spares::Spares;

mod trace;
