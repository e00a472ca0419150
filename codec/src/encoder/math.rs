//! Logarithms and powers from basic arithmetic, so that decisions are the same with every C library.

/// Within 0.0002, for positive `value`.
#[inline]
pub fn log2(value: f32) -> f32 {
    let bits = value.to_bits();
    let x = f32::from_bits(bits & 0x007f_ffff | 0x3f80_0000) - 1.0;
    ((bits >> 23) as i32 - 127) as f32 + x * (1.438_07 + x * (-0.674_77 + x * (0.317_01 - x * 0.080_31)))
}

/// Within 0.02 %. The exponent is limited to ±100.
#[inline]
pub fn exp2(exponent: f32) -> f32 {
    let exponent = exponent.clamp(-100.0, 100.0);
    // A cast would saturate, which keeps loops from being vectorised. Adding 2^23 rounds into the lowest bits.
    const ROUNDER: f32 = 8_388_608.0;
    let biased = exponent + 127.0;
    let nearest = biased + ROUNDER;
    let whole = (nearest.to_bits() & 255) as i32 - i32::from(nearest - ROUNDER > biased);
    let x = exponent - (whole - 127) as f32;
    f32::from_bits((whole as u32) << 23) * (1.0 + x * (0.695_43 + x * (0.226_94 + x * 0.077_63)))
}

/// The quantiser's step at `qp`, for samples of 10 bits.
pub fn step(qp: f32) -> f32 {
    exp2((qp + 8.0) / 6.0)
}

/// What least-squares motion adds to the sums of squared gradients, so that it stays still where they say little.
#[inline(always)]
pub fn flow_damping(across: f32, down: f32) -> f32 {
    const SHARE: f32 = 0.02;
    const FLOOR: f32 = 16.0;
    SHARE * (across + down) + FLOOR
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_errors_are_as_stated() {
        for exponent in (-2000..2000).map(|index| index as f32 / 97.0) {
            assert!((super::exp2(exponent) / exponent.exp2() - 1.0).abs() < 2e-4, "{exponent}");
            assert!((super::log2(exponent.exp2()) - exponent).abs() < 2e-4, "{exponent}");
        }
    }
}
