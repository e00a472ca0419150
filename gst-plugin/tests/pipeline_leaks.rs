//! Pipelines leave nothing behind. There is one test, because it counts for the whole process.

#![cfg(all(target_os = "linux", target_env = "gnu"))]

mod common;

use common::*;
use gst::prelude::*;

fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

/// The plugin and GStreamer both allocate from the C library.
fn bytes_in_use() -> usize {
    // SAFETY: the call takes no arguments and only reads the allocator's counters.
    let counters = unsafe { libc::mallinfo2() };
    counters.uordblks + counters.hblkhd
}

/// Stops each pipeline at another stage: before its first picture, with pictures in flight, or at its end.
fn run(rounds: usize) {
    let description = "videotestsrc num-buffers=4 ! video/x-raw,width=16,height=16 \
        ! r266enc speed-preset=ultrafast threads=2 ! r266parse ! video/x-h266,stream-format=vvc1 ! r266dec threads=2 \
        ! appsink name=end sync=false max-buffers=1";
    for round in 0..rounds {
        let pipeline = gst::parse::launch(description).unwrap().downcast::<gst::Pipeline>().unwrap();
        let player = Player { sink: pipeline.by_name("end").and_downcast().unwrap(), pipeline };
        player.pipeline.set_state(gst::State::Playing).unwrap();
        assert_eq!(std::iter::from_fn(|| player.next()).take(round % 6).count(), (round % 6).min(4));
    }
}

#[test]
fn a_thousand_pipelines_leak_no_memory_and_no_thread() {
    // Freed memory in the allocators' caches would count as used, and only the environment turns those off.
    let uncached = [("G_SLICE", "always-malloc"), ("GLIBC_TUNABLES", "glibc.malloc.tcache_count=0")];
    if !uncached.iter().all(|&(name, value)| std::env::var(name).is_ok_and(|set| set == value)) {
        let mut again = std::process::Command::new(std::env::current_exe().unwrap());
        return assert!(again.arg("--nocapture").envs(uncached).status().unwrap().success());
    }
    init();
    run(120);
    let counts = [0; 5].map(|_| {
        run(204);
        (bytes_in_use(), threads())
    });
    // GLib's pool and the allocator grow now and then, when more threads overlap than before. A leak grows every time.
    assert!(counts.windows(2).any(|pair| pair[1].0 < pair[0].0 + 3000), "bytes and threads: {counts:?}");
    assert!(counts.windows(2).any(|pair| pair[1].1 <= pair[0].1), "bytes and threads: {counts:?}");
}
