//! Luma predictions that the search has made, kept while it is inside the node that made them.
//!
//! The parts of a node mostly try the motion that the whole has tried, and find their samples here.

use super::FrameData;
use crate::block::{Motion, Mv};
use crate::inter::{InterPredictor, UnitMotion};
use crate::picture::{Area, Grid, Sample, View, ViewMut};

/// Blocks stand side by side on shelves of this width.
const SHELF_WIDTH: i32 = 160;
/// The store doubles when it is full. Rows that are never reached take no memory.
const FIRST_ROWS: usize = 1 << 13;

/// Vectors, and pictures with the way they are combined.
type Key = (u64, u32);

/// Luma and Cb, then Cr.
pub type Store = [Grid<Sample>; 2];

/// Where the samples of a prediction are. [`Predictions::view`] shows them, so none is in view while another is made.
#[derive(Clone, Copy)]
pub struct Predicted<'a> {
    /// A reference or the source, or else they are in the store.
    picture: Option<&'a Grid<Sample>>,
    area: Area,
    /// Its number among the blocks that the store has held.
    #[cfg(debug_assertions)]
    block: u32,
}

impl<'a> Predicted<'a> {
    /// Samples of a picture, as they are.
    #[inline(always)]
    pub fn copied(picture: &'a Grid<Sample>, area: Area) -> Self {
        Self {
            picture: Some(picture),
            area,
            #[cfg(debug_assertions)]
            block: 0,
        }
    }
}

/// How full the store was at some moment.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    /// The block placed last, as high as its shelf.
    last: Area,
    entries: usize,
    #[cfg(debug_assertions)]
    blocks: u32,
}

pub struct Predictions<'a> {
    frame_data: &'a FrameData,
    pub predictor: &'a mut InterPredictor,
    store: &'a mut Store,
    last: Area,
    entries: Vec<CachedPrediction<'a>>,
    /// The latest entry of each hash, counted from one.
    latest: [u16; 256],
    /// How many blocks have been made, and the numbers of those that are not released.
    #[cfg(debug_assertions)]
    blocks: (u32, Vec<u32>),
}

pub struct CachedPrediction<'a> {
    key: Key,
    area: Area,
    samples: Predicted<'a>,
    /// What `latest` held before.
    earlier: u16,
}

