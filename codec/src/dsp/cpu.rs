//! The choice of instruction set.

use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    Portable,
    /// SSE4.1, NEON or WebAssembly's SIMD128.
    Bits128,
    /// x86-64-v3: AVX2 with BMI1, BMI2, FMA, LZCNT and POPCNT.
    Avx2,
    /// That, and AVX-512 F, BW, DQ, VL, VBMI and VNNI.
    Avx512,
}

/// Proof that this processor runs an instruction set. Every kernel is a method of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cpu(Level);

impl Cpu {
    pub const PORTABLE: Self = Self(Level::Portable);

    /// The best set that the processor has and `R266_CPU` allows.
    pub fn get() -> Self {
        static CHOSEN: OnceLock<Cpu> = OnceLock::new();
        *CHOSEN.get_or_init(|| Self(detect().min(cap().unwrap_or(Level::Avx512))))
    }

    /// Refuses a misspelt `R266_CPU`, which would otherwise be ignored.
    pub fn check_environment() -> crate::Result<()> {
        cap().map(drop)
    }

    /// Every set that the processor has, the portable one first. The first call reports the sets that it lacks.
    #[cfg(test)]
    pub fn available() -> impl Iterator<Item = Self> {
        static REPORTED: std::sync::Once = std::sync::Once::new();
        REPORTED.call_once(|| {
            use std::io::Write;
            for name in sets_above(detect()) {
                // Not `eprintln!`, whose output the test runner hides. scripts/test repeats these lines at its end.
                let line = format!("\nLeft out: the {name} kernels, which this processor cannot run.\n");
                std::io::stderr().write_all(line.as_bytes()).unwrap();
            }
        });
        [Level::Portable, Level::Bits128, Level::Avx2, Level::Avx512]
            .into_iter()
            .filter(|&level| level <= detect())
            .map(Self)
    }

    #[inline(always)]
    pub(super) fn level(self) -> Level {
        self.0
    }

    /// Runs safe code compiled for AVX2 and BMI, or for SSE4.1, where the processor has them. NEON is always on.
    /// Only what is inlined gains: mark the closure and what it calls `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorise<R>(self, work: impl FnOnce() -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        if self.0 >= Level::Avx2 {
            #[target_feature(enable = "avx2,bmi1,bmi2,fma,lzcnt,popcnt")]
            fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
            // SAFETY: the level was detected.
            return unsafe { with_avx2(work) };
        }
        #[cfg(target_arch = "x86_64")]
        if self.0 == Level::Bits128 {
            #[target_feature(enable = "sse4.1")]
            fn with_sse4<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
            // SAFETY: the level was detected.
            return unsafe { with_sse4(work) };
        }
        #[inline(never)]
        fn plain<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        plain(work)
    }
}

/// The names of this architecture's kernel sets that need more than `level`.
#[cfg(test)]
fn sets_above(level: Level) -> impl Iterator<Item = &'static str> {
    let sets: &[(Level, &str)] = if cfg!(target_arch = "x86_64") {
        &[(Level::Bits128, "SSE4.1"), (Level::Avx2, "AVX2"), (Level::Avx512, "AVX-512")]
    } else {
        &[(Level::Bits128, "128-bit")]
    };
    sets.iter().filter(move |set| set.0 > level).map(|set| set.1)
}

/// A name limits the width of vectors, on any processor.
fn cap() -> crate::Result<Level> {
    match std::env::var("R266_CPU").as_deref() {
        Ok("portable") => Ok(Level::Portable),
        Ok("sse4" | "neon") => Ok(Level::Bits128),
        Ok("avx2") => Ok(Level::Avx2),
        Ok("avx512" | "") | Err(_) => Ok(Level::Avx512),
        Ok(other) => Err(crate::Error::InvalidOption(format!(
            "R266_CPU is '{other}'; expected portable, sse4, neon, avx2 or avx512"
        ))),
    }
}

fn detect() -> Level {
    #[cfg(target_arch = "x86_64")]
    {
        macro_rules! has {
            ($($feature:tt),*) => { $(std::arch::is_x86_feature_detected!($feature))&&* };
        }
        if has!("avx2", "bmi1", "bmi2", "fma", "lzcnt", "popcnt") {
            let wide = has!("avx512f", "avx512bw", "avx512dq", "avx512vl", "avx512vbmi", "avx512vnni");
            return if wide { Level::Avx512 } else { Level::Avx2 };
        }
        if has!("ssse3", "sse4.1") {
            return Level::Bits128;
        }
    }
    // The kernels take the first lane to be the low bits of a wider one.
    if cfg!(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little")) {
        return Level::Bits128;
    }
    // WebAssembly has no detection: a runtime without SIMD128 refuses the whole module.
    if cfg!(target_feature = "simd128") { Level::Bits128 } else { Level::Portable }
}

/// Declares kernels as methods of [`Cpu`]. Each names its portable function, then its twin in `simd`, then any
/// in `avx512`.
///
/// A twin is a safe `#[target_feature]` function: it checks the sizes of its views itself. That attribute keeps it out of
/// its callers, except in WebAssembly, where the huge functions that result would be slow to compile and to run.
macro_rules! kernels {
    ($(
        $(#[$attribute:meta])*
        fn $name:ident$(<const $constant:ident: usize>)?($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)?
            = $portable:path, $simd:path $(, $avx512:path)?;
    )*) => {
        impl $crate::dsp::Cpu {
            $(
                $(#[$attribute])*
                #[cfg_attr(not(target_family = "wasm"), inline)]
                #[cfg_attr(target_family = "wasm", inline(never))]
                pub fn $name$(<const $constant: usize>)?(self, $($argument: $type),*) $(-> $result)? {
                    use $crate::dsp::cpu::kernels;
                    kernels!(@call self, ($($argument),*), (target_arch = "x86_64") Avx512 [avx512] $($avx512)?);
                    kernels!(@call self, ($($argument),*), (target_arch = "x86_64") Avx2 [backend::avx2::simd] $simd);
                    kernels!(@call self, ($($argument),*), (target_arch = "x86_64") Bits128 [backend::sse4::simd] $simd);
                    kernels!(@call self, ($($argument),*), (target_arch = "aarch64") Bits128 [backend::neon::simd] $simd);
                    kernels!(@call self, ($($argument),*), (target_feature = "simd128") Bits128
                        [backend::simd128::simd] $simd);
                    $portable($($argument),*)
                }
            )*
        }
    };
    (@call $cpu:ident, $arguments:tt, $target:tt $level:ident $module:tt) => {};
    (@call $cpu:ident, ($($argument:ident),*), $target:tt $level:ident [$($module:tt)*] $twin:path) => {
        #[cfg $target]
        if $cpu.level() >= $crate::dsp::cpu::Level::$level {
            use $crate::dsp::$($module)*;
            // SAFETY: a `Cpu` of this level exists only where its features were detected.
            #[cfg_attr(target_family = "wasm", allow(unused_unsafe))]
            return unsafe { $twin($($argument),*) };
        }
    };
}
pub(super) use kernels;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kernel_set_is_tested_or_reported_as_left_out() {
        let vector_sets = Cpu::available().filter(|&cpu| cpu != Cpu::PORTABLE).count();
        assert_eq!(vector_sets + sets_above(detect()).count(), sets_above(Level::Portable).count());
    }
}
