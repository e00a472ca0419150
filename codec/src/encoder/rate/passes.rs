//! What a first pass tells the second: text, with a line for each picture in coding order.

use std::fmt::Write;

use super::curve::{COARSEST, Curve, FINEST};
use crate::{Error, Format, Result};

/// One picture of the first pass.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record {
    pub index: u64,
    pub bits: u64,
    pub quality: f32,
    /// See [`Curve::halving`].
    pub halving: f32,
}

impl Record {
    pub fn curve(self) -> Curve {
        Curve::through(self.bits as f64, self.quality, self.halving)
    }

    fn parse(line: &str) -> Option<Self> {
        let [index, bits, quality, halving] = line.split(' ').collect::<Vec<_>>()[..] else { return None };
        Some(Self {
            index: index.parse().ok()?,
            bits: bits.parse().ok().filter(|&bits| bits > 0)?,
            quality: quality.parse().ok().filter(|quality| (FINEST..=COARSEST).contains(quality))?,
            halving: halving.parse().ok().filter(|halving| (3.0..=32.0).contains(halving))?,
        })
    }
}

/// Bounds the work of planning the rest of a long stream for each picture.
const MOST_STRETCHES: usize = 1024;
const SHORTEST_STRETCH: usize = 16;

/// The records, and their sums over stretches of equal length.
pub struct FirstPass {
    pub records: Vec<Record>,
    stretch: usize,
    sums: Vec<(Curve, f64)>,
}

/// The sizes and numbers of the pictures from some point on.
pub struct Stretches<'a> {
    partial: (Curve, f64),
    whole: &'a [(Curve, f64)],
}

fn sum(records: &[Record]) -> (Curve, f64) {
    let mut sum = Curve::ZERO;
    records.iter().for_each(|record| sum.add(&record.curve(), 1.0));
    (sum, records.len() as f64)
}

impl FirstPass {
    pub fn new(records: Vec<Record>) -> Self {
        let stretch = records.len().div_ceil(MOST_STRETCHES).max(SHORTEST_STRETCH);
        Self { sums: records.chunks(stretch).map(sum).collect(), stretch, records }
    }

    pub fn stretches_from(&self, first: usize) -> Stretches<'_> {
        let (next, count) = (first.div_ceil(self.stretch), self.records.len());
        Stretches {
            partial: sum(&self.records[first.min(count)..count.min(next * self.stretch)]),
            whole: self.sums.get(next..).unwrap_or_default(),
        }
    }
}

impl Stretches<'_> {
    pub fn iter(&self) -> impl Iterator<Item = (&Curve, f64)> {
        std::iter::once(&self.partial).chain(self.whole).map(|(curve, pictures)| (curve, *pictures))
    }
}

fn title(format: Format, pictures: usize) -> String {
    format!("r266 statistics 1: {}x{}, {pictures} pictures", format.width, format.height)
}

pub fn write(format: Format, records: &[Record]) -> String {
    records.iter().fold(title(format, records.len()) + "\n", |mut text, record| {
        // Writing to a string cannot fail.
        let _ = writeln!(text, "{} {} {:.2} {:.2}", record.index, record.bits, record.quality, record.halving);
        text
    })
}

pub fn read(format: Format, text: &str) -> Result<Vec<Record>> {
    let refuse = |cause: String| Error::InvalidOption(format!("the statistics of the first pass {cause}"));
    let (first, expected) = (text.lines().next().unwrap_or(""), title(format, text.lines().skip(1).count()));
    if first != expected {
        let first: String = first.chars().take(60).collect();
        return Err(refuse(format!("begin with {first:?}; expected {expected:?}")));
    }
    let record = |(line, number)| Record::parse(line).ok_or_else(|| refuse(format!("are damaged in line {number}")));
    text.lines().zip(1..).skip(1).map(record).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_statistics_of_the_same_size_are_read() {
        let format = Format { width: 64, height: 32, ..Format::default() };
        let records = [0, 1].map(|index| Record { index, bits: 800, quality: 30.25, halving: 5.5 });
        let text = write(format, &records);
        assert_eq!(read(format, &text).unwrap(), records);
        assert!(read(Format { width: 32, ..format }, &text).is_err());
        for damaged in ["", &text[..text.len() - 17], &text.replace("5.50", "NaN"), &text.replace("800", "0")] {
            assert!(read(format, damaged).is_err(), "{damaged}");
        }
    }
}
