//! The colours of a CTU, and how busy each of its cells is.

use super::block::{CellSet, Totals};
use super::{CTU, Prices};
use crate::block::Colour;
use crate::picture::{Area, Frame, Sample};

const SIDE: usize = CTU as usize;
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

    pub fn survey(&mut self, source: &Frame, ctu: Area, prices: &Prices) {
        self.number(source, ctu);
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
        let (mut own, mut above) = ([0; SIDE], [0; SIDE]);
        self.shades = [[0; 16]; 16];
        for y in 0..ctu.size().1 {
            let (row, row_above) = (&self.map[y], &self.map[y.saturating_sub(1)]);
            own.iter_mut().zip(row).for_each(|(shade, &number)| *shade = shades[usize::from(number) % (SIDE * SIDE)]);
            above = if y == 0 { own } else { above };
            for x in 0..ctu.size().0.min(SIDE) {
                let left = x.saturating_sub(1);
                let (across, down) = (own[x] != own[left], own[x] != above[x]);
                let count = &mut counts[y / 4][x / 4];
                count[0] += u8::from(across & down);
                count[1] += u8::from(across ^ down);
                count[2] += u8::from(row[x] == row[left]) + u8::from(row[x] == row_above[x]);
                self.shades[y / 4][x / 4] |= 1 << own[x];
            }
            above = own;
        }
        (0..2).for_each(|lane| self.changes.set(lane, |x, y| counts[y][x][lane].into()));
        self.natural = CellSet::from_fn(cells, |x, y| counts[y][x][2] < 8);
        self.flat = CellSet::from_fn(cells, |x, y| self.shades[y][x].is_power_of_two());
    }

    fn number(&mut self, source: &Frame, ctu: Area) {
        self.distinct.clear();
        self.slots.fill(0);
        let chroma = source.format.chroma;
        let (mut last, mut number) = (u32::MAX, 0);
        for y in 0..ctu.size().1 {
            let [(a, _), (b, shift), (c, _)] = [0, 1, 2].map(|plane: usize| {
                let plane = plane.min(chroma.planes() - 1);
                let (shift_x, shift_y) = chroma.shift(plane);
                (source.planes[plane].view(ctu.in_plane(chroma, plane)).row(y >> shift_y), shift_x)
            });
            for x in 0..a.len().min(SIDE) {
                let packed = u32::from(a[x]) | u32::from(b[x >> shift]) << 10 | u32::from(c[x >> shift]) << 20;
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
