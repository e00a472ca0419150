//! Luma predictions that the search has made, kept while it is inside the node that made them.
//!
//! The parts of a node mostly try the motion that the whole has tried, and find their samples here.

use super::FrameData;
use crate::block::{Motion, Mv};
use crate::inter::{InterPredictor, UnitMotion};
use crate::picture::{Area, Grid, Lease, Sample, View, ViewMut};

/// Blocks stand side by side on shelves of this width.
const SHELF_WIDTH: i32 = 160;
/// Far more than the deepest search stacks up. Rows that are never reached take no memory.
const ROWS: usize = 1 << 15;

/// Vectors, and pictures with the way they are combined.
type Key = (u64, u32);

/// Luma and Cb, then Cr.
pub type Store = [Grid<Sample>; 2];

/// How full the store was at some moment.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    /// The block placed last, as high as its shelf.
    last: Area,
    entries: usize,
}

pub struct Predictions<'a> {
    frame_data: &'a FrameData,
    pub predictor: &'a mut InterPredictor,
    store: &'a Store,
    lease: Lease,
    last: Area,
    entries: Vec<CachedPrediction<'a>>,
    /// The latest entry of each hash, counted from one.
    latest: [u16; 256],
}

struct CachedPrediction<'a> {
    key: Key,
    area: Area,
    samples: View<'a, Sample>,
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

impl<'a> Predictions<'a> {
    pub fn new_store() -> Store {
        [(); 2].map(|()| Grid::new(SHELF_WIDTH as usize, ROWS))
    }

    pub fn new(frame_data: &'a FrameData, predictor: &'a mut InterPredictor, store: &'a mut Store) -> Self {
        // SAFETY: the store is borrowed exclusively. A block is written before any view of it exists, and the search
        // keeps no row of a block across calls.
        #[allow(unsafe_code)]
        let lease = unsafe { Lease::new() };
        Self {
            frame_data,
            predictor,
            store,
            lease,
            last: Area::default(),
            entries: Vec::with_capacity(128),
            latest: [0; 256],
        }
    }

    pub fn mark(&self) -> Mark {
        Mark { last: self.last, entries: self.entries.len() }
    }

    /// Gives up everything made since `mark`.
    #[inline]
    pub fn release(&mut self, mark: Mark) {
        self.last = mark.last;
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
        Area { height, ..self.last }
    }

    /// A block of any kind, which `predict` fills. It can be read only once that is done.
    #[inline(always)]
    pub fn make(
        &mut self,
        size: (usize, usize),
        predict: impl FnOnce(&mut InterPredictor, ViewMut<'_, Sample>),
    ) -> View<'a, Sample> {
        let place = self.place(size);
        predict(self.predictor, self.lease.write(&self.store[0], place));
        self.store[0].view(place)
    }

    /// The same for Cb and Cr.
    #[inline(always)]
    pub fn make_chroma(
        &mut self,
        size: (usize, usize),
        predict: impl FnOnce(&mut InterPredictor, [ViewMut<'_, Sample>; 2]),
    ) -> [View<'a, Sample>; 2] {
        let place = self.place(size);
        let store = self.store.each_ref();
        predict(self.predictor, self.lease.write_both(store, place));
        store.map(|grid| grid.view(place))
    }

    fn find(&self, key: Key, area: Area) -> Option<View<'a, Sample>> {
        let mut number = self.latest[hash(key)];
        while let Some(entry) = self.entries.get(usize::from(number).wrapping_sub(1)) {
            if entry.key == key && entry.area.encloses(area) {
                let (width, height) = area.size();
                let (x, y) = (area.x - entry.area.x, area.y - entry.area.y);
                return Some(entry.samples.sub(x as usize, y as usize, width, height));
            }
            number = entry.earlier;
        }
        None
    }

    #[inline]
    /// Makes a block, and keeps it under `key`.
    fn add(
        &mut self,
        key: Key,
        area: Area,
        predict: impl FnOnce(&mut InterPredictor, ViewMut<'_, Sample>),
    ) -> View<'a, Sample> {
        let samples = self.make(area.size(), predict);
        let earlier = std::mem::replace(&mut self.latest[hash(key)], self.entries.len() as u16 + 1);
        self.entries.push(CachedPrediction { key, area, samples, earlier });
        samples
    }

    /// The prediction from one list of `motion`.
    pub fn one_list(&mut self, area: Area, motion: &Motion, list: usize) -> View<'a, Sample> {
        let mv = motion.mv[list];
        let frame = self.frame_data.searched_frame(list, motion.ref_idx[list]);
        let luma = &frame.planes[0];
        let moved = area.offset(mv.x >> 4, mv.y >> 4);
        if (mv.x | mv.y) & 15 == 0 && luma.addressable().encloses(moved) {
            return luma.view(moved);
        }
        let key = (pack(mv), u32::from_ne_bytes([motion.picture[list], u8::MAX, 0, motion.half_filter]));
        self.find(key, area).unwrap_or_else(|| {
            self.add(key, area, |predictor, target| {
                predictor.sample_luma(frame, area, mv, motion.half_filter != 0, target)
            })
        })
    }

    /// The prediction without DMVR and BDOF. Two lists are rounded before they are averaged, so it may be off by one.
    pub fn plain(&mut self, area: Area, motion: &Motion) -> View<'a, Sample> {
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
            let (first, second) = (self.one_list(area, motion, 0), self.one_list(area, motion, 1));
            let cpu = self.frame_data.cpu;
            self.add(key, area, |_, target| cpu.mean(target, first, second))
        })
    }

    /// The prediction with its refinements; for a block under 16x16, perhaps those of a larger block.
    pub fn refined(&mut self, area: Area, unit: &mut UnitMotion) -> View<'a, Sample> {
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
