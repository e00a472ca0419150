//! One description of a syntax structure serves both reading and writing.
//!
//! Each method takes the value that a writer sends, and returns the value that a reader finds. So
//! `self.bdpcm = self.transform_skip && coder.flag(self.bdpcm)` reads, writes, and infers what is absent.
//!
//! A value outside its range is an error, and is replaced by one inside. Descriptions can therefore carry on without
//! checks; the first error comes out at the end.

use std::ops::RangeInclusive;

use crate::bitstream::{BitReader, BitWriter};
use crate::{Error, Result};

pub trait Number: Copy + Default + Into<i64> + TryFrom<i64> {}
impl<T: Copy + Default + Into<i64> + TryFrom<i64>> Number for T {}

/// The bits of an index into `count` things: `Ceil(Log2(count))`.
pub fn index_bits(count: usize) -> u32 {
    count.next_power_of_two().ilog2()
}

enum Access<'a> {
    Read(BitReader<'a>),
    Write(BitWriter),
}

/// How a number becomes bits.
#[derive(Clone, Copy)]
enum Descriptor {
    /// Its distance from the bottom of its range, in so many bits.
    Fixed(u32),
    /// Its distance from the bottom of its range.
    Unsigned,
    /// Its distance from the top of its range.
    Downwards,
    /// Its difference from a prediction.
    Signed(i64),
}

pub struct Coder<'a> {
    direction: Access<'a>,
    /// What is being coded, for messages.
    subject: &'static str,
    error: Option<Error>,
}

impl<'a> Coder<'a> {
    pub fn reader(subject: &'static str, data: &'a [u8]) -> Self {
        Self { direction: Access::Read(BitReader::new(data)), subject, error: None }
    }

    pub fn writer(subject: &'static str) -> Self {
        Self { direction: Access::Write(BitWriter::default()), subject, error: None }
    }

    /// Bits coded so far.
    pub fn position(&self) -> usize {
        match &self.direction {
            Access::Read(reader) => reader.position(),
            Access::Write(writer) => writer.position(),
        }
    }

    /// The first error so far.
    pub fn check(&self) -> Result<()> {
        match (&self.error, &self.direction) {
            (Some(error), _) => Err(error.clone()),
            (None, Access::Read(reader)) if reader.has_overrun() => {
                Err(Error::invalid(format!("{} is cut short", self.subject)))
            }
            _ => Ok(()),
        }
    }

    /// The bytes written; none for a reader.
    pub fn finish(self) -> Result<Vec<u8>> {
        self.check()?;
        Ok(match self.direction {
            Access::Read(_) => Vec::new(),
            Access::Write(writer) => writer.into_bytes(),
        })
    }

    /// Those of an SEI payload, which has a stop bit unless it ends on a byte.
    pub fn finish_payload(mut self) -> Result<Vec<u8>> {
        if matches!(self.direction, Access::Write(_)) && !self.position().is_multiple_of(8) {
            self.trailing_bits();
        }
        self.finish()
    }

    pub fn fail(&mut self, error: Error) {
        self.error = Some(self.check().err().unwrap_or(error));
    }

    /// Fails with `fault` unless `condition` holds, and returns the condition.
    pub fn require(&mut self, condition: bool, fault: &str) -> bool {
        if !condition && self.error.is_none() {
            let message = format!("{}: {fault}", self.subject);
            self.fail(match self.direction {
                Access::Read(_) => Error::InvalidStream(message),
                Access::Write(_) => Error::Internal(message),
            });
        }
        condition
    }

    fn within(&mut self, name: &str, value: i64, low: i64, high: i64) -> i64 {
        if value < low || value > high {
            self.require(false, &format!("{name} is {value}, outside {low} to {high}"));
            return low;
        }
        value
    }

    fn raw(&mut self, length: Option<u32>, value: u32) -> u32 {
        match (&mut self.direction, length) {
            (Access::Read(reader), Some(length)) => return reader.bits(length),
            (Access::Read(reader), None) => return reader.exp_golomb(),
            (Access::Write(writer), Some(length)) => writer.bits(length, value),
            (Access::Write(writer), None) => writer.exp_golomb(value),
        }
        value
    }

