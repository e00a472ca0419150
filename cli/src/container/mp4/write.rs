//! Writes an MP4 file with one video track at a constant rate: the samples as they come, then their tables.

use anyhow::{Context, Result};
use mp4_atom::{
    AnySampleGroupEntry, BufMut, Co64, Colr, Ctts, CttsEntry, Dinf, Dref, DrefEntry, Edts, Elst, ElstEntry, Encode,
    Ftyp, Hdlr, Mdhd, Mvhd, Pasp, Sbgp, SbgpEntry, Sgpd, SgpdEntry, Stsc, StscEntry, Stss, Stsz, StszSamples, Stts,
    SttsEntry, Tkhd, Url, Visual, Vmhd,
};
use r266::{
    Configuration, ContentLight, Encoder, Format, MasteringDisplay, Metadata, NalUnit, Packet, Parser, Ratio,
    StreamInfo,
};

use super::{RECORD, entry_for};
use crate::files::Output;

/// The header of the box of samples: a size of 1, its type, and its true size in 64 bits.
const SAMPLES_HEADER_BYTES: u64 = 16;
/// Players seek in ticks of the track, so a picture lasts many.
const LEAST_TIMESCALE: u32 = 10_000;
const DEFAULT_RATE: u32 = 25;
/// The group of samples at which a gradual refresh begins.
const ROLL_GROUP: &[u8; 4] = b"roll";

pub struct Mp4Writer {
    output: Output,
    format: Format,
    metadata: Metadata,
    parameter_sets: Vec<u8>,
    stream: StreamInfo,
    /// In decoding order.
    samples: Vec<Sample>,
}

struct Sample {
    size: u32,
    /// Its place in the order of display.
    index: u64,
    is_keyframe: bool,
    recovery_distance: u32,
}

impl Mp4Writer {
    pub fn new(output: Output, encoder: &Encoder) -> Self {
        Self {
            output,
            format: encoder.format(),
            metadata: encoder.metadata(),
            parameter_sets: encoder.headers().into(),
            stream: StreamInfo::default(),
            samples: Vec::new(),
        }
    }

