//! Shares a short loop among the workers, for work that everything else is waiting for.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::trace::{self, Step};
use super::{Pool, Priority, Progress, Spawner, lock};

const URGENT: Priority = Priority(0, 0);

type Work<'a> = &'a (dyn Fn() + Sync);

/// Borrowed work, which other threads can reach until this is dropped.
struct Loan(Lent);

type Lent = Arc<RwLock<Option<Work<'static>>>>;

impl Drop for Loan {
    /// Waits for those that are at it.
    fn drop(&mut self) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

/// Starts `count` helpers. Waking a thread takes as long as a small item, so they wake each other.
fn recruit(spawner: &Spawner, lent: &Lent, count: usize) {
    let Some(others) = count.checked_sub(1) else { return };
    let own_spawner = spawner.clone();
    let lent = lent.clone();
    spawner.spawn(URGENT, async move {
        if let Ok(Some(work)) = lent.read().as_deref() {
            recruit(&own_spawner, &lent, others - others / 2);
            recruit(&own_spawner, &lent, others / 2);
            work();
        }
    });
}

/// A pool, and how many of its workers may join in. By default there is none, and a loop is not divided.
#[derive(Clone, Default)]
pub struct Helpers(Option<(Spawner, usize)>);

impl Helpers {
    pub fn of(pool: &Pool) -> Self {
        Self(Some((pool.spawner().clone(), pool.threads() - 1)))
    }

    /// Cuts `0..rows` into bands of `height`. That does not depend on the number of workers, but without a pool there is
    /// one band.
    pub fn bands(&self, rows: i32, height: i32) -> impl Iterator<Item = Range<i32>> + use<> {
        let height = if self.0.is_some() { height } else { rows.max(1) };
        (0..rows).step_by(height as usize).map(move |top| top..rows.min(top + height))
    }

    /// Does two things side by side.
    pub fn join<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        let (mut a, mut b) = (None, None);
        let both: [Box<dyn FnOnce() + Send>; 2] = [Box::new(|| a = Some(first())), Box::new(|| b = Some(second()))];
        self.map(both, |work| work());
        a.zip(b).expect("both are done")
    }

    /// The results of `work` in order. The calling thread takes items too, and waits only for those that others have
    /// begun. So a task may call it.
    pub fn map<T: Send, R: Send, W: Fn(T) -> R + Sync>(&self, items: impl IntoIterator<Item = T>, work: W) -> Vec<R> {
        let Some((spawner, helpers)) = &self.0 else { return items.into_iter().map(work).collect() };
        let slots: Vec<_> = items.into_iter().map(|item| (Mutex::new(Some(item)), Mutex::new(None))).collect();
        // In a trace each item is a task, whichever thread has taken it.
        let tasks = trace::spawn_items(slots.len(), URGENT, std::any::type_name::<W>());
        let next = AtomicUsize::new(0);
        let done = Progress::default();
        let take_items = || {
            while let index = next.fetch_add(1, Relaxed)
                && let Some((item, result)) = slots.get(index)
            {
                trace::as_task(Some(tasks + index as u64), || {
                    let item = lock(item).take().expect("an index is drawn once");
                    *lock(result) = Some(catch_unwind(AssertUnwindSafe(|| work(item))));
                    done.increment();
                    trace::note(Step::End);
                });
            }
        };
        // SAFETY: helpers use the reference only under the lock, and the loan takes it away before `take_items` ends its
        // life, also if this thread unwinds.
        #[allow(unsafe_code)]
        let lent = unsafe { std::mem::transmute::<Work<'_>, Work<'static>>(&take_items) };
        let loan = Loan(Arc::new(RwLock::new(Some(lent))));
        recruit(spawner, &loan.0, slots.len().saturating_sub(1).min(*helpers));
        take_items();
        drop(loan);
        assert!(done.has_reached(slots.len() as u32));
        let result = |(_, result): &(_, Mutex<Option<_>>)| lock(result).take().expect("all are done");
        slots.iter().map(result).collect::<Result<_, _>>().unwrap_or_else(|panic| resume_unwind(panic))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_item_is_done_once_also_from_a_task_and_a_panic_reaches_the_caller() {
        for threads in [1, 2, 5] {
            let pool = Pool::new(threads).unwrap();
            let helpers = Helpers::of(&pool);
            let mut cells = [0; 100];
            let doubles = helpers.map(cells.iter_mut().zip(1..), |(cell, number)| {
                *cell += number;
                2 * number
            });
            assert!(cells.into_iter().eq(1..=100) && doubles.into_iter().eq((2..=200).step_by(2)));
            let inner = helpers.clone();
            let bands = pool.spawner().compute(URGENT, move || inner.map(inner.bands(10, 4), |band| band));
            assert_eq!(pool.block_on(bands).unwrap(), [0..4, 4..8, 8..10]);
            assert!(catch_unwind(AssertUnwindSafe(|| helpers.map(0..9, |item| assert_ne!(item, 7)))).is_err());
        }
    }
}
