//! Where each 4x4 pattern occurs in a source picture.
//!
//! The picture is indexed in bands of one CTU row. A band is built when a search first needs it, and is shared with
//! the previous picture if its samples are the same.

mod glyphs;

use std::sync::{Arc, OnceLock};

pub use glyphs::{GLYPH, glyph_hash};

use super::config::screen_use::REGION;
use crate::ChromaFormat;
use crate::dsp::Cpu;
use crate::picture::{Area, Frame, Sample, View};

/// One occurrence of a pattern, by its top left sample.
#[derive(Clone, Copy, Default)]
pub struct Place {
    pub hash: u32,
    pub x: u16,
    pub y: u16,
}

/// Places by their hash.
pub struct Buckets {
    /// Where each bucket starts in `places`.
    starts: Vec<u32>,
    places: Vec<Place>,
    shift: u32,
}

pub struct IndexBand {
    /// Of the pattern at every position, row by row.
    hashes: Vec<u32>,
    /// Without the positions inside flat areas and straight lines, which match everywhere.
    places: Buckets,
}

#[derive(Default)]
struct Tables {
    patterns: OnceLock<IndexBand>,
    glyphs: OnceLock<Buckets>,
}

pub struct PatternIndex {
    pub source: Arc<Frame>,
    bands: Vec<Arc<Tables>>,
    width: usize,
}

/// The planes that tell blocks apart. Subsampled chroma changes when a block moves by an odd number of samples.
pub fn compared_planes(frame: &Frame) -> usize {
    if frame.format.chroma == ChromaFormat::Yuv444 { 3 } else { 1 }
}

pub fn are_equal(a: View<Sample>, b: View<Sample>) -> bool {
    a.rows().eq(b.rows())
}

impl PatternIndex {
    pub fn new(source: Arc<Frame>, previous: Option<&PatternIndex>) -> Self {
        let picture = source.area();
        let bands = (0..picture.height).step_by(REGION as usize).enumerate().map(|(number, y)| {
            let rows = Area::new(0, y, picture.width, REGION + GLYPH - 1).intersect(picture);
            let is_same = |other: &&PatternIndex| {
                let mut planes = source.planes.iter().zip(&other.source.planes).take(compared_planes(&source));
                planes.all(|(a, b)| are_equal(a.view(rows), b.view(rows)))
            };
            previous.filter(is_same).map_or_else(Arc::default, |other| other.bands[number].clone())
        });
        Self { bands: bands.collect(), width: picture.width as usize, source }
    }

    pub fn band_count(&self) -> usize {
        self.bands.len()
    }

    pub fn shares_band(&self, other: &PatternIndex, number: usize) -> bool {
        Arc::ptr_eq(&self.bands[number], &other.bands[number])
    }

    #[inline]
    pub fn band(&self, number: usize) -> &IndexBand {
        self.bands[number].patterns.get_or_init(|| IndexBand::new(&self.source, number as i32 * REGION))
    }

    /// The places in a band that have this [`glyph_hash`].
    #[inline]
    pub fn glyphs(&self, number: usize, hash: u32) -> impl Iterator<Item = &Place> {
        let build = || Buckets::new(glyphs::places(&self.source, number as i32 * REGION));
        self.bands[number].glyphs.get_or_init(build).get(hash).iter().filter(move |place| place.hash == hash)
    }

    /// Of the pattern at a position whose 4x4 samples lie in the picture.
    #[inline(always)]
    pub fn hash(&self, x: i32, y: i32) -> u32 {
        let (x, y) = (x as usize, y as usize);
        self.band(y / REGION as usize).hashes[y % REGION as usize * self.width + x]
    }
}

impl IndexBand {
    fn new(source: &Frame, top: i32) -> Self {
        let rows = Area::new(0, top, source.area().width, REGION + 3).intersect(source.area());
        let mut hashes = vec![0; rows.size().0 * (rows.size().1 - 3)];
        let mut found = Vec::with_capacity(hashes.len() / 4);
        Cpu::get().vectorise(
            #[inline(always)]
            || {
                hash_rows(source, rows, &mut hashes);
                collect_places(&hashes, rows, &mut found);
            },
        );
        Self { hashes, places: Buckets::new(found) }
    }

    /// The places of a pattern, in raster order, among those of a few others.
    #[inline]
    pub fn bucket(&self, hash: u32) -> &[Place] {
        self.places.get(hash)
    }
}

