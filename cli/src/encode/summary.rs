//! The closing line of `r266 encode`.

use std::fmt;
use std::time::Instant;

use r266::{Format, Packet, Ratio};

use crate::report::count;

/// What an exact picture counts as in a mean of PSNR.
const HIGHEST_PSNR: f64 = 70.0;

pub struct Summary {
    format: Format,
    frame_rate: Option<Ratio>,
    start: Instant,
    pub pictures: u64,
    pub underflows: u64,
    bytes: u64,
    /// The sum over pictures, for each plane.
    psnr: Option<[f64; 3]>,
}

impl Summary {
    pub fn new(format: Format, frame_rate: Option<Ratio>) -> Self {
        Self { format, frame_rate, start: Instant::now(), pictures: 0, underflows: 0, bytes: 0, psnr: None }
    }

    pub fn add(&mut self, packet: &Packet) {
        self.pictures += 1;
        self.underflows += u64::from(packet.buffer_underflow);
        self.bytes += packet.data.len() as u64;
        for (plane, psnr) in (0..3).map_while(|plane| psnr(packet, self.format, plane)).enumerate() {
            self.psnr.get_or_insert_default()[plane] += psnr;
        }
    }
}

/// `None` if the format lacks the plane, or the error was not measured.
pub fn psnr(packet: &Packet, format: Format, plane: usize) -> Option<f64> {
    let error = packet.squared_error.filter(|_| plane < format.chroma.planes())?[plane];
    let (width, height) = format.plane_size(plane);
    let peak = f64::from((1 << format.bit_depth) - 1);
    Some((10.0 * (peak * peak * (width * height) as f64 / error as f64).log10()).min(HIGHEST_PSNR))
}

impl fmt::Display for Summary {
    fn fmt(&self, line: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pictures = self.pictures as f64;
        let rate = self.frame_rate.map_or(25.0, Ratio::to_f64);
        let kilobits = self.bytes as f64 * 8e-3 * rate / pictures;
        write!(line, "{}, {} bytes, {kilobits:.1} kbit/s", count(self.pictures, "picture"), self.bytes)?;
        if self.frame_rate.is_none() {
            write!(line, " if shown at {rate} fps")?;
        }
        if let Some(sums) = self.psnr {
            write!(line, ", PSNR")?;
            for (name, sum) in ["Y", "U", "V"].iter().zip(sums).take(self.format.chroma.planes()) {
                write!(line, " {name} {:.3}", sum / pictures)?;
            }
            write!(line, " dB")?;
        }
        write!(line, ", {:.1} fps", pictures / self.start.elapsed().as_secs_f64())
    }
}
