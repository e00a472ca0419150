//! What each 16x16 cell of a picture shows. That only says which candidates are worth their time.
//!
//! Text has many sharp turns with calm paper between them. A camera's edges look the same here and there, so only
//! clusters of such cells count, and only if a picture has enough of them.

use std::ops::Range;
use std::sync::Arc;

use super::BAND;
use crate::dsp::Cpu;
use crate::encoder::plan::{CellKind, HINT_SIZE, Subject};
use crate::picture::{Area, Frame, Sample, View};
use crate::schedule::Helpers;

// Differences between samples, at 8 bits.
const CALM: Sample = 2;
const GENTLE: Sample = 16;
const LEAST_CONTRAST: Sample = 24;
/// A second difference is sharp from half the cell's contrast on, and stark from this on.
const STARK: Sample = 44;

/// Of the cells with contrast, the share in clusters from which those are text, and from which all that may be text are.
const SOME_TEXT: f32 = 0.03;
const MUCH_TEXT: f32 = 0.3;

const SIDE: usize = HINT_SIZE as usize;
/// Every second row of a cell is looked at.
const SAMPLES: u8 = (SIDE * SIDE / 2) as u8;

/// Samples of a cell, by how they differ from their neighbours.
#[derive(Clone, Copy, Default)]
struct SampleCounts {
    repeated: u8,
    calm: u8,
    gentle: u8,
    sharp: u8,
    stark: u8,
    has_contrast: bool,
    /// Few of its changes are small ones.
    is_stepped: bool,
    /// The mean of the calm samples, at 8 bits.
    paper: u8,
}

impl SampleCounts {
    /// Whether a cell and a neighbour are both text by the same sign: stark edges, or ink on the same paper.
    fn agrees(self, other: Self) -> [bool; 2] {
        let is_stark = |it: Self| it.stark >= 12 && it.calm >= 32 && it.gentle <= it.stark / 2;
        let is_inked = |it: Self| it.has_contrast && it.sharp >= 16 && it.calm >= 32;
        [is_stark(self) && is_stark(other), is_inked(self) && is_inked(other) && self.paper.abs_diff(other.paper) <= 2]
    }

    fn kind(self, is_near_text: impl Fn() -> bool) -> CellKind {
        match self.repeated {
            SAMPLES => CellKind::Blank,
            _ if self.has_contrast && self.sharp >= 3 && self.calm >= 12 && is_near_text() => CellKind::Text,
            repeated if repeated >= SAMPLES / 2 && self.is_stepped => CellKind::Drawing,
            repeated if repeated >= SAMPLES / 2 => CellKind::Smooth,
            _ => CellKind::Natural,
        }
    }
}

pub struct Content {
    /// In raster order.
    pub kinds: Arc<[CellKind]>,
    pub text_cells: u32,
    pub natural_cells: u32,
    drawing_cells: u32,
    /// The paper around its text is not quite even.
    pub is_noisy: bool,
}

impl Content {
    pub fn of(frame: &Frame, helpers: &Helpers) -> Self {
        let whole = frame.area();
        let columns = whole.size().0.div_ceil(SIDE);
        let count_band = |rows: Range<i32>| {
            let mut counts = Vec::with_capacity(columns * rows.len().div_ceil(SIDE));
            let mut lines = [(); 6].map(|()| vec![0; columns * SIDE]);
            Cpu::get().vectorise(
                #[inline(always)]
                || {
                    for y in rows.step_by(SIDE) {
                        let bordered = Area::new(-1, y - 1, (columns * SIDE) as i32 + 2, HINT_SIZE + 2);
                        count(frame.planes[0].view(bordered), frame.format.bit_depth - 8, &mut lines, &mut counts);
                    }
                },
            );
            counts
        };
        let counts = helpers.map(helpers.bands(whole.height, BAND), count_band).concat();
        let is_clustered = |at: usize| {
            let votes =
                |sign: usize| around(&counts, columns, at).filter(|&&other| counts[at].agrees(other)[sign]).count();
            counts[at].agrees(counts[at]) != [false; 2] && (votes(0) >= 3 || votes(1) >= 4)
        };
        let clustered: Vec<_> = (0..counts.len()).map(is_clustered).collect();
        let busy = counts.iter().filter(|counts| counts.has_contrast).count().max(1);
        let share = clustered.iter().filter(|&&cell| cell).count() as f32 / busy as f32;
        let kind = |(at, counts): (usize, &SampleCounts)| {
            counts.kind(|| share > MUCH_TEXT || share > SOME_TEXT && around(&clustered, columns, at).any(|&cell| cell))
        };
        let kinds: Arc<[_]> = counts.iter().enumerate().map(kind).collect();
        let total = |kind| kinds.iter().filter(|&&own| own == kind).count() as u32;
        let text = counts.iter().zip(&*kinds).filter(|&(_, &kind)| kind == CellKind::Text);
        let uneven = text.filter(|(counts, _)| counts.calm - counts.repeated > counts.calm / 6).count() as u32;
        let text_cells = total(CellKind::Text);
        let natural_cells = total(CellKind::Natural);
        Self {
            is_noisy: 6 * uneven > text_cells,
            text_cells,
            natural_cells,
            drawing_cells: total(CellKind::Drawing),
            kinds,
        }
    }