impl Buckets {
    fn new(found: Vec<Place>) -> Self {
        let buckets = (found.len() / 2).next_power_of_two().max(2);
        let shift = 32 - buckets.ilog2();
        let mut starts = vec![0; buckets + 2];
        found.iter().for_each(|place| starts[(place.hash >> shift) as usize + 2] += 1);
        (1..starts.len()).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let mut places = vec![Place::default(); found.len()];
        for place in found {
            let next = &mut starts[(place.hash >> shift) as usize + 1];
            places[*next as usize] = place;
            *next += 1;
        }
        Self { starts, places, shift }
    }

    #[inline]
    fn get(&self, hash: u32) -> &[Place] {
        let bucket = (hash >> self.shift) as usize;
        &self.places[self.starts[bucket] as usize..self.starts[bucket + 1] as usize]
    }
}

/// Combines pairs of samples, then pairs of those, across and then down.
#[inline(always)]
fn hash_rows(source: &Frame, rows: Area, hashes: &mut [u32]) {
    #[inline(always)]
    fn combine(to: &mut [u32], first: &[u32], second: &[u32], factor: u32) {
        for ((to, &first), &second) in to.iter_mut().zip(first).zip(second) {
            *to = (first.wrapping_mul(factor).rotate_left(15) ^ second).wrapping_add(factor);
        }
    }
    let width = rows.size().0;
    let [mut colours, mut pairs, mut fours, mut last_fours] = [(); 4].map(|()| vec![0; width]);
    let mut stacks = [(); 3].map(|()| vec![0; width]);
    for y in 0..rows.size().1 {
        let row = |plane: usize| source.planes[plane.min(compared_planes(source) - 1)].view(rows).row(y);
        for (((colour, &a), &b), &c) in colours.iter_mut().zip(row(0)).zip(row(1)).zip(row(2)) {
            *colour = u32::from(a) | u32::from(b) << 10 | u32::from(c) << 20;
        }
        combine(&mut pairs, &colours, &colours[1..], 0x9e37_79b1);
        std::mem::swap(&mut fours, &mut last_fours);
        combine(&mut fours, &pairs, &pairs[2..], 0x85eb_ca77);
        combine(&mut stacks[y % 3], &last_fours, &fours, 0xc2b2_ae3d);
        if y >= 3 {
            let row = &mut hashes[(y - 3) * width..][..width];
            combine(row, &stacks[(y - 2) % 3], &stacks[y % 3], 0x27d4_eb2f);
            row.iter_mut().for_each(|hash| *hash = hash.wrapping_mul(0x1656_67b1));
        }
    }
}

/// Leaves out the positions that repeat the pattern to their left or above them.
#[inline(always)]
fn collect_places(hashes: &[u32], rows: Area, found: &mut Vec<Place>) {
    let width = rows.size().0;
    let mut differs = vec![0u8; width];
    for (y, row) in hashes.chunks_exact(width).enumerate() {
        let above = if y > 0 { &hashes[(y - 1) * width + 1..] } else { row };
        for (((differs, own), left), above) in differs[1..width - 3].iter_mut().zip(&row[1..]).zip(row).zip(above) {
            *differs = u8::from((own != left) & (own != above));
        }
        for (group, bytes) in differs.as_chunks::<8>().0.iter().enumerate() {
            let mut bits = u64::from_le_bytes(*bytes);
            while bits != 0 {
                let x = 8 * group + bits.trailing_zeros() as usize / 8;
                found.push(Place { hash: row[x], x: x as u16, y: (rows.y as usize + y) as u16 });
                bits &= bits - 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Format;

    fn picture(stamps: &[(i32, i32)]) -> Arc<Frame> {
        let mut frame = Frame::new(Format { width: 48, height: 136, chroma: ChromaFormat::Yuv444, bit_depth: 8 }, 0);
        for (&(x, y), step) in stamps.iter().flat_map(|stamp| (0..16).map(move |step| (stamp, step))) {
            frame.planes[step as usize % 3].set(x + step % 4, y + step / 4, 10 + step as Sample);
        }
        Arc::new(frame)
    }

    #[test]
    fn a_pattern_is_found_wherever_it_is_and_unchanged_bands_are_shared() {
        let first = PatternIndex::new(picture(&[(5, 3), (30, 62), (44, 132)]), None);
        let hash = first.hash(5, 3);
        let places = (0..3).flat_map(|band| first.band(band).bucket(hash)).filter(|place| place.hash == hash);
        assert_eq!(places.map(|place| (place.x, place.y)).collect::<Vec<_>>(), [(5, 3), (30, 62), (44, 132)]);
        let second = PatternIndex::new(picture(&[(5, 3), (30, 62), (9, 100), (44, 132)]), Some(&first));
        assert_eq!([0, 1, 2].map(|band| second.shares_band(&first, band)), [true, false, true]);
    }
}
