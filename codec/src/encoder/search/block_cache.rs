//! What was found for each block of a CTU, for when another order of splits leads to the same block.
//!
//! The second visit starts from the first one's vectors, and tries intra prediction only if that won.

use super::motion::MotionSeeds;
use crate::block::Intra;
use crate::picture::Area;

const SLOTS: usize = 4096;

#[derive(Clone, Copy)]
pub struct CachedBlock {
    pub seeds: MotionSeeds,
    /// If that won.
    pub intra: Option<Intra>,
}

pub struct BlockCache {
    /// Indices into `findings`. One that is left from an earlier CTU leads to another area, or to none.
    slots: Vec<u16>,
    blocks: Vec<(Area, CachedBlock)>,
}

fn slot(area: Area) -> usize {
    let key = [area.x, area.y, area.width, area.height].iter().fold(0, |key, &part| key << 8 | part as u32 & 0xff);
    (key.wrapping_mul(0x9e37_79b1) >> 16) as usize % SLOTS
}

impl BlockCache {
    pub fn new() -> Self {
        Self { slots: vec![0; SLOTS], blocks: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.blocks.clear();
    }

    pub fn get(&self, area: Area) -> Option<&CachedBlock> {
        let (other, cached) = self.blocks.get(usize::from(self.slots[slot(area)]))?;
        (*other == area).then_some(cached)
    }

    pub fn insert(&mut self, area: Area, cached: CachedBlock) {
        self.slots[slot(area)] = self.blocks.len() as u16;
        self.blocks.push((area, cached));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_is_found_under_its_own_area_alone() {
        let mut cache = BlockCache::new();
        let block = Area::new(16, 32, 8, 16);
        let intra = Some(Intra { luma_mode: 18, ..Intra::default() });
        cache.insert(block, CachedBlock { seeds: MotionSeeds::default(), intra });
        assert_eq!(cache.get(block).map(|found| found.intra), Some(intra));
        // The same place in another CTU has the same slot.
        assert!(cache.get(block.offset(256, 0)).is_none() && cache.get(Area { width: 16, ..block }).is_none());
        cache.clear();
        assert!(cache.get(block).is_none());
    }
}