    pub fn has_text(&self) -> bool {
        self.text_cells > 0
    }

    /// Whether much of it is flat colours with outlines.
    pub fn is_cartoon(&self) -> bool {
        self.drawing_cells > self.natural_cells && 16 * self.drawing_cells as usize > self.kinds.len()
    }

    /// Whether it shows next to nothing, as at the end of a fade.
    pub fn is_blank(&self) -> bool {
        let blank = self.kinds.iter().filter(|&&kind| kind == CellKind::Blank).count();
        self.text_cells + self.natural_cells + self.drawing_cells == 0 && 8 * blank >= 7 * self.kinds.len()
    }

    pub fn subject(&self) -> Subject {
        match self.text_cells {
            0 if self.is_cartoon() => Subject::Cartoon,
            0 => Subject::Camera,
            text if text > self.natural_cells => Subject::Text,
            _ if 2 * self.natural_cells as usize <= self.kinds.len() => Subject::Desktop,
            _ => Subject::CameraWithText,
        }
    }
}

/// A cell and its eight neighbours.
fn around<T>(cells: &[T], columns: usize, at: usize) -> impl Iterator<Item = &T> {
    let (x, y) = (at % columns, at / columns);
    let rows = cells.chunks(columns).take(y + 2).skip(y.saturating_sub(1));
    rows.flat_map(move |row| &row[x.saturating_sub(1)..columns.min(x + 2)])
}

/// For a row of cells with a border of one sample, whose samples have `shift` more bits than 8.
/// It goes along whole rows of samples, which the compiler vectorises. `lines` is scratch of that width.
#[inline(always)]
fn count(bordered: View<'_, Sample>, shift: u8, lines: &mut [Vec<u16>; 6], counts: &mut Vec<SampleCounts>) {
    let width = bordered.width() - 2;
    let line = |x: usize, y: usize| &bordered.row(y)[x..x + width];
    let [lowest, contrasts, sums @ ..] = lines;
    lowest.copy_from_slice(line(1, 1));
    contrasts.copy_from_slice(line(1, 1));
    for y in (3..SIDE).step_by(2) {
        for ((lowest, highest), &sample) in lowest.iter_mut().zip(&mut *contrasts).zip(line(1, y)) {
            (*lowest, *highest) = ((*lowest).min(sample), (*highest).max(sample));
        }
    }
    for (highest, lowest) in contrasts.as_chunks_mut::<SIDE>().0.iter_mut().zip(lowest.as_chunks::<SIDE>().0) {
        let range =
            highest.iter().copied().fold(0, Sample::max) - lowest.iter().copied().fold(Sample::MAX, Sample::min);
        *highest = [range; SIDE];
    }
    let calm = CALM << shift;
    let gentle = GENTLE << shift;
    let stark = STARK << shift;
    let distance = |a: Sample, b: Sample| a.saturating_sub(b) | b.saturating_sub(a);
    // By column. Two counts share a lane.
    sums.iter_mut().for_each(|sums| sums.fill(0));
    for y in (1..SIDE).step_by(2) {
        let own = line(1, y);
        let (left, right) = (line(0, y), line(2, y));
        let (above, below) = (line(1, y - 1), line(1, y + 1));
        let [steady, turning, slow, paper] = sums.each_mut().map(|sums| &mut sums[..width]);
        let contrasts = &contrasts[..width];
        for x in 0..width {
            let change = distance(own[x], left[x]).max(distance(own[x], above[x]));
            let turn = distance(2 * own[x], left[x] + right[x]).max(distance(2 * own[x], above[x] + below[x]));
            steady[x] += u16::from(change == 0) | u16::from(change <= calm) << 8;
            turning[x] += u16::from(turn > contrasts[x] / 2) | u16::from(turn >= stark) << 8;
            slow[x] += u16::from(change < gentle);
            paper[x] += if change <= calm { own[x] >> shift } else { 0 };
        }
    }
    for left in (0..width).step_by(SIDE) {
        let total = |lane: usize| sums[lane][left..left + SIDE].iter().sum::<u16>();
        let [repeated, calm] = total(0).to_le_bytes();
        let [sharp, stark] = total(1).to_le_bytes();
        counts.push(SampleCounts {
            repeated,
            calm,
            gentle: total(2) as u8 - calm,
            sharp,
            stark,
            is_stepped: calm - repeated < (SAMPLES - calm) / 2,
            has_contrast: contrasts[left] >= LEAST_CONTRAST << shift,
            paper: (total(3) / u16::from(calm.max(1))) as u8,
        });
    }
}
