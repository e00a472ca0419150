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
