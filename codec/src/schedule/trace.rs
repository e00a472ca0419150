//! Records the task graph with its CPU times, for `bench/scaling.py` to replay on more workers.
//!
//! With the feature `task-trace`, a pool that is dropped writes to the file that `R266_TRACE` names. Each line is a step
//! of one task: its number (0 for the caller), the nanoseconds since its last step, a word and some numbers.
//! A spawn ends with `#` and a name.

use super::Priority;

/// Counters are named by their [`Id`].
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "task-trace"), expect(dead_code))]
pub enum Step {
    /// With the name of the task's type.
    Spawn(u64, Priority, &'static str),
    Advance(Id, u32),
    Increment(Id),
    /// What follows depends on the counter having come so far.
    Reached(Id, u32),
    GiveWay,
    End,
}

#[cfg(not(feature = "task-trace"))]
pub use idle::*;
#[cfg(feature = "task-trace")]
pub use recording::*;

#[cfg(not(feature = "task-trace"))]
mod idle {
    #[derive(Clone, Copy, Default)]
    pub struct Id;

    #[inline(always)]
    pub fn note(_: super::Step) {}

    #[inline(always)]
    pub fn as_task<T>(_: Option<u64>, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    pub fn spawn_items(_: usize, _: super::Priority, _: &'static str) -> u64 {
        0
    }

    pub fn save() {}
}

#[cfg(feature = "task-trace")]
mod recording {
    use std::cell::Cell;
    use std::collections::BTreeMap;
    use std::fmt::Write;
    use std::sync::Mutex;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    use rustix::time::{ClockId, clock_gettime};

    use super::Step;
    use crate::schedule::lock;

    #[derive(Clone, Copy)]
    pub struct Id(u64);

    impl Default for Id {
        fn default() -> Self {
            static NEXT: AtomicU64 = AtomicU64::new(0);
            Self(NEXT.fetch_add(1, Relaxed))
        }
    }

    static STEPS: Mutex<Vec<(u64, u64, Step)>> = Mutex::new(Vec::new());
    /// The time that tasks have used since their last step, before they were suspended.
    static CARRIED: Mutex<BTreeMap<u64, u64>> = Mutex::new(BTreeMap::new());

    thread_local! {
        static TASK: Cell<Option<u64>> = const { Cell::new(Some(0)) };
        static SINCE: Cell<u64> = const { Cell::new(0) };
    }

    fn lap() -> u64 {
        let time = clock_gettime(ClockId::ThreadCPUTime);
        let now = time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64;
        now - SINCE.replace(now)
    }

    pub fn note(step: Step) {
        if let Some(task) = TASK.get() {
            let time = lap() + lock(&CARRIED).remove(&task).unwrap_or(0);
            lock(&STEPS).push((task, time, step));
        }
    }

    /// Notes so many tasks that the pool knows nothing of, and gives the number of the first.
    pub fn spawn_items(count: usize, priority: super::Priority, name: &'static str) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1 << 48);
        let first = NEXT.fetch_add(count as u64, Relaxed);
        (first..first + count as u64).for_each(|task| note(Step::Spawn(task, priority, name)));
        first
    }

    /// Counts `work` to a task, or to none.
    pub fn as_task<T>(task: Option<u64>, work: impl FnOnce() -> T) -> T {
        let switch = |to: Option<u64>| {
            let from = TASK.replace(to);
            let time = lap();
            // Between tasks, a worker is not the caller.
            if let Some(from) = from.filter(|&from| from > 0 || task.is_none()) {
                *lock(&CARRIED).entry(from).or_default() += time;
            }
            from
        };
        let outer = switch(task);
        let result = work();
        switch(outer);
        result
    }

    pub fn save() {
        let Some(path) = std::env::var_os("R266_TRACE") else { return };
        note(Step::End);
        let mut text = String::new();
        for &(task, time, step) in lock(&STEPS).iter() {
            let step = match step {
                Step::Spawn(child, priority, name) => format!("spawn {child} {} {} # {name}", priority.0, priority.1),
                Step::Advance(Id(id), count) => format!("advance {id} {count}"),
                Step::Increment(Id(id)) => format!("increment {id}"),
                Step::Reached(Id(id), count) => format!("reached {id} {count}"),
                Step::GiveWay => "give-way".into(),
                Step::End => "end".into(),
            };
            writeln!(text, "{task} {time} {step}").expect("a string takes any text");
        }
        std::fs::write(path, text).expect("R266_TRACE must name a file that can be written");
    }
}
