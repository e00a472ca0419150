//! Writes an MP4 file with one video track at a constant rate: the samples as they come, then their tables.

use anyhow::{Context, Result};
use mp4_atom::{
    BufMut, Co64, Colr, Ctts, CttsEntry, Dinf, Dref, DrefEntry, Edts, Elst, ElstEntry, Encode, Ftyp, Hdlr, Mdhd, Mvhd,
    Pasp, Stsc, StscEntry, Stss, Stsz, StszSamples, Stts, SttsEntry, Tkhd, Url, Visual, Vmhd,
};
use r266::{Configuration, Encoder, Format, Metadata, NalUnit, Packet, Parser, Ratio};

use super::{COMPLETE_ENTRY, EXTENDED_ENTRY, RECORD};
use crate::files::Output;

/// The header of the box of samples: a size of 1, its type, and its true size in 64 bits.
const SAMPLES_HEADER_BYTES: u64 = 16;
/// Players seek in ticks of the track, so a picture lasts many.
const LEAST_TIMESCALE: u32 = 10_000;
const DEFAULT_RATE: u32 = 25;

pub struct Mp4Writer {
    output: Output,
    format: Format,
    metadata: Metadata,
    record: Vec<u8>,
    is_extended: bool,
    /// In decoding order.
    samples: Vec<Sample>,
}

struct Sample {
    size: u32,
    /// Its place in the order of display.
    index: u64,
    is_keyframe: bool,
}

impl Mp4Writer {
    pub fn new(output: Output, encoder: &Encoder) -> Result<Self> {
        let format = encoder.format();
        let record = Configuration::write(encoder.headers(), true)?;
        Ok(Self { output, format, metadata: encoder.metadata(), record, is_extended: false, samples: Vec::new() })
    }

    pub fn write(&mut self, packet: &Packet) -> Result<()> {
        if self.samples.is_empty() {
            self.output.write(&start(0)?)?;
            self.is_extended = is_extended(&packet.data)?;
        }
        let mut data = Vec::new();
        let units = NalUnit::in_annex_b(&packet.data).filter(|unit| !unit.is_parameter_set());
        units.for_each(|unit| unit.append_length_prefixed(&mut data));
        self.output.write(&data)?;
        self.samples.push(Sample { size: data.len() as u32, index: packet.index, is_keyframe: packet.keyframe });
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.samples.is_empty() {
            return Ok(());
        }
        let movie = self.movie().context("cannot describe the video in MP4")?;
        self.output.write(&movie)?;
        self.output.rewrite_start(&start(self.samples.iter().map(|sample| u64::from(sample.size)).sum())?)
    }

    /// The ticks in a second, and those of a picture.
    fn clock(&self) -> (u32, u32) {
        let rate = self.metadata.frame_rate.map_or((DEFAULT_RATE, 1), |rate| (rate.numerator(), rate.denominator()));
        let factor = LEAST_TIMESCALE.div_ceil(rate.0).min(u32::MAX / rate.1);
        (rate.0 * factor, rate.1 * factor)
    }

    /// The most pictures by which one is decoded after its place in the order of display.
    fn reorder_delay(&self) -> u64 {
        (0..)
            .zip(&self.samples)
            .map(|(number, sample): (u64, _)| number.saturating_sub(sample.index))
            .max()
            .unwrap_or(0)
    }

