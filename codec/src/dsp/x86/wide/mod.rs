//! AVX-512 twins, of those kernels that gain from it. The rest run their AVX2 twins on these processors.

pub mod interpolate;
pub mod lmcs;
pub mod sao;

/// The numbers of the 16-bit lanes.
const LANES: [i16; 32] = {
    let (mut lanes, mut lane) = ([0; 32], 0);
    while lane < 32 {
        lanes[lane] = lane as i16;
        lane += 1;
    }
    lanes
};