    fn wide(&mut self, name: &str, code: Descriptor, value: i64, low: i64, high: i64) -> i64 {
        let writing = matches!(self.direction, Access::Write(_));
        let value = if writing { self.within(name, value, low, high) } else { low };
        let value = match code {
            Descriptor::Fixed(length) => low + i64::from(self.raw(Some(length), (value - low) as u32)),
            Descriptor::Unsigned => low + i64::from(self.raw(None, (value - low) as u32)),
            Descriptor::Downwards => high - i64::from(self.raw(None, (high - value).max(0) as u32)),
            Descriptor::Signed(prediction) => {
                let index = 2 * (value - prediction).abs() - i64::from(value > prediction);
                let index = i64::from(self.raw(None, index as u32));
                prediction + if index % 2 == 1 { index / 2 + 1 } else { -index / 2 }
            }
        };
        self.within(name, value, low, high)
    }

    fn number<T: Number>(&mut self, name: &str, code: Descriptor, value: T, range: RangeInclusive<T>) -> T {
        let (low, high) = range.into_inner();
        T::try_from(self.wide(name, code, value.into(), low.into(), high.into())).unwrap_or(low)
    }

    pub fn flag(&mut self, value: bool) -> bool {
        self.raw(Some(1), value.into()) != 0
    }

    /// `u(n)` for an element that may take any value; `T` has at least `length` bits.
    pub fn bits<T: Number>(&mut self, length: u32, value: T) -> T {
        T::try_from(self.wide("a field", Descriptor::Fixed(length), value.into(), 0, (1 << length) - 1))
            .unwrap_or_default()
    }

    /// `u(n)`, counting from the bottom of `range`, as elements named `_minus1` and the like do.
    pub fn u<T: Number>(&mut self, name: &str, length: u32, value: T, range: RangeInclusive<T>) -> T {
        self.number(name, Descriptor::Fixed(length), value, range)
    }

    /// `ue(v)`, counting from the bottom of `range`.
    pub fn ue<T: Number>(&mut self, name: &str, value: T, range: RangeInclusive<T>) -> T {
        self.number(name, Descriptor::Unsigned, value, range)
    }

    /// `ue(v)`, counting from the top of `range`, as elements named `six_minus_` and the like do.
    pub fn ue_down<T: Number>(&mut self, name: &str, value: T, range: RangeInclusive<T>) -> T {
        self.number(name, Descriptor::Downwards, value, range)
    }

    /// `se(v)`.
    pub fn se<T: Number>(&mut self, name: &str, value: T, range: RangeInclusive<T>) -> T {
        self.number(name, Descriptor::Signed(0), value, range)
    }

    /// `se(v)` for the difference of a value from its prediction.
    pub fn delta<T: Number>(&mut self, name: &str, prediction: T, value: T, range: RangeInclusive<T>) -> T {
        self.number(name, Descriptor::Signed(prediction.into()), value, range)
    }

    /// The sign of `value`, which is sent if its already coded `magnitude` is not zero.
    pub fn sign(&mut self, magnitude: i32, value: i32) -> i32 {
        if magnitude != 0 && self.flag(value < 0) { -magnitude } else { magnitude }
    }

    /// A presence flag, and then the value.
    pub fn optional<T: Default>(&mut self, value: Option<T>, code: impl FnOnce(&mut Self, T) -> T) -> Option<T> {
        self.flag(value.is_some()).then(|| code(self, value.unwrap_or_default()))
    }

    /// Bits that are not kept, and that are written as zeros.
    pub fn skip(&mut self, bits: usize) {
        match &mut self.direction {
            Access::Read(reader) => reader.skip(bits),
            Access::Write(writer) => (0..bits).for_each(|_| writer.bits(1, 0)),
        }
    }

    /// Zeros up to the next byte.
    pub fn align(&mut self) {
        self.skip(self.position().wrapping_neg() % 8);
    }

    /// `rbsp_trailing_bits` or `byte_alignment`.
    pub fn trailing_bits(&mut self) {
        let stop = self.flag(true);
        let padding = self.bits(self.position().wrapping_neg() as u32 % 8, 0u8);
        self.require(stop && padding == 0, "it does not end where its syntax does");
    }

    /// The extension flag and the end of a parameter set. Extension data is ignored.
    pub fn end_parameter_set(&mut self) {
        if !self.flag(false) {
            self.trailing_bits();
        }
    }

    /// The extension of a picture or slice header, which is ignored.
    pub fn header_extension(&mut self) {
        let length = self.ue("extension_length", 0u16, 0..=256);
        self.skip(8 * usize::from(length));
    }
}