    fn movie(&self) -> mp4_atom::Result<Vec<u8>> {
        let (timescale, ticks) = self.clock();
        let duration = self.samples.len() as u64 * u64::from(ticks);
        let shown_width = f64::from(self.format.width) * self.metadata.aspect.map_or(1.0, Ratio::to_f64);
        let (width, height) = ((shown_width.round() as u16).into(), (self.format.height as u16).into());
        let media_time = Some(self.reorder_delay() * u64::from(ticks));
        let edit = ElstEntry { segment_duration: duration, media_time, media_rate: 1.into() };
        let mut movie = Vec::new();
        movie.encode_atom(b"moov", |body| {
            Mvhd { timescale, duration, rate: 1.into(), next_track_id: 2, ..Mvhd::default() }.encode(body)?;
            body.encode_atom(b"trak", |body| {
                Tkhd { track_id: 1, duration, enabled: true, in_movie: true, width, height, ..Tkhd::default() }
                    .encode(body)?;
                Edts { elst: Some(Elst { entries: vec![edit] }) }.encode(body)?;
                body.encode_atom(b"mdia", |body| {
                    Mdhd { timescale, duration, language: "und".into(), ..Mdhd::default() }.encode(body)?;
                    Hdlr { handler: b"vide".into(), name: "VideoHandler".into() }.encode(body)?;
                    body.encode_atom(b"minf", |body| {
                        Vmhd::default().encode(body)?;
                        Dinf { dref: Dref { entries: vec![DrefEntry::Url(Url::default())] } }.encode(body)?;
                        body.encode_atom(b"stbl", |body| self.tables(body, ticks))
                    })
                })
            })
        })?;
        Ok(movie)
    }

    fn tables(&self, body: &mut Vec<u8>, ticks: u32) -> mp4_atom::Result<()> {
        let count = self.samples.len() as u32;
        let delay = self.reorder_delay();
        body.encode_atom(b"stsd", |body| {
            // The version and flags, and one entry.
            1u64.encode(body)?;
            body.encode_atom(if self.is_extended { EXTENDED_ENTRY } else { COMPLETE_ENTRY }, |body| self.entry(body))
        })?;
        Stts { entries: vec![SttsEntry { sample_count: count, sample_delta: ticks }] }.encode(body)?;
        let offset = |(number, sample): (u64, &Sample)| ((sample.index + delay - number) * u64::from(ticks)) as i64;
        let offsets =
            (0..).zip(&self.samples).map(offset).map(|sample_offset| CttsEntry { sample_count: 1, sample_offset });
        (delay > 0).then(|| Ctts { entries: offsets.collect() }).encode(body)?;
        let keyframes = (1..).zip(&self.samples).filter_map(|(number, sample)| sample.is_keyframe.then_some(number));
        Stss { entries: keyframes.collect() }.encode(body)?;
        let chunk = StscEntry { first_chunk: 1, samples_per_chunk: count, sample_description_index: 1 };
        Stsc { entries: vec![chunk] }.encode(body)?;
        let sizes = self.samples.iter().map(|sample| sample.size).collect();
        Stsz { samples: StszSamples::Different { sizes } }.encode(body)?;
        Co64 { entries: vec![start(0)?.len() as u64] }.encode(body)
    }

    fn entry(&self, body: &mut Vec<u8>) -> mp4_atom::Result<()> {
        let (width, height) = (self.format.width as u16, self.format.height as u16);
        Visual { data_reference_index: 1, width, height, ..Visual::default() }.encode(body)?;
        body.encode_atom(RECORD, |body| 0u32.encode(body).map(|()| body.append_slice(&self.record)))?;
        let Metadata { colour, aspect, .. } = self.metadata;
        let description = Colr::Nclx {
            colour_primaries: colour.primaries.into(),
            transfer_characteristics: colour.transfer.into(),
            matrix_coefficients: colour.matrix.into(),
            full_range_flag: colour.full_range,
        };
        (colour != r266::Colour::default()).then_some(description).encode(body)?;
        aspect.map(|aspect| Pasp { h_spacing: aspect.numerator(), v_spacing: aspect.denominator() }).encode(body)
    }
}

/// What comes before samples of so many bytes.
fn start(sample_bytes: u64) -> mp4_atom::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let compatible_brands = [b"isom", b"iso2", b"mp41"].map(Into::into).into();
    Ftyp { major_brand: b"isom".into(), minor_version: 0x200, compatible_brands }.encode(&mut bytes)?;
    bytes.extend(b"\0\0\0\x01mdat");
    bytes.extend((SAMPLES_HEADER_BYTES + sample_bytes).to_be_bytes());
    Ok(bytes)
}

fn is_extended(first_packet: &[u8]) -> Result<bool> {
    let mut parser = Parser::new();
    parser.send(first_packet)?;
    parser.end_access_unit();
    Ok(parser.receive()?.and_then(|unit| unit.stream).is_some_and(|stream| stream.extended))
}
