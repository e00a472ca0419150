//! Says why, when a pipeline stalls on the pictures that the encoder holds back.
//!
//! A branch beside the encoder's fills its queue while a muxer or a sink waits for the first packets. The source then
//! blocks, and the pictures that would let those packets out never come.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::lock;

const PERIOD: Duration = Duration::from_millis(500);
/// How long the encoder waits for input before it speaks: if a queue is full, and if the pipeline has only not started.
const PATIENCE_IF_FULL: Duration = Duration::from_millis(1500);
const PATIENCE: Duration = Duration::from_secs(4);

/// Encoders that are coding. A slow one fills its queue too, and keeps those beside it waiting.
static WORKING: AtomicUsize = AtomicUsize::new(0);

/// Runs `work`, during which no encoder takes its wait for a stall.
pub fn excuse<T>(work: impl FnOnce() -> T) -> T {
    WORKING.fetch_add(1, Ordering::Relaxed);
    let outcome = work();
    WORKING.fetch_sub(1, Ordering::Relaxed);
    outcome
}

#[derive(Clone, Copy)]
pub struct Wait {
    pub since: Instant,
    /// The most pictures that the encoder holds back, and a number that default queues allow.
    pub latency: u32,
    pub remedy: u32,
}

/// Its thread ends when it is dropped, or has warned.
pub struct Watchdog {
    wait: Arc<Mutex<Option<Wait>>>,
    _alive: mpsc::Sender<()>,
}

impl Watchdog {
    pub fn start(element: &gst::Element) -> Self {
        let wait = Arc::<Mutex<Option<Wait>>>::default();
        let (alive, dropped) = mpsc::channel();
        let seen = wait.clone();
        let element = element.downgrade();
        let watch = move || {
            let mut busy = Instant::now();
            while dropped.recv_timeout(PERIOD) == Err(RecvTimeoutError::Timeout) {
                let Some(element) = element.upgrade() else { return };
                if WORKING.load(Ordering::Relaxed) > 0 {
                    busy = Instant::now();
                }
                let wait = *lock(&seen);
                if let Some(text) = wait.and_then(|wait| diagnose(&element, wait, busy.max(wait.since).elapsed())) {
                    return gst::element_warning!(element, gst::StreamError::Encode, ("{text}"));
                }
            }
        };
        if let Err(error) = std::thread::Builder::new().name("r266enc-stall".into()).spawn(watch) {
            gst::warning!(crate::CATEGORY, "stalls will go unreported: {error}");
        }
        Self { wait, _alive: alive }
    }

    /// `None` unless the encoder holds pictures and waits for more.
    pub fn set(&self, wait: Option<Wait>) {
        *lock(&self.wait) = wait;
    }
}

fn diagnose(element: &gst::Element, Wait { latency, remedy, .. }: Wait, idle: Duration) -> Option<String> {
    let pipeline = std::iter::successors(element.parent(), gst::Object::parent).last().and_downcast::<gst::Bin>()?;
    let has_started = pipeline.current_state() >= gst::State::Paused;
    if idle < PATIENCE_IF_FULL || has_started && pipeline.current_state() != gst::State::Playing {
        return None;
    }
    let queue = match pipeline.iterate_recurse().find(|element| is_full_queue(&element)) {
        Some(queue) => format!("{}, which is full,", queue.name()),
        None if !has_started && idle >= PATIENCE => "each branch beside it a queue with".into(),
        None => return None,
    };
    let shorter = if remedy < latency { format!("rc-lookahead={remedy} or ") } else { String::new() };
    Some(format!(
        "the pipeline has stalled while the encoder holds back up to {latency} pictures; give {queue} \
         max-size-time=0 max-size-buffers=0 max-size-bytes=0, or give the encoder {shorter}tune=zerolatency"
    ))
}

fn is_full_queue(element: &gst::Element) -> bool {
    let amount = |name: String| element.property_value(&name).transform::<u64>().ok()?.get::<u64>().ok();
    let is_at_limit = |unit: &str| {
        amount(format!("max-size-{unit}"))
            .is_some_and(|most| most > 0 && amount(format!("current-level-{unit}")) >= Some(most))
    };
    element.factory().is_some_and(|factory| matches!(&*factory.name(), "queue" | "queue2"))
        && ["buffers", "bytes", "time"].into_iter().any(is_at_limit)
}
