//! Threads that run tasks in order of priority. Where the system has none, the caller runs them while it waits.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Wake, Waker};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::epoch::end_epoch;
use super::trace::{self, Step};
use super::{Late, memory};
use crate::{Error, Result};

/// Lower runs first: the picture's number in coding order, then a rank within the picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Priority(pub u64, pub u32);

const STACK_BYTES: usize = 8 << 20;

const HAS_THREADS: bool = !cfg!(target_family = "wasm");

/// A priority, made unique by the order of spawning.
type Key = (Priority, u64);

struct Task {
    key: Key,
    future: Mutex<Option<Pin<Box<dyn Future<Output = ()> + Send>>>>,
    shared: Weak<Shared>,
}

#[derive(Default)]
struct Queue {
    ready: BTreeMap<Key, Arc<Task>>,
    /// Every unfinished task, so that closing the pool can drop those that still wait.
    live: BTreeMap<Key, Arc<Task>>,
    spawned: u64,
    /// Workers that sleep. One more may be polling.
    idle: usize,
    is_polled: bool,
    /// See [`Pool::poll_for`].
    patience: Duration,
    closed: bool,
    fault: Option<Error>,
    /// In debug builds, `R266_SHUFFLE` seeds a random order of tasks, which brings missing waits to light.
    shuffle: Option<u64>,
}

impl Queue {
    fn pop(&mut self) -> Option<Arc<Task>> {
        let Some(state) = &mut self.shuffle else { return self.ready.pop_first().map(|(_, task)| task) };
        *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        let key = *self.ready.keys().nth(((*state >> 33) as usize).checked_rem(self.ready.len())?)?;
        self.ready.remove(&key)
    }
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    work: Condvar,
    /// Tells the polling worker to look at the queue.
    has_news: AtomicBool,
    finished: Condvar,
}

/// A panic has already become the pool's error, so a poisoned lock is taken as it is.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets more urgent tasks run first.
pub async fn give_way() {
    trace::note(Step::GiveWay);
    let mut asked = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut asked, true) {
            return std::task::Poll::Ready(());
        }
        context.waker().wake_by_ref();
        std::task::Poll::Pending
    })
    .await;
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        if let Some(shared) = self.shared.upgrade() {
            let mut queue = lock(&shared.queue);
            queue.ready.insert(self.key, self);
            shared.has_news.store(true, Relaxed);
            if queue.idle > 0 && queue.ready.len() > usize::from(queue.is_polled) {
                shared.work.notify_one();
            }
        }
    }
}

impl Shared {
    fn next_task(&self) -> Option<Arc<Task>> {
        let mut queue = lock(&self.queue);
        let mut may_poll = true;
        while !queue.closed {
            if let Some(task) = queue.pop() {
                return Some(task);
            }
            if std::mem::take(&mut may_poll) && !queue.is_polled && !queue.patience.is_zero() {
                queue = self.poll(queue);
                continue;
            }
            queue.idle += 1;
            queue = self.work.wait(queue).unwrap_or_else(PoisonError::into_inner);
            queue.idle -= 1;
        }
        None
    }

    /// Stays awake until a task is ready or the pool's patience has run out. Other threads may have the core meanwhile.
    fn poll<'a>(&'a self, mut queue: MutexGuard<'a, Queue>) -> MutexGuard<'a, Queue> {
        let deadline = Instant::now() + queue.patience;
        queue.is_polled = true;
        self.has_news.store(false, Relaxed);
        drop(queue);
        while !self.has_news.load(Relaxed) && Instant::now() < deadline {
            std::thread::yield_now();
        }
        let mut queue = lock(&self.queue);
        queue.is_polled = false;
        queue
    }

