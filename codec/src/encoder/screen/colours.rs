//! The colours of a CTU, and how busy each of its cells is.
//!
//! One pass numbers the distinct colours, and counts how often they change in each 4x4 cell. That is enough to estimate
//! a palette's cost for any block, and to tell a photograph from a drawing.

use super::block::{CellSet, Totals};
use super::{EstimatePrices, REGION};
use crate::block::Colour;
use crate::dsp::Cpu;
use crate::picture::{Area, Frame, Sample};

const SIDE: usize = REGION as usize;
const SLOTS: usize = 2 * SIDE * SIDE;

pub struct Colours {
    /// The different colours, packed.
    distinct: Vec<u32>,
    /// For each sample, its colour's place in `distinct`.
    pub map: [[u16; SIDE]; SIDE],
    /// A hash table of places in `distinct`, plus one.
    slots: [u16; SLOTS],
    /// The samples that are unlike both the one to their left and the one above, and those unlike just one.
    pub changes: Totals<2>,
    /// For each cell, a bit for each of its colours, coarsely quantised and hashed.
    pub shades: [[u64; 16]; 16],
    /// The cells in which hardly a sample repeats its neighbour, as in a photograph.
    pub natural: CellSet,
    /// The cells of one colour.
    pub flat: CellSet,
}

#[inline(always)]
fn unpack(packed: u32) -> Colour {
    [0, 10, 20].map(|shift| (packed >> shift & 1023) as Sample)
}

/// What lies left of each entry. The first is its own neighbour.
#[inline(always)]
fn shifted<T: Copy>(row: &[T; SIDE]) -> [T; SIDE] {
    let mut left = *row;
    left[1..].copy_from_slice(&row[..SIDE - 1]);
    left
}

impl Colours {
    pub fn boxed() -> Box<Self> {
        Box::new(Self {
            distinct: Vec::new(),
            map: [[0; SIDE]; SIDE],
            slots: [0; SLOTS],
            changes: Totals::default(),
            shades: [[0; 16]; 16],
            natural: CellSet::default(),
            flat: CellSet::default(),
        })
    }

    #[inline]
    pub fn colour(&self, number: u16) -> Colour {
        unpack(self.distinct[usize::from(number)])
    }

    pub fn survey(&mut self, source: &Frame, ctu: Area, prices: &EstimatePrices) {
        Cpu::get().vectorise(
            #[inline(always)]
            || {
                self.number(source, ctu);
                self.count(ctu, prices);
            },
        )
    }

    #[inline(always)]
    fn count(&mut self, ctu: Area, prices: &EstimatePrices) {
        // Colours that a palette would merge count as one.
        let scale = (65536.0 / prices.step.max(1.0)) as u32;
        let shade = |&packed: &u32| {
            let [a, b, c] = unpack(packed).map(|value| (u32::from(value) * scale + 0x8000) >> 16);
            ((a + 5 * (b / 2) + 11 * (c / 2)) % 64) as u8
        };
        let mut shades = [0; SIDE * SIDE];
        shades.iter_mut().zip(&self.distinct).for_each(|(to, packed)| *to = shade(packed));
        let cells = ctu.offset(-ctu.x, -ctu.y).in_cells();
        let mut counts = [[[0u8; 3]; 16]; 16];
        let mut own = [0; SIDE];
        let mut above = [0; SIDE];
        self.shades = [[0; 16]; 16];
        for (top, counts) in (0..ctu.size().1).step_by(4).zip(&mut counts) {
            let mut sums = [[0u8; SIDE]; 3];
            let mut seen = [0u64; SIDE];
            for y in top..top + 4 {
                let row = &self.map[y];
                let row_above = &self.map[y.saturating_sub(1)];
                if y == 0 || row != row_above {
                    own = row.map(|number| shades[usize::from(number) % (SIDE * SIDE)]);
                }
                above = if y == 0 { own } else { above };
                let left = shifted(&own);
                let row_left = shifted(row);
                for x in 0..SIDE {
                    let (across, down) = (own[x] != left[x], own[x] != above[x]);
                    sums[0][x] += u8::from(across & down);
                    sums[1][x] += u8::from(across ^ down);
                    sums[2][x] += u8::from(row[x] == row_left[x]) + u8::from(row[x] == row_above[x]);
                }
                seen.iter_mut().zip(own).for_each(|(seen, shade)| *seen |= 1 << (shade % 64));
                above = own;
            }
            for x in 0..cells.width as usize {
                counts[x] = sums.each_ref().map(|sums| sums[4 * x..][..4].iter().sum());
                self.shades[top / 4][x] = seen[4 * x..][..4].iter().fold(0, |all, own| all | own);
            }
        }
        (0..2).for_each(|lane| self.changes.set(lane, |x, y| counts[y][x][lane].into()));
        self.natural = CellSet::from_fn(cells, |x, y| counts[y][x][2] < 8);
        self.flat = CellSet::from_fn(cells, |x, y| self.shades[y][x].is_power_of_two());
    }

    #[inline(always)]
    fn number(&mut self, source: &Frame, ctu: Area) {
        self.distinct.clear();
        self.slots.fill(0);
        let chroma = source.format.chroma;
        let mut last = u32::MAX;
        let mut number = 0;
        let mut above = [u32::MAX; SIDE];
        for y in 0..ctu.size().1 {
            let [(a, _), (b, shift), (c, _)] = [0, 1, 2].map(|plane: usize| {
                let plane = plane.min(chroma.planes() - 1);
                let (shift_x, shift_y) = chroma.shift(plane);
                (source.planes[plane].view(ctu.in_plane(chroma, plane)).row(y >> shift_y), shift_x)
            });
            let pack = |a: Sample, b: Sample, c: Sample| u32::from(a) | u32::from(b) << 10 | u32::from(c) << 20;
            let mut row = [0; SIDE];
            match shift {
                0 => row.iter_mut().zip(a).zip(b).zip(c).for_each(|(((to, &a), &b), &c)| *to = pack(a, b, c)),
                _ => (0..a.len().min(SIDE)).for_each(|x| row[x] = pack(a[x], b[x / 2], c[x / 2])),
            }
            if row == std::mem::replace(&mut above, row) {
                self.map[y] = self.map[y - 1];
                continue;
            }
            for (x, &packed) in row[..a.len()].iter().enumerate() {
                if packed != last {
                    (last, number) = (packed, self.find(packed));
                }
                self.map[y][x] = number;
            }
        }
    }

    #[inline]
    fn find(&mut self, packed: u32) -> u16 {
        let mut slot = (packed.wrapping_mul(0x9e37_79b1) >> (32 - SLOTS.ilog2())) as usize;
        while self.slots[slot] != 0 && self.distinct[usize::from(self.slots[slot] - 1)] != packed {
            slot = (slot + 1) % SLOTS;
        }
        if self.slots[slot] == 0 {
            self.distinct.push(packed);
            self.slots[slot] = self.distinct.len() as u16;
        }
        self.slots[slot] - 1
    }
}
