//! The exact copies of each block of a CTU, in the references and in the part of the picture that block copy reaches.
//!
//! A cell's copies come from the index. Those of a larger block are the copies of its rarer half that fit the other.

use super::block::{ByBlock, CellBlock, CellSet};
use super::{Origin, REGION, ScreenJob};
use crate::dsp::Cpu;
use crate::encoder::plan::Refresh;
use crate::encoder::repeats::{GLYPH, PatternIndex, glyph_hash};
use crate::picture::Area;
use crate::screen::CopyBuffer;

/// Vectors, and the difference between two, must fit the 18 bits of motion.
const LONGEST_VECTOR: i32 = 4000;

#[derive(Clone, Copy, Default)]
struct BlockMatches {
    /// The block's rarest cell, and how often that occurs nearby; zero until known.
    anchor: (u8, u8),
    frequency: u16,
    /// Its part of [`Matches::origins`].
    list: Option<(u32, u16)>,
}

/// The frequency of a block that has no cell to look up.
const FEATURELESS: u16 = u16::MAX;

type Lookalikes = [Option<Origin>; 2];

/// The samples that a block copy in `region` may read, within its `segment`. In a larger CTU, only one region to the left
/// is sure to be held.
pub fn block_copy_reach(region: Area, segment: Area, ctu_size: i32) -> Area {
    let back = if ctu_size > REGION { REGION } else { CopyBuffer::ring_width(REGION) / 2 - REGION };
    let left = (region.x - back).max(segment.x);
    Area { x: left, width: region.right() - left, ..region }
}

#[derive(Default)]
pub struct Matches {
    entries: ByBlock<BlockMatches>,
    origins: Vec<Origin>,
    hashes: [[u32; 16]; 16],
    /// The cells that are worth looking up.
    pub anchors: CellSet,
    /// The reference, or [`Origin::CURRENT`], and the number of each band to look in, the likeliest first.
    bands: Vec<(u8, usize)>,
    ctu: Area,
    reach: Area,
    most: usize,
    /// By the first cell of 8x8 samples, once they are looked up.
    lookalikes: [[Option<Lookalikes>; 15]; 15],
}

impl Matches {
    /// `wanted` are the cells that have no copy yet. A cell keeps at most `most` copies.
    pub fn begin(
        &mut self,
        job: &ScreenJob,
        (ctu, reach): (Area, Area),
        wanted: &CellSet,
        block_copy: bool,
        most: usize,
    ) {
        self.entries.clear();
        self.origins.clear();
        (self.ctu, self.reach, self.most) = (ctu, reach, most);
        self.lookalikes = Default::default();
        let own = &*job.own;
        let picture = job.own.source.area();
        let cells = ctu.offset(-ctu.x, -ctu.y).in_cells();
        for (x, y) in (0..cells.height).flat_map(|y| (0..cells.width).map(move |x| (x, y))) {
            self.hashes[y as usize][x as usize] = own.hash(ctu.x + 4 * x, ctu.y + 4 * y);
        }
        self.anchors = CellSet::from_fn(cells, |column, row| {
            let (x, y) = (ctu.x + 4 * column as i32, ctu.y + 4 * row as i32);
            let hash = self.hashes[row][column];
            let differs = |x: i32, y: i32| own.hash(x.min(picture.width - 4).max(0), y.max(ctu.y)) != hash;
            wanted.has(column, row) && differs(x - 1, y) && differs(x, if row == 0 { y + 1 } else { y - 1 })
        });

        let row = (ctu.y / REGION) as usize;
        self.bands.clear();
        self.bands.extend(block_copy.then_some((Origin::CURRENT, row)));
        for (number, reference) in job.references.iter().enumerate() {
            let is_new = |&band: &usize| !job.references[..number].iter().any(|it| it.shares_band(reference, band));
            self.bands.extend((0..own.band_count()).filter(is_new).map(|band| (number as u8, band)));
        }
        self.bands[usize::from(block_copy)..].sort_by_key(|&(reference, band)| (reference, band.abs_diff(row)));
    }

    /// Leaves out the bands of references that a gradual refresh forbids.
    pub fn confine(&mut self, refresh: Refresh) {
        let permits = |band: usize| refresh.permits(self.ctu, (band as i32 + 1) * REGION);
        self.bands.retain(|&(reference, band)| reference == Origin::CURRENT || permits(band));
    }

    pub fn bands(&self) -> &[(u8, usize)] {
        &self.bands
    }

    fn anchor(&mut self, job: &ScreenJob, block: CellBlock) -> BlockMatches {
        if self.entries[block].frequency == 0 {
            let (x, y) = (usize::from(block.x), usize::from(block.y));
            let (anchor, frequency) = if block.cells() > 1 {
                let [first, second] = block.halves().map(|half| self.anchor(job, half));
                let rarer = if second.frequency < first.frequency { second } else { first };
                (rarer.anchor, rarer.frequency)
            } else if self.anchors.has(x, y) {
                let nearby = job.own.band((self.ctu.y / REGION) as usize).bucket(self.hashes[y][x]).len();
                ((block.x, block.y), nearby.clamp(1, usize::from(FEATURELESS - 1)) as u16)
            } else {
                ((block.x, block.y), FEATURELESS)
            };
            self.entries[block] = BlockMatches { anchor, frequency, list: None };
        }
        self.entries[block]
    }

    /// Those in the current picture may not be coded yet when the block is.
    pub fn of(&mut self, job: &ScreenJob, block: CellBlock) -> &[Origin] {
        let (start, length) = self.list(job, block);
        &self.origins[start as usize..][..length.into()]
    }

