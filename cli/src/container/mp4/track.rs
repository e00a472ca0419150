//! Finds the H.266 track in a movie box, and lists its samples.
//!
//! Only the boxes that lead there are parsed, so that nothing odd in other tracks or in tags is an obstacle.

use std::iter::repeat_n;

use anyhow::{Context, Result};
use mp4_atom::{
    Atom, Co64, Ctts, Decode, Elst, FourCC, Hdlr, Header, Mdhd, Moof, Stco, Stsc, Stsz, StszSamples, Stts, Tkhd, Trex,
    Visual,
};

use super::{COMPLETE_ENTRY, EXTENDED_ENTRY, OPEN_ENTRY, RECORD};
use crate::container::no_track;

/// The version and flags that begin a full box, and the count that follows them in a table.
const FULL_BOX_BYTES: usize = 4;
const TABLE_START_BYTES: usize = 8;

#[derive(Clone, Copy)]
pub struct Sample {
    pub offset: u64,
    pub size: u32,
    /// When it is shown, and for how long, in the track's timescale.
    pub time: i64,
    pub duration: u32,
    /// Its sample entry, from 1.
    pub entry: u32,
}

pub struct Track {
    id: u32,
    pub timescale: u32,
    /// The time before which the edit list shows nothing.
    pub start: Option<i64>,
    /// The kind of its first sample entry.
    pub entry: [u8; 4],
    /// The decoder configuration record of each sample entry.
    pub records: Vec<Vec<u8>>,
    sizes: StszSamples,
    chunk_offsets: Vec<u64>,
    chunks: Stsc,
    durations: Stts,
    delays: Ctts,
    /// For the fragments of all tracks.
    defaults: Vec<Trex>,
}

/// The type and body of each box in a body.
fn children(mut body: &[u8]) -> impl Iterator<Item = (FourCC, &[u8])> {
    std::iter::from_fn(move || {
        let header = Header::decode(&mut body).ok()?;
        Some((header.kind, body.split_off(..header.size.unwrap_or(body.len()))?))
    })
}

fn child<'a>(body: &'a [u8], path: &[&[u8; 4]]) -> Option<&'a [u8]> {
    path.iter().try_fold(body, |body, &name| children(body).find(|found| found.0 == name.into()).map(|found| found.1))
}

fn optional<T: Atom>(body: &[u8]) -> Result<Option<T>> {
    Ok(child(body, &[T::KIND.as_ref()]).map(|mut body| T::decode_body(&mut body)).transpose()?)
}

fn required<T: Atom>(body: &[u8]) -> Result<T> {
    optional(body)?.with_context(|| format!("the video track has no {} box", T::KIND))
}

fn codec_name(entry: FourCC) -> String {
    match entry.as_ref() {
        b"avc1" | b"avc3" => "H.264".into(),
        b"hvc1" | b"hev1" | b"dvh1" | b"dvhe" => "H.265".into(),
        b"av01" => "AV1".into(),
        b"encv" => "encrypted video".into(),
        name => format!("video of the kind '{}'", name.escape_ascii()),
    }
}

fn record(mut entry: &[u8]) -> Result<Vec<u8>> {
    Visual::decode(&mut entry)?;
    let record = child(entry, &[RECORD]).and_then(|body| body.get(FULL_BOX_BYTES..));
    Ok(record.context("the video track has no decoder configuration")?.into())
}

/// The table of an `stz2` box, whose entries have 4, 8 or 16 bits.
fn compact_sizes(body: &[u8]) -> Option<Vec<u32>> {
    let ([.., bits], rest) = body.split_first_chunk::<TABLE_START_BYTES>()?;
    let (count, table) = rest.split_first_chunk()?;
    let size = |index: usize| match bits {
        4 => table.get(index / 2).map(|pair| u32::from(if index.is_multiple_of(2) { pair >> 4 } else { pair & 15 })),
        8 => table.get(index).map(|&size| size.into()),
        16 => table.as_chunks().0.get(index).map(|&size| u16::from_be_bytes(size).into()),
        _ => None,
    };
    (0..u32::from_be_bytes(*count) as usize).map(size).collect()
}

impl Track {
    pub fn find(movie: &[u8]) -> Result<Self> {
        let mut other_codec = None;
        for (_, track) in children(movie).filter(|found| found.0 == b"trak".into()) {
            let media = child(track, &[b"mdia"]).unwrap_or_default();
            let tables = child(media, &[b"minf", b"stbl"]).unwrap_or_default();
            let entries = child(tables, &[b"stsd"]).and_then(|body| body.get(TABLE_START_BYTES..)).unwrap_or_default();
            let Some((kind, _)) = children(entries).next() else { continue };
            if [COMPLETE_ENTRY, OPEN_ENTRY, EXTENDED_ENTRY].contains(&kind.as_ref()) {
                return Self::read(movie, track, tables, entries, *kind.as_ref());
            }
            if required::<Hdlr>(media).is_ok_and(|found| found.handler == b"vide".into()) {
                other_codec.get_or_insert(codec_name(kind));
            }
        }
        Err(no_track(other_codec))
    }