    pub fn write(&mut self, packet: &Packet) -> Result<()> {
        if self.samples.is_empty() {
            self.output.write(&start(0)?)?;
            self.stream = stream_info(&packet.data)?;
        }
        let mut data = Vec::new();
        let keeps_sets = self.stream.constant_rate;
        let units = NalUnit::in_annex_b(&packet.data).filter(|unit| keeps_sets || !unit.is_parameter_set());
        units.for_each(|unit| unit.append_length_prefixed(&mut data));
        self.output.write(&data)?;
        self.samples.push(Sample {
            size: data.len() as u32,
            index: packet.index,
            is_keyframe: packet.keyframe,
            recovery_distance: packet.recovery_distance,
        });
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        if self.samples.is_empty() {
            return Ok(());
        }
        let record = Configuration::write(&self.parameter_sets, !self.stream.constant_rate)?;
        let movie = self.movie(&record).context("cannot describe the video in MP4")?;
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

    /// Of each sample, in pictures. Without reordering, a gap in the indices is a dropped picture.
    fn lengths(&self) -> impl Iterator<Item = u64> {
        let is_in_order = self.reorder_delay() == 0;
        self.samples.windows(2).map(move |pair| if is_in_order { pair[1].index - pair[0].index } else { 1 }).chain([1])
    }

    fn movie(&self, record: &[u8]) -> mp4_atom::Result<Vec<u8>> {
        let (timescale, ticks) = self.clock();
        let duration = self.lengths().sum::<u64>() * u64::from(ticks);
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
                        body.encode_atom(b"stbl", |body| self.tables(body, record, ticks))
                    })
                })
            })
        })?;
        Ok(movie)
    }

    fn tables(&self, body: &mut Vec<u8>, record: &[u8], ticks: u32) -> mp4_atom::Result<()> {
        let count = self.samples.len() as u32;
        let delay = self.reorder_delay();
        body.encode_atom(b"stsd", |body| {
            // The version and flags, and one entry.
            1u64.encode(body)?;
            body.encode_atom(entry_for(&self.stream), |body| self.entry(body, record))
        })?;
        let lengths: Vec<_> = self.lengths().map(|length| (length as u32).saturating_mul(ticks)).collect();
        let runs = lengths.chunk_by(|a, b| a == b);
        Stts { entries: runs.map(|run| SttsEntry { sample_count: run.len() as u32, sample_delta: run[0] }).collect() }
            .encode(body)?;
        let offset = |(number, sample): (u64, &Sample)| ((sample.index + delay - number) * u64::from(ticks)) as i64;
        let offsets =
            (0..).zip(&self.samples).map(offset).map(|sample_offset| CttsEntry { sample_count: 1, sample_offset });
        (delay > 0).then(|| Ctts { entries: offsets.collect() }).encode(body)?;
        let is_sync = |sample: &Sample| sample.is_keyframe && sample.recovery_distance == 0;
        let sync_samples = (1..).zip(&self.samples).filter_map(|(number, sample)| is_sync(sample).then_some(number));
        Stss { entries: sync_samples.collect() }.encode(body)?;
        let chunk = StscEntry { first_chunk: 1, samples_per_chunk: count, sample_description_index: 1 };
        Stsc { entries: vec![chunk] }.encode(body)?;
        let sizes = self.samples.iter().map(|sample| sample.size).collect();
        Stsz { samples: StszSamples::Different { sizes } }.encode(body)?;
        Co64 { entries: vec![start(0)?.len() as u64] }.encode(body)?;
        self.roll_group(body)
    }

    /// Says after how many samples each gradual refresh is through (ISO/IEC 14496-12, 10.1).
    fn roll_group(&self, body: &mut Vec<u8>) -> mp4_atom::Result<()> {
        let mut distances: Vec<i16> = Vec::new();
        // The description of each sample, from 1. A refresh that the end of the video cuts short gets none.
        let mut descriptions = Vec::new();
        for (sample, following) in self.samples.iter().zip((0..self.samples.len() as u32).rev()) {
            let distance = Some(sample.recovery_distance).filter(|distance| (1..=following).contains(distance));
            let distance = distance.and_then(|distance| i16::try_from(distance).ok());
            distances.extend(distance.filter(|distance| !distances.contains(distance)));
            descriptions
                .push((1..).zip(&distances).find(|known| Some(*known.1) == distance).map_or(0, |known| known.0));
        }
        if distances.is_empty() {
            return Ok(());
        }
        let grouping_type = ROLL_GROUP.into();
        let length = Some(size_of::<i16>() as u32);
        let describe = |distance: &i16| SgpdEntry {
            description_length: length,
            entry: AnySampleGroupEntry::UnknownGroupingType(grouping_type, distance.to_be_bytes().into()),
        };
        Sgpd {
            grouping_type,
            default_length: length,
            default_group_description_index: None,
            static_group_description: false,
            static_mapping: false,
            essential: false,
            entries: distances.iter().map(describe).collect(),
        }
        .encode(body)?;
        let runs = descriptions.chunk_by(u32::eq);
        let entries = runs.map(|run| SbgpEntry { sample_count: run.len() as u32, group_description_index: run[0] });
        Sbgp { grouping_type, grouping_type_parameter: None, entries: entries.collect() }.encode(body)
    }

    fn entry(&self, body: &mut Vec<u8>, record: &[u8]) -> mp4_atom::Result<()> {
        let (width, height) = (self.format.width as u16, self.format.height as u16);
        Visual { data_reference_index: 1, width, height, ..Visual::default() }.encode(body)?;
        body.encode_atom(RECORD, |body| 0u32.encode(body).map(|()| body.append_slice(record)))?;
        let Metadata { colour, aspect, mastering_display, content_light, .. } = self.metadata;
        let description = Colr::Nclx {
            colour_primaries: colour.primaries.into(),
            transfer_characteristics: colour.transfer.into(),
            matrix_coefficients: colour.matrix.into(),
            full_range_flag: colour.full_range,
        };
        (colour != r266::Colour::default()).then_some(description).encode(body)?;
        if let Some(MasteringDisplay { primaries, white_point, max_luminance, min_luminance }) = mastering_display {
            body.encode_atom(b"mdcv", |body| {
                primaries.as_flattened().iter().chain(&white_point).try_for_each(|value| value.encode(body))?;
                [max_luminance, min_luminance].iter().try_for_each(|value| value.encode(body))
            })?;
        }
        if let Some(ContentLight { max_content, max_average }) = content_light {
            body.encode_atom(b"clli", |body| [max_content, max_average].iter().try_for_each(|it| it.encode(body)))?;
        }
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

fn stream_info(first_packet: &[u8]) -> Result<StreamInfo> {
    let mut parser = Parser::new();
    parser.send(first_packet)?;
    parser.end_access_unit();
    parser.receive()?.and_then(|unit| unit.stream).context("the first packet holds no picture")
}
