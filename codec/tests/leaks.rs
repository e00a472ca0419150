//! Memory and threads stay flat. There is one test, because it counts for the whole process.

#![cfg(target_os = "linux")]

#[allow(dead_code)]
mod streams;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use r266::{Packet, Stamp};

struct Counting;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: as above.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

/// The most bytes in use while one decoder takes the stream so many times over.
fn peak_of_decoding(packets: &[Packet], rounds: usize) -> usize {
    let start = LIVE.load(Relaxed);
    PEAK.store(start, Relaxed);
    let mut decoder = streams::decoder(&[("threads", "1")]);
    let mut pictures = 0;
    for (opaque, packet) in (0..).zip(packets.iter().cycle().take(packets.len() * rounds)) {
        decoder.send(&packet.data, Stamp { pts: None, opaque }).unwrap();
        pictures += std::iter::from_fn(|| decoder.receive().unwrap()).count();
    }
    assert!(pictures + packets.len() >= packets.len() * rounds);
    PEAK.load(Relaxed) - start
}

/// The same while one encoder takes so many pictures.
fn peak_of_encoding(pictures: u64) -> usize {
    let start = LIVE.load(Relaxed);
    PEAK.store(start, Relaxed);
    let mut encoder = streams::encoder(16, &[("bframes", "3"), ("keyint", "16")]);
    let packets: usize = (0..pictures).map(|index| streams::send_picture(&mut encoder, 16, index).len()).sum();
    assert!(packets as u64 > pictures / 2);
    PEAK.load(Relaxed) - start
}

#[test]
fn long_streams_and_many_codecs_leak_nothing() {
    let short = peak_of_encoding(150);
    let long = peak_of_encoding(1500);
    // How many pictures are in flight at the peak depends on timing.
    assert!(long < short + short / 2, "encoding takes {short} bytes, then {long}");

    let packets = streams::encode(16, 5, &[]);
    let short = peak_of_decoding(&packets, 20);
    let long = peak_of_decoding(&packets, 200);
    assert!(long < short + short / 10, "{short} bytes, then {long}");

    // Closed with work in flight, at every stage of the stream.
    let open_and_close = |round: usize| {
        let mut decoder = streams::decoder(&[]);
        packets[..round % 4].iter().for_each(|packet| decoder.send(&packet.data, packet.stamp).unwrap());
        decoder.receive().unwrap();
        let mut encoder = streams::encoder(16, &[("low-latency", ["on", "off"][round / 4 % 2])]);
        (0..round as u64 % 3).for_each(|index| drop(streams::send_picture(&mut encoder, 16, index)));
    };
    let counts = [0; 5].map(|_| {
        (0..120).for_each(open_and_close);
        (LIVE.load(Relaxed), threads())
    });
    // Tables are made at first use, which timing may put off. A leak grows every time.
    assert!(counts.windows(2).any(|pair| pair[1].0 <= pair[0].0), "bytes and threads: {counts:?}");
    assert!(counts.windows(2).any(|pair| pair[1].1 <= pair[0].1), "bytes and threads: {counts:?}");
}