#[inline]
fn hash(key: Key) -> usize {
    ((key.0 ^ u64::from(key.1) << 7).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize
}

fn pack(mv: Mv) -> u64 {
    u64::from(mv.x as u16) | u64::from(mv.y as u16) << 16
}

fn key(motion: &Motion, refinements: u8) -> Key {
    let manner = [motion.picture[0], motion.picture[1], motion.bcw_idx, motion.half_filter | refinements << 1];
    (pack(motion.mv[0]) | pack(motion.mv[1]) << 32, u32::from_ne_bytes(manner))
}

/// Keeps each block in its place.
#[cold]
fn double(store: &mut Store) {
    for grid in store {
        let old = grid.area();
        let mut larger = Grid::sparse(old.size().0, 2 * old.size().1);
        larger.view_mut(old).copy_from(grid.view(old));
        *grid = larger;
    }
}

impl<'a> Predictions<'a> {
    pub fn new_store() -> Store {
        [(); 2].map(|()| Grid::sparse(SHELF_WIDTH as usize, FIRST_ROWS))
    }

    /// `room` is empty.
    pub fn new(
        frame_data: &'a FrameData,
        predictor: &'a mut InterPredictor,
        store: &'a mut Store,
        room: Vec<CachedPrediction<'a>>,
    ) -> Self {
        Self {
            frame_data,
            predictor,
            store,
            last: Area::default(),
            entries: room,
            latest: [0; 256],
            #[cfg(debug_assertions)]
            blocks: Default::default(),
        }
    }

    pub fn into_room(self) -> Vec<CachedPrediction<'a>> {
        self.entries
    }

    pub fn mark(&self) -> Mark {
        Mark {
            last: self.last,
            entries: self.entries.len(),
            #[cfg(debug_assertions)]
            blocks: self.blocks.0,
        }
    }

    /// Gives up everything made since `mark`.
    #[inline]
    pub fn release(&mut self, mark: Mark) {
        self.last = mark.last;
        #[cfg(debug_assertions)]
        self.blocks.1.truncate(self.blocks.1.partition_point(|&block| block < mark.blocks));
        while self.entries.len() > mark.entries
            && let Some(entry) = self.entries.pop()
        {
            self.latest[hash(entry.key)] = entry.earlier;
        }
    }

    /// Room for a block on the shelves.
    fn place(&mut self, (width, height): (usize, usize)) -> Area {
        let last = self.last;
        let (width, height) = (width as i32, height as i32);
        self.last = if last.right() + width <= SHELF_WIDTH {
            Area::new(last.right(), last.y, width, height.max(last.height))
        } else {
            Area::new(0, last.bottom(), width, height)
        };
        if self.last.bottom() > self.store[0].area().height {
            double(self.store);
        }
        Area { height, ..self.last }
    }

    /// The samples of a prediction that has not been released.
    #[inline(always)]
    #[track_caller]
    pub fn view(&self, predicted: Predicted<'a>) -> View<'_, Sample> {
        self.check(predicted);
        predicted.picture.unwrap_or(&self.store[0]).view(predicted.area)
    }

    #[inline(always)]
    #[track_caller]
    #[cfg_attr(not(debug_assertions), expect(unused_variables))]
    fn check(&self, predicted: Predicted<'a>) {
        #[cfg(debug_assertions)]
        assert!(
            predicted.picture.is_some() || self.blocks.1.binary_search(&predicted.block).is_ok(),
            "it was released"
        );
    }

    /// A block of any kind, which `predict` fills.
    #[inline(always)]
    pub fn make(
        &mut self,
        size: (usize, usize),
        predict: impl FnOnce(&mut InterPredictor, ViewMut<'_, Sample>),
    ) -> Predicted<'a> {
        let area = self.place(size);
        predict(self.predictor, self.store[0].view_mut(area));
        self.stored(area)
    }

    /// A block that `blend` makes of others of its size.
    #[inline(always)]
    pub fn blend<const N: usize>(
        &mut self,
        parts: [Predicted<'a>; N],
        blend: impl FnOnce(ViewMut<'_, Sample>, [View<'_, Sample>; N]),
    ) -> Predicted<'a> {
        parts.iter().for_each(|&part| self.check(part));
        let area = self.place(parts[0].area.size());
        let in_store = parts.map(|part| if part.picture.is_none() { part.area } else { Area::default() });
        let (target, mut views) = self.store[0].view_mut_beside(area, in_store);
        for (view, part) in views.iter_mut().zip(parts) {
            if let Some(picture) = part.picture {
                *view = picture.view(part.area);
            }
        }
        blend(target, views);
        self.stored(area)
    }

    #[inline(always)]
    fn stored(&mut self, area: Area) -> Predicted<'a> {
        Predicted {
            picture: None,
            area,
            #[cfg(debug_assertions)]
            block: {
                self.blocks.1.push(self.blocks.0);
                self.blocks.0 += 1;
                self.blocks.0 - 1
            },
        }
    }

    /// Blocks of Cb and Cr, for as long as nothing else is made.
    #[inline(always)]
    pub fn make_chroma(
        &mut self,
        size: (usize, usize),
        predict: impl FnOnce(&mut InterPredictor, [ViewMut<'_, Sample>; 2]),
    ) -> [View<'_, Sample>; 2] {
        let area = self.place(size);
        let [cb, cr] = &mut *self.store;
        predict(self.predictor, [cb.view_mut(area), cr.view_mut(area)]);
        [cb.view(area), cr.view(area)]
    }

    fn find(&self, key: Key, area: Area) -> Option<Predicted<'a>> {
        let mut number = self.latest[hash(key)];
        while let Some(entry) = self.entries.get(usize::from(number).wrapping_sub(1)) {
            if entry.key == key && entry.area.encloses(area) {
                let mut part = entry.samples;
                part.area = area.offset(part.area.x - entry.area.x, part.area.y - entry.area.y);
                return Some(part);
            }
            number = entry.earlier;
        }
        None
    }

    /// Makes a block, and keeps it under `key`.
    #[inline]
    fn add(
        &mut self,
        key: Key,
        area: Area,
        predict: impl FnOnce(&mut InterPredictor, ViewMut<'_, Sample>),
    ) -> Predicted<'a> {
        let samples = self.make(area.size(), predict);
        self.keep(key, area, samples)
    }

    #[inline]
    fn keep(&mut self, key: Key, area: Area, samples: Predicted<'a>) -> Predicted<'a> {
        let earlier = std::mem::replace(&mut self.latest[hash(key)], self.entries.len() as u16 + 1);
        self.entries.push(CachedPrediction { key, area, samples, earlier });
        samples
    }

    /// The prediction from one list of `motion`.
    pub fn one_list(&mut self, area: Area, motion: &Motion, list: usize) -> Predicted<'a> {
        let mv = motion.mv[list];
        let frame = self.frame_data.searched_frame(list, motion.ref_idx[list]);
        let luma = &frame.planes[0];
        let moved = area.offset(mv.x >> 4, mv.y >> 4);
        if (mv.x | mv.y) & 15 == 0 && luma.addressable().encloses(moved) {
            return Predicted::copied(luma, moved);
        }
        let key = (pack(mv), u32::from_ne_bytes([motion.picture[list], u8::MAX, 0, motion.half_filter]));
        self.find(key, area).unwrap_or_else(|| {
            self.add(key, area, |predictor, target| {
                predictor.sample_luma(frame, area, mv, motion.half_filter != 0, target)
            })
        })
    }

    /// The prediction without DMVR and BDOF. Two lists are rounded before they are averaged, so it may be off by one.
    pub fn plain(&mut self, area: Area, motion: &Motion) -> Predicted<'a> {
        if !motion.is_bi() {
            return self.one_list(area, motion, usize::from(motion.uses(1)));
        }
        let key = key(motion, 0);
        self.find(key, area).unwrap_or_else(|| {
            if motion.bcw_idx != 0 {
                let slice = &self.frame_data.slice;
                return self.add(key, area, |predictor, target| {
                    predictor.predict_luma(slice, area, &mut UnitMotion::plain(*motion), target)
                });
            }
            let lists = [self.one_list(area, motion, 0), self.one_list(area, motion, 1)];
            let mean = self.mean(lists);
            self.keep(key, area, mean)
        })
    }

    #[inline]
    pub fn mean(&mut self, pair: [Predicted<'a>; 2]) -> Predicted<'a> {
        let cpu = self.frame_data.cpu;
        self.blend(pair, |target, [first, second]| cpu.mean(target, first, second))
    }

    /// The prediction with its refinements; for a block under 16x16, perhaps those of a larger block.
    pub fn refined(&mut self, area: Area, unit: &mut UnitMotion) -> Predicted<'a> {
        let slice = &self.frame_data.slice;
        let key = match (unit.uniform(), unit.refinements()) {
            (Some(motion), 0) => return self.plain(area, motion),
            (motion, refinements) => motion.map(|motion| key(motion, refinements)),
        };
        let predict = |predictor: &mut InterPredictor, target: ViewMut<'_, Sample>| {
            predictor.predict_luma(slice, area, unit, target)
        };
        match key {
            Some(key) => self.find(key, area).unwrap_or_else(|| self.add(key, area, predict)),
            None => self.make(area.size(), predict),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_store_grows_and_keeps_its_blocks() {
        let mut store = Predictions::new_store();
        let last = Area::new(32, FIRST_ROWS as i32 - 8, 128, 8);
        store[0].view_mut(last).fill(7);
        double(&mut store);
        assert!(store.iter().all(|grid| grid.area().size() == (SHELF_WIDTH as usize, 2 * FIRST_ROWS)));
        assert!(store[0].view(last).rows().flatten().all(|&sample| sample == 7));
    }
}