    fn run(&self, task: &Arc<Task>) {
        let mut slot = lock(&task.future);
        let Some(future) = slot.as_mut() else { return };
        let waker = Waker::from(task.clone());
        let poll = || future.as_mut().poll(&mut Context::from_waker(&waker)).map(|()| trace::note(Step::End));
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let _turn = memory::admit_task();
            trace::as_task(Some(task.key.1), poll)
        }));
        end_epoch();
        if matches!(outcome, Ok(poll) if poll.is_pending()) {
            return;
        }
        *slot = None;
        let mut queue = lock(&self.queue);
        queue.live.remove(&task.key);
        if let Err(panic) = outcome {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            let bug = || Error::Internal(text.unwrap_or("a task panicked").into());
            queue.fault.get_or_insert_with(|| memory::as_refusal(&*panic).unwrap_or_else(bug));
        }
        if queue.fault.is_some() || queue.live.is_empty() {
            self.finished.notify_all();
        }
    }
}

/// Starts tasks on a [`Pool`], also from inside one.
#[derive(Clone)]
pub struct Spawner(Arc<Shared>);

impl Spawner {
    pub fn spawn(&self, priority: Priority, future: impl Future<Output = ()> + Send + 'static) {
        end_epoch();
        let mut queue = lock(&self.0.queue);
        queue.spawned += 1;
        let key = (priority, queue.spawned);
        trace::note(Step::Spawn(key.1, priority, std::any::type_name_of_val(&future)));
        let task = Arc::new(Task { key, future: Mutex::new(Some(Box::pin(future))), shared: Arc::downgrade(&self.0) });
        queue.live.insert(key, task.clone());
        drop(queue);
        task.wake();
    }

    /// Starts `work` at once, as a task whose result can be awaited.
    pub fn compute<T, W>(&self, priority: Priority, work: W) -> impl Future<Output = T> + use<T, W>
    where
        T: Send + 'static,
        W: FnOnce() -> T + Send + 'static,
    {
        let result = Arc::new(Late::default());
        let promise = result.clone();
        self.spawn(priority, async move { promise.set(Mutex::new(Some(work()))) });
        async move { lock(result.wait().await).take().expect("it is taken only here") }
    }
}

/// Worker threads. Dropping the pool abandons its unfinished tasks.
pub struct Pool {
    spawner: Spawner,
    workers: Vec<JoinHandle<()>>,
}

impl Pool {
    /// A pool without workers, whose tasks run inside [`Self::block_on`].
    fn on_caller() -> Self {
        Self { spawner: Spawner(Arc::default()), workers: Vec::new() }
    }

    /// A pool of `threads` workers; zero means one for each core. In WebAssembly, the caller is the one worker.
    pub fn new(threads: usize) -> Result<Self> {
        let mut pool = Self::on_caller();
        if !HAS_THREADS {
            let refusal = || Error::InvalidOption(format!("threads is {threads}, but WebAssembly has only one"));
            return if threads > 1 { Err(refusal()) } else { Ok(pool) };
        }
        if cfg!(debug_assertions) {
            lock(&pool.spawner.0.queue).shuffle = std::env::var("R266_SHUFFLE").ok().and_then(|seed| seed.parse().ok());
        }
        for index in 0..Self::size(threads) {
            // A thread that starts and then finds no memory ends the process.
            if !memory::has_room(STACK_BYTES) {
                return Err(Error::LimitExceeded(format!("the system has no memory for thread {}", index + 1)));
            }
            let shared = pool.spawner.0.clone();
            let worker =
                std::thread::Builder::new().name(format!("r266-{index}")).stack_size(STACK_BYTES).spawn(move || {
                    while let Some(task) = shared.next_task() {
                        shared.run(&task);
                    }
                });
            pool.workers.push(worker.map_err(|cause| Error::Internal(format!("cannot start a thread: {cause}")))?);
        }
        Ok(pool)
    }

    /// The workers that [`Self::new`] starts.
    pub fn size(threads: usize) -> usize {
        if threads == 0 { std::thread::available_parallelism().map_or(1, usize::from) } else { threads }
    }

    /// Has one idle worker wait so long for a task before it sleeps, unless it is the only one. That pays where the
    /// gaps between tasks are about as short as waking a core takes.
    pub fn poll_for(&self, patience: Duration) {
        lock(&self.spawner.0.queue).patience = if self.threads() > 1 { patience } else { Duration::ZERO };
    }