    /// What [`Self::of`] has given for the block.
    #[inline]
    pub fn known(&self, block: CellBlock) -> &[Origin] {
        let (start, length) = self.entries[block].list.unwrap_or_default();
        &self.origins[start as usize..][..length.into()]
    }

    fn list(&mut self, job: &ScreenJob, block: CellBlock) -> (u32, u16) {
        let entry = self.anchor(job, block);
        if let Some(list) = entry.list.or((entry.frequency == FEATURELESS).then_some((0, 0))) {
            return list;
        }
        let start;
        if block.cells() == 1 {
            start = self.origins.len();
            self.look_up(job, block);
        } else {
            let [mut rarer, mut other] = block.halves();
            if self.entries[other].frequency < self.entries[rarer].frequency {
                (rarer, other) = (other, rarer);
            }
            let (first, length) = self.list(job, rarer);
            let probe = self.entries[other].anchor;
            start = self.origins.len();
            for position in first as usize..first as usize + usize::from(length) {
                let origin = self.origins[position];
                if self.fits(job, other, probe, origin) {
                    self.origins.push(origin);
                }
            }
        }
        let list = (start as u32, (self.origins.len() - start) as u16);
        self.entries[block].list = Some(list);
        list
    }

    fn look_up(&mut self, job: &ScreenJob, cell: CellBlock) {
        let hash = self.hashes[usize::from(cell.y)][usize::from(cell.x)];
        let area = cell.area(self.ctu);
        let full = self.origins.len() + self.most;
        let reach = self.reach;
        for &(reference, band) in &self.bands {
            for place in job.index(reference).band(band).bucket(hash).iter().filter(|place| place.hash == hash) {
                let (x, y) = (i32::from(place.x), i32::from(place.y));
                let usable = match reference {
                    Origin::CURRENT => reach.contains(x, y) && (x < area.x || y < area.y),
                    _ => (x - area.x).abs().max((y - area.y).abs()) < LONGEST_VECTOR,
                };
                if usable {
                    self.origins.push(Origin { x: (x - area.x) as i16, y: (y - area.y) as i16, reference });
                    if self.origins.len() == full {
                        return;
                    }
                }
            }
        }
    }

    /// The best inexact copies of the 8x8 samples in the middle of `block`, among at most `most` of the same hash.
    /// `per_magnitude` is the price of their SAD.
    pub fn lookalikes(&mut self, job: &ScreenJob, block: CellBlock, per_magnitude: f32, most: usize) -> Lookalikes {
        let cells = self.ctu.in_cells();
        let first = |start: u8, length: u8, cells: i32| (i32::from(start + length / 2) - 1).clamp(0, cells - 2);
        let (x, y) = (first(block.x, block.width, cells.width), first(block.y, block.height, cells.height));
        if let Some(known) = self.lookalikes[y as usize][x as usize] {
            return known;
        }
        let area = Area::new(self.ctu.x + 4 * x, self.ctu.y + 4 * y, GLYPH, GLYPH);
        let mut best = [(f32::MAX, None); 2];
        if let Some(hash) = glyph_hash(&job.own.source, area.x, area.y) {
            let cpu = Cpu::get();
            let own = job.own.source.planes[0].view(area);
            let mut tries = 0;
            'bands: for &(reference, band) in &self.bands {
                let index = job.index(reference);
                for place in index.glyphs(band, hash) {
                    let (x, y) = (i32::from(place.x) - area.x, i32::from(place.y) - area.y);
                    let origin = Origin { x: x as i16, y: y as i16, reference };
                    let usable = match reference {
                        Origin::CURRENT => self.precedes(area, origin),
                        _ => x.abs().max(y.abs()) < LONGEST_VECTOR,
                    };
                    if usable {
                        let sad = cpu.sad(own, index.source.planes[0].view(origin.of(area)));
                        let cost = sad as f32 * per_magnitude + origin.rough_bits() as f32;
                        if cost < best[1].0 {
                            best = if cost < best[0].0 {
                                [(cost, Some(origin)), best[0]]
                            } else {
                                [best[0], (cost, Some(origin))]
                            };
                        }
                        tries += 1;
                        if tries == most {
                            break 'bands;
                        }
                    }
                }
            }
        }
        *self.lookalikes[y as usize][x as usize].insert(best.map(|(_, origin)| origin))
    }

    /// Whether a block copy of `area` is possible in every tree. What lies left of it or above it is coded first.
    #[inline]
    pub fn precedes(&self, area: Area, origin: Origin) -> bool {
        let there = origin.of(area);
        let before = there.right() <= area.x && there.bottom() <= area.bottom()
            || there.bottom() <= area.y && there.right() <= area.right();
        self.reach.encloses(there) && (before || there.right() <= self.ctu.x)
    }

    /// Whether `origin` holds a copy of `block`. The cell `probe` is the likeliest to differ.
    #[inline]
    pub fn fits(&self, job: &ScreenJob, block: CellBlock, probe: (u8, u8), origin: Origin) -> bool {
        let (index, there): (&PatternIndex, _) = (job.index(origin.reference), origin.of(block.area(self.ctu)));
        let bounds = if origin.is_current() { self.reach } else { index.source.area() };
        let corner = origin.of(self.ctu);
        let same =
            |x: usize, y: usize| index.hash(corner.x + 4 * x as i32, corner.y + 4 * y as i32) == self.hashes[y][x];
        bounds.encloses(there)
            && same(probe.0.into(), probe.1.into())
            && (block.cells() == 1 || block.rows().all(|y| block.columns().all(|x| same(x, y))))
    }
}
