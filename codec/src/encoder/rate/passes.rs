//! What a first pass tells the second: text, with a line for each picture in coding order.
//!
//! A line has the picture's bits, its QP and how fast the one falls with the other. The second pass sums them, and so
//! knows what the rest of the video costs at any QP.

use std::fmt::Write;

use super::curve::{COARSEST, FINEST, RateCurve};
use crate::{Error, Format, Result};

/// One picture of the first pass.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FirstPassFrame {
    pub index: u64,
    pub bits: u64,
    pub quality: f32,
    /// See [`RateCurve::halving`].
    pub halving: f32,
    /// From the picture before, if rate control follows timestamps.
    pub seconds: Option<f64>,
}

impl FirstPassFrame {
    pub fn curve(self) -> RateCurve {
        RateCurve::through(self.bits as f64, self.quality, self.halving)
    }

    fn parse(line: &str) -> Option<Self> {
        let [index, bits, quality, halving, ref rest @ ..] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let seconds = match rest {
            [] => None,
            [seconds] => Some(seconds.parse().ok().filter(|seconds: &f64| (0.0..1e22).contains(seconds))?),
            _ => return None,
        };
        Some(Self {
            index: index.parse().ok()?,
            bits: bits.parse().ok().filter(|&bits| bits > 0)?,
            quality: quality.parse().ok().filter(|quality| (FINEST..=COARSEST).contains(quality))?,
            halving: halving.parse().ok().filter(|halving| (3.0..=32.0).contains(halving))?,
            seconds,
        })
    }
}

/// Bounds the work of planning the rest of a long stream for each picture.
const MOST_STRETCHES: usize = 1024;
const SHORTEST_STRETCH: usize = 16;

/// The records, and their sums over stretches of equal length.
pub struct FirstPass {
    pub records: Vec<FirstPassFrame>,
    stretch: usize,
    sums: Vec<(RateCurve, f64)>,
    /// The seconds of a record that names none.
    usual: f64,
    pub seconds: f64,
}

/// The sizes and seconds of the pictures from some point on.
pub struct Stretches<'a> {
    partial: (RateCurve, f64),
    whole: &'a [(RateCurve, f64)],
}

fn sum(records: &[FirstPassFrame], usual: f64) -> (RateCurve, f64) {
    let mut sum = RateCurve::ZERO;
    records.iter().for_each(|record| sum.add(&record.curve(), 1.0));
    (sum, records.iter().map(|record| record.seconds.unwrap_or(usual)).sum())
}

impl FirstPass {
    pub fn new(records: Vec<FirstPassFrame>, usual: f64) -> Self {
        let stretch = records.len().div_ceil(MOST_STRETCHES).max(SHORTEST_STRETCH);
        let sums: Vec<_> = records.chunks(stretch).map(|records| sum(records, usual)).collect();
        Self { seconds: sums.iter().map(|sum| sum.1).sum(), sums, stretch, usual, records }
    }

    pub fn stretches_from(&self, first: usize) -> Stretches<'_> {
        let next = first.div_ceil(self.stretch);
        let count = self.records.len();
        Stretches {
            partial: sum(&self.records[first.min(count)..count.min(next * self.stretch)], self.usual),
            whole: self.sums.get(next..).unwrap_or_default(),
        }
    }
}

impl Stretches<'_> {
    pub fn iter(&self) -> impl Iterator<Item = (&RateCurve, f64)> {
        std::iter::once(&self.partial).chain(self.whole).map(|(curve, seconds)| (curve, *seconds))
    }
}

/// The first line, up to the number of pictures.
fn title(format: Format) -> String {
    format!("r266 statistics 1: {}x{}, ", format.width, format.height)
}

pub fn write(format: Format, records: &[FirstPassFrame]) -> String {
    records.iter().fold(format!("{}{} pictures\n", title(format), records.len()), |mut text, record| {
        let FirstPassFrame { index, bits, quality, halving, seconds } = record;
        let seconds = seconds.map(|seconds| format!(" {seconds}")).unwrap_or_default();
        // Writing to a string cannot fail.
        let _ = writeln!(text, "{index} {bits} {quality:.2} {halving:.2}{seconds}");
        text
    })
}

pub fn read(format: Format, text: &str) -> Result<Vec<FirstPassFrame>> {
    let refuse = |cause: String| Error::InvalidOption(format!("the statistics of the first pass {cause}"));
    // Editors add a byte order mark, blank lines and spaces.
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..);
    let mut lines = lines.filter(|(line, _)| !line.is_empty());
    let first = lines.next().map_or("", |(line, _)| line);
    let expected = title(format);
    let count = first.strip_prefix(&expected).and_then(|rest| rest.strip_suffix(" pictures")?.parse().ok());
    let Some(count): Option<usize> = count else {
        let first: String = first.chars().take(60).collect();
        return Err(refuse(format!("begin with {first:?}; expected \"{expected}N pictures\"")));
    };
    let record =
        |(line, number)| FirstPassFrame::parse(line).ok_or_else(|| refuse(format!("are damaged in line {number}")));
    let records: Vec<_> = lines.map(record).collect::<Result<_>>()?;
    if records.len() != count {
        return Err(refuse(format!("announce {count} pictures, but have lines for {}", records.len())));
    }
    Ok(records)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_statistics_of_the_same_size_are_read() {
        let format = Format { width: 64, height: 32, ..Format::default() };
        let records = [(0, Some(0.25)), (1, None)].map(|(index, seconds)| FirstPassFrame {
            index,
            bits: 800,
            quality: 30.25,
            halving: 5.5,
            seconds,
        });
        let text = write(format, &records);
        assert_eq!(read(format, &text).unwrap(), records);
        assert!(read(Format { width: 32, ..format }, &text).is_err());
        for damaged in ["", &text[..text.len() - 17], &text.replace("5.50", "NaN"), &text.replace("800", "0")] {
            assert!(read(format, damaged).is_err(), "{damaged}");
        }
    }

    #[test]
    fn white_space_is_free_and_a_lost_line_is_named() {
        let format = Format { width: 64, height: 32, ..Format::default() };
        let plain = "r266 statistics 1: 64x32, 2 pictures\n0 800 30.25 5.50 0.25\n1 80 31.00 6.00\n";
        let edited =
            "\u{feff}\nr266 statistics 1: 64x32, 2 pictures \r\n\n 0  800\t30.25 5.50 0.25 \n1 80 31.00 6.00 \n \n";
        assert_eq!(write(format, &read(format, edited).unwrap()), plain);
        let cause = |text: &str| read(format, text).unwrap_err().to_string();
        assert!(cause(&plain.replace("1 80 31.00 6.00", "")).contains("announce 2 pictures, but have lines for 1"));
        assert!(cause(&edited.replace("31.00", "x")).contains("line 5"));
    }
}