    pub fn threads(&self) -> usize {
        self.workers.len().max(1)
    }

    pub fn spawner(&self) -> &Spawner {
        &self.spawner
    }

    /// Blocks the caller until `future` is ready. Fails, rather than hangs, once any task has panicked
    /// or been refused memory.
    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> Result<T> {
        struct Caller(Arc<Shared>, Mutex<bool>);
        impl Wake for Caller {
            fn wake(self: Arc<Self>) {
                let _queue = lock(&self.0.queue);
                *lock(&self.1) = true;
                self.0.finished.notify_all();
            }
        }
        let shared = &self.spawner.0;
        let caller = Arc::new(Caller(shared.clone(), Mutex::new(false)));
        let waker = Waker::from(caller.clone());
        let mut future = std::pin::pin!(future);
        loop {
            // The caller then looks for itself at what has happened, and only that belongs in a trace.
            let poll = trace::as_task(None, || future.as_mut().poll(&mut Context::from_waker(&waker)));
            if let std::task::Poll::Ready(value) = poll {
                return Ok(value);
            }
            let mut queue = lock(&shared.queue);
            while !std::mem::take(&mut *lock(&caller.1)) {
                if let Some(fault) = &queue.fault {
                    return Err(fault.clone());
                }
                if !self.workers.is_empty() && !queue.live.is_empty() {
                    queue = shared.finished.wait(queue).unwrap_or_else(PoisonError::into_inner);
                } else if let Some(task) = queue.pop() {
                    drop(queue);
                    shared.run(&task);
                    queue = lock(&shared.queue);
                } else {
                    return Err(Error::Internal("waiting for work that no task will do".into()));
                }
            }
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let shared = &self.spawner.0;
        lock(&shared.queue).closed = true;
        shared.work.notify_all();
        for worker in self.workers.drain(..) {
            // Workers catch their tasks' panics, so there is nothing to report.
            let _ = worker.join();
        }
        let live = std::mem::take(&mut lock(&shared.queue).live);
        for task in live.into_values() {
            lock(&task.future).take();
        }
        lock(&shared.queue).ready.clear();
        trace::save();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schedule::Progress;

    #[test]
    fn tasks_wait_for_each_other() {
        run_a_chain(&Pool::new(3).unwrap());
        run_a_chain(&Pool::on_caller());
        let polling = Pool::new(3).unwrap();
        polling.poll_for(Duration::from_micros(50));
        run_a_chain(&polling);
    }

    #[test]
    fn the_caller_alone_fails_rather_than_hangs() {
        let pool = Pool::on_caller();
        let progress = Arc::new(Progress::default());
        let waiter = progress.clone();
        pool.spawner().spawn(Priority(0, 0), async move { waiter.reached(1).await });
        assert!(matches!(pool.block_on(progress.reached(1)), Err(Error::Internal(_))));
    }

    fn run_a_chain(pool: &Pool) {
        let progress = Arc::new(Progress::default());
        let order = Arc::new(Mutex::new(Vec::new()));
        for step in (0..100).rev() {
            let progress = progress.clone();
            let order = order.clone();
            pool.spawner().spawn(Priority(0, 0), async move {
                progress.reached(step).await;
                order.lock().unwrap().push(step);
                progress.advance(step + 1);
            });
        }
        pool.block_on(progress.reached(100)).unwrap();
        assert_eq!(*order.lock().unwrap(), (0..100).collect::<Vec<_>>());
    }

    #[test]
    fn a_panic_becomes_an_error_and_waiting_tasks_are_dropped() {
        let pool = Pool::new(1).unwrap();
        let progress = Arc::new(Progress::default());
        let waiter = progress.clone();
        pool.spawner().spawn(Priority(0, 0), async move { waiter.reached(1).await });
        pool.spawner().spawn(Priority(0, 1), async { panic!("broken") });
        assert_eq!(pool.block_on(progress.reached(1)), Err(Error::Internal("broken".into())));
        drop(pool);
        assert_eq!(Arc::strong_count(&progress), 1);
    }
}
