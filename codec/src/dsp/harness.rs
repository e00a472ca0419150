//! Checks every vector kernel against its portable twin on random input, and times both.
//!
//! `R266_TIME_KERNELS=1 cargo test --release -p r266 dsp -- --nocapture --test-threads 1` prints the times.

use std::fmt::Debug;
use std::time::{Duration, Instant};

use bytemuck::Pod;
use fastrand::Rng;

use super::Cpu;
use crate::picture::{Grid, Sample};

/// One seeded case, run once for each instruction set.
pub struct Case {
    pub cpu: Cpu,
    pub rng: Rng,
    repeats: u32,
    elapsed: Duration,
}

impl Case {
    /// Calls the kernel; many times over when timing.
    pub fn run<R>(&mut self, mut kernel: impl FnMut(Cpu) -> R) -> R {
        let start = Instant::now();
        for _ in 1..self.repeats {
            std::hint::black_box(kernel(self.cpu));
        }
        self.elapsed += start.elapsed();
        kernel(self.cpu)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    pub fn grid<T: Pod>(&mut self, width: usize, height: usize, mut cell: impl FnMut(&mut Rng) -> T) -> Grid<T> {
        let mut grid = Grid::new(width, height);
        grid.view_mut(grid.area()).rows_mut().flatten().for_each(|value| *value = cell(&mut self.rng));
        grid
    }

    /// Noise, extreme values or a nearly flat area, since each finds different faults.
    pub fn samples(&mut self, width: usize, height: usize, bit_depth: u8) -> Grid<Sample> {
        let max = ((1u32 << bit_depth) - 1) as Sample;
        let (kind, base) = (self.rng.u8(..3), self.rng.u16(..max - 8));
        self.grid(width, height, |rng| match kind {
            0 => rng.u16(..=max),
            1 => max * Sample::from(rng.bool()),
            _ => base + rng.u16(..8),
        })
    }
}

/// The cells of a grid, to compare.
pub fn contents<T: Pod>(grid: &Grid<T>) -> Vec<T> {
    grid.view(grid.area()).rows().flatten().copied().collect()
}

/// Asserts that `case` gives the same result on every instruction set, for `rounds` seeds.
pub fn check<R: PartialEq + Debug>(name: &str, rounds: u64, case: impl Fn(&mut Case) -> R) {
    let timing = std::env::var_os("R266_TIME_KERNELS").is_some();
    let mut times: Vec<_> = Cpu::available().map(|cpu| (cpu, Duration::ZERO)).collect();
    for seed in 0..rounds {
        let mut expected = None;
        for (cpu, time) in &mut times {
            let repeats = if timing { 50 } else { 1 };
            let mut state = Case { cpu: *cpu, rng: Rng::with_seed(seed), repeats, elapsed: Duration::ZERO };
            let result = case(&mut state);
            *time += state.elapsed;
            match &expected {
                None => expected = Some(result),
                Some(expected) => assert!(*expected == result, "{name}: {cpu:?} differs from portable at seed {seed}"),
            }
        }
    }
    if timing {
        println!("{name}: {times:.1?}");
    }
}
