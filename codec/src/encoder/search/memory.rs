//! What was found for each block of a CTU, for when another order of splits leads to the same block.

use super::motion::Seeds;
use crate::block::Intra;
use crate::picture::Area;

const SLOTS: usize = 4096;

#[derive(Clone, Copy)]
pub struct Finding {
    pub seeds: Seeds,
    /// If that won.
    pub intra: Option<Intra>,
}

pub struct Memory {
    /// Indices into `findings`. One that is left from an earlier CTU leads to another area, or to none.
    slots: Vec<u16>,
    findings: Vec<(Area, Finding)>,
}

fn slot(area: Area) -> usize {
    let key = [area.x, area.y, area.width, area.height].iter().fold(0, |key, &part| key << 8 | part as u32 & 0xff);
    (key.wrapping_mul(0x9e37_79b1) >> 16) as usize % SLOTS
}

impl Memory {
    pub fn new() -> Self {
        Self { slots: vec![0; SLOTS], findings: Vec::new() }
    }

    pub fn forget(&mut self) {
        self.findings.clear();
    }

    pub fn recall(&self, area: Area) -> Option<&Finding> {
        let (other, finding) = self.findings.get(usize::from(self.slots[slot(area)]))?;
        (*other == area).then_some(finding)
    }

    pub fn keep(&mut self, area: Area, finding: Finding) {
        self.slots[slot(area)] = self.findings.len() as u16;
        self.findings.push((area, finding));
    }
}
