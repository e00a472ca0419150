//! The lines of progress of `r266 encode`, and its closing one.

use std::fmt;
use std::time::{Duration, Instant};

use r266::{Format, Packet, Ratio};
use serde_json::{Value, json};

use crate::report::{self, count};

/// What an exact picture counts as in a mean of PSNR.
const HIGHEST_PSNR: f64 = 70.0;

/// The time between lines of progress, as text and as JSON.
const TEXT_PERIOD: Duration = Duration::from_secs(5);
const JSON_PERIOD: Duration = Duration::from_secs(1);

pub struct Summary {
    format: Format,
    frame_rate: Option<Ratio>,
    start: Instant,
    last_line: Option<Instant>,
    /// The pictures that the input seems to have.
    total: Option<u64>,
    pub pictures: u64,
    pub underflows: u64,
    bytes: u64,
    /// The sum over pictures, for each plane.
    psnr: Option<[f64; 3]>,
}

impl Summary {
    pub fn new(format: Format, frame_rate: Option<Ratio>, total: Option<u64>) -> Self {
        Self {
            format,
            frame_rate,
            start: Instant::now(),
            last_line: None,
            total,
            pictures: 0,
            underflows: 0,
            bytes: 0,
            psnr: None,
        }
    }

    pub fn add(&mut self, packet: &Packet) {
        self.pictures += 1;
        self.underflows += u64::from(packet.buffer_underflow);
        self.bytes += packet.data.len() as u64;
        for (plane, psnr) in (0..3).map_while(|plane| psnr(packet, self.format, plane)).enumerate() {
            self.psnr.get_or_insert_default()[plane] += psnr;
        }
    }

    fn kilobits(&self) -> f64 {
        self.bytes as f64 * 8e-3 * self.frame_rate.map_or(25.0, Ratio::to_f64) / self.pictures as f64
    }

    fn facts(&self) -> Value {
        let seconds = self.start.elapsed().as_secs_f64();
        json!({
            "pictures": self.pictures,
            "bytes": self.bytes,
            "kbit_per_second": rounded(self.kilobits()),
            "seconds": rounded(seconds),
            "fps": rounded(self.pictures as f64 / seconds),
        })
    }

    /// Prints a line for the first picture, and then now and then.
    pub fn tell_progress(&mut self) {
        let period = if report::prints_json() { JSON_PERIOD } else { TEXT_PERIOD };
        if self.last_line.is_some_and(|last| last.elapsed() < period) && self.total != Some(self.pictures) {
            return;
        }
        self.last_line = Some(Instant::now());
        let seconds = self.start.elapsed().as_secs_f64();
        let share = self.total.map(|total| self.pictures as f64 / total.max(self.pictures) as f64);
        let seconds_left = share.map(|share| seconds * (1.0 - share) / share);
        let mut facts = self.facts();
        facts["stage"] = "encoding".into();
        facts["total"] = self.total.into();
        facts["percent"] = share.map(|share| rounded(100.0 * share)).into();
        facts["seconds_left"] = seconds_left.map(rounded).into();
        let percent = share.map(|share| format!(" {:.0} %,", (100.0 * share).floor())).unwrap_or_default();
        let left = seconds_left.map(|seconds| format!(", {seconds:.0} s left")).unwrap_or_default();
        let done = count(self.pictures, "picture");
        let speed = self.pictures as f64 / seconds;
        report::tell("progress", format_args!("r266: encoding{percent} {done}, {speed:.1} fps{left}"), facts);
    }

    /// With the event `done` only if the run succeeds.
    pub fn tell_end(&self, has_succeeded: bool) {
        report::tell(if has_succeeded { "done" } else { "note" }, self, self.facts());
    }
}

fn rounded(value: f64) -> f64 {
    (100.0 * value).round() / 100.0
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
        let kilobits = self.kilobits();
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