    fn read(movie: &[u8], track: &[u8], tables: &[u8], entries: &[u8], entry: [u8; 4]) -> Result<Self> {
        let edits = optional::<Elst>(child(track, &[b"edts"]).unwrap_or_default())?.unwrap_or_default().entries;
        let chunk_offsets = match optional::<Co64>(tables)? {
            Some(offsets) => offsets.entries,
            None => required::<Stco>(tables)?.entries.into_iter().map(u64::from).collect(),
        };
        let defaults = children(child(movie, &[b"mvex"]).unwrap_or_default()).filter(|found| found.0 == Trex::KIND);
        Ok(Self {
            id: required::<Tkhd>(track)?.track_id,
            timescale: required::<Mdhd>(child(track, &[b"mdia"]).unwrap_or_default())?.timescale,
            start: edits.iter().filter_map(|edit| edit.media_time).min().map(|time| time as i64),
            entry,
            records: children(entries).map(|(_, entry)| record(entry)).collect::<Result<_>>()?,
            sizes: match child(tables, &[b"stz2"]) {
                Some(body) => StszSamples::Different { sizes: compact_sizes(body).context("the stz2 box is damaged")? },
                None => required::<Stsz>(tables)?.samples,
            },
            chunk_offsets,
            chunks: required(tables)?,
            durations: required(tables)?,
            delays: optional(tables)?.unwrap_or_default(),
            defaults: defaults.map(|(_, mut body)| Trex::decode_body(&mut body)).collect::<Result<_, _>>()?,
        })
    }

    pub fn is_fragmented(&self) -> bool {
        !self.defaults.is_empty()
    }

    /// How many the table of sizes has.
    pub fn listed_samples(&self) -> usize {
        match &self.sizes {
            &StszSamples::Identical { count, .. } => count as usize,
            StszSamples::Different { sizes } => sizes.len(),
        }
    }

    /// The decoding time of its first sample in a fragment, if that names it.
    pub fn start_of(&self, fragment: &Moof) -> Option<i64> {
        let part = fragment.traf.iter().find(|part| part.tfhd.track_id == self.id)?;
        Some(part.tfdt.as_ref()?.base_media_decode_time as i64)
    }

    /// Those that the movie box itself lists, in decoding order. `clock` is the decoding time, and moves past them.
    pub fn samples<'a>(&'a self, clock: &'a mut i64) -> impl Iterator<Item = Sample> + 'a {
        let sizes: Box<dyn Iterator<Item = u32>> = match &self.sizes {
            &StszSamples::Identical { count, size } => Box::new(repeat_n(size, count as usize)),
            StszSamples::Different { sizes } => Box::new(sizes.iter().copied()),
        };
        let mut runs = self.chunks.entries.iter().peekable();
        let mut run = None;
        // For each sample, its entry, and its chunk's offset if it is the first there.
        let places = (1..).zip(&self.chunk_offsets).flat_map(move |(chunk, &offset)| {
            run = runs.next_if(|next| next.first_chunk <= chunk).or(run);
            let (count, entry) = run.map_or((0, 1), |run| (run.samples_per_chunk, run.sample_description_index));
            (0..count).map(move |number| (entry, (number == 0).then_some(offset)))
        });
        let mut durations =
            self.durations.entries.iter().flat_map(|it| repeat_n(it.sample_delta, it.sample_count as usize));
        let mut delays = self.delays.entries.iter().flat_map(|it| repeat_n(it.sample_offset, it.sample_count as usize));
        let mut end = 0;
        sizes.zip(places).map(move |(size, (entry, chunk_offset))| {
            let offset = chunk_offset.unwrap_or(end);
            let duration = durations.next().unwrap_or(0);
            end = offset.saturating_add(size.into());
            Sample { offset, size, time: tick(clock, delays.next().unwrap_or(0), duration), duration, entry }
        })
    }

    /// Gives `visit` each sample of a fragment that starts at `place` in the file, and whether it is of this track, until
    /// that returns false.
    pub fn visit_fragment(
        &self,
        (fragment, place): (&Moof, u64),
        clock: &mut i64,
        mut visit: impl FnMut(Sample, bool) -> Result<bool>,
    ) -> Result<bool> {
        let mut offset = place;
        for part in &fragment.traf {
            let header = &part.tfhd;
            let is_ours = part.tfhd.track_id == self.id;
            let defaults = self.defaults.iter().find(|it| it.track_id == header.track_id).cloned().unwrap_or_default();
            let base = header.base_data_offset.unwrap_or(if header.default_base_is_moof { place } else { offset });
            let entry = header.sample_description_index.unwrap_or(defaults.default_sample_description_index);
            let mut own_clock = part.tfdt.as_ref().map_or(*clock, |time| time.base_media_decode_time as i64);
            offset = base;
            for run in &part.trun {
                offset = run.data_offset.map_or(offset, |step| base.saturating_add_signed(step.into()));
                for sample in &run.samples {
                    let size = sample.size.or(header.default_sample_size).unwrap_or(defaults.default_sample_size);
                    let duration =
                        sample.duration.or(header.default_sample_duration).unwrap_or(defaults.default_sample_duration);
                    // Writers put negative delays into the unsigned version of the box too.
                    let time = tick(&mut own_clock, (sample.cts.unwrap_or(0) as i32).into(), duration);
                    if !visit(Sample { offset, size, time, duration, entry }, is_ours)? {
                        return Ok(false);
                    }
                    offset = offset.saturating_add(size.into());
                }
            }
            if is_ours {
                *clock = own_clock;
            }
        }
        Ok(true)
    }
}

/// The time at which the next sample is shown. The clock moves past it.
fn tick(clock: &mut i64, delay: i64, duration: u32) -> i64 {
    std::mem::replace(clock, clock.saturating_add(duration.into())).saturating_add(delay)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn compact_sizes_have_three_widths() {
        let sizes = |bits, count| compact_sizes(&[0, 0, 0, 0, 0, 0, 0, bits, 0, 0, 0, count, 0x12, 0x34]);
        assert_eq!(sizes(4, 3), Some(vec![1, 2, 3]));
        assert_eq!(sizes(8, 2), Some(vec![0x12, 0x34]));
        assert_eq!(sizes(16, 1), Some(vec![0x1234]));
        assert_eq!([sizes(16, 2), sizes(12, 1)], [None, None]);
    }
}
