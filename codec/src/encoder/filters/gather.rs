//! Gathers the moments of a CTU, for each kind of adaptive loop filter.
//!
//! Taps are taken to cross the line near the foot of a CTU, which errs on a few rows only.

use super::wiener::{CHROMA, CLIPPED, CROSS, Covariance, WIDE};
use crate::ChromaFormat;
use crate::dsp::{CHROMA_TAPS, CLIPPED_TERMS, Cpu, MOST_GROUPS, Term, WIDE_TRANSPOSITIONS};
use crate::filter::alf::{bordered, clip_value};
use crate::picture::{Area, Grid, Sample};

pub const CLASSES: usize = 25;

/// An area of a plane to learn from.
#[derive(Clone, Copy)]
pub struct FilterInput<'a> {
    pub cpu: Cpu,
    pub area: Area,
    pub source: &'a Grid<Sample>,
    /// What the filter would change.
    pub coded: &'a Grid<Sample>,
    /// The bits that a unit of squared error is worth.
    pub weight: f32,
    /// One in so many groups of samples is looked at.
    pub sampling: i32,
    pub bit_depth: u8,
}

impl FilterInput<'_> {
    /// Whether noise hides the steps of a gradient in the source, and coding has laid them bare. For 8 bits.
    pub fn is_banded(&self) -> bool {
        /// Mean differences between diagonal neighbours, in levels: the most that a gradient has, and the least noise.
        const FLAT: f32 = 0.55;
        const NOISY: f32 = 0.15;
        let area = Area { width: self.area.width - 16, height: self.area.height - 8, ..self.area };
        let slope = |plane: &Grid<Sample>| {
            let [here, beside] = [area, area.offset(1, 1)].map(|area| plane.view(area).sparse(4));
            self.cpu.sad(here, beside) as f32 / (here.width() * here.height()) as f32
        };
        area.width.min(area.height) > 0 && {
            let coded = slope(self.coded);
            coded < FLAT && slope(self.source) > coded + NOISY
        }
    }

    /// Where the sampled groups of a row of groups start, before `end`. Each is 16 samples wide, in a staggered pattern.
    #[inline(always)]
    fn sampled_columns(&self, row: i32, end: i32) -> impl Iterator<Item = i32> + use<> {
        let first = ((self.area.x / 16 + row * ((self.sampling / 2) | 1)) % self.sampling) * 16;
        (self.area.x + first..end).step_by(16 * self.sampling as usize)
    }

    /// For each of `planes`, which have one area: the moments of the terms that `fill` makes for 16 samples of a row,
    /// and of the plane's error.
    #[inline(always)]
    fn of_rows<const SIZE: usize, const PLANES: usize>(
        planes: [&Self; PLANES],
        fill: impl Fn(&mut [Term], i32, i32),
    ) -> [Covariance<SIZE>; PLANES] {
        let input = planes[0];
        let count = Covariance::<SIZE>::TAPS + 1;
        let mut moments = [Covariance::default(); PLANES];
        let mut terms = [Term::default(); 8 * MOST_GROUPS];
        let mut errors = [[Term::default(); MOST_GROUPS]; PLANES];
        let mut flush = |terms: &mut [Term], errors: &[[Term; MOST_GROUPS]; PLANES]| {
            for ((moments, errors), plane) in moments.iter_mut().zip(errors).zip(planes) {
                terms.chunks_exact_mut(count).zip(errors).for_each(|(group, error)| group[count - 1] = *error);
                moments.add_terms(input.cpu, terms, plane.weight * input.sampling as f32);
            }
        };
        let mut groups = 0;
        for y in input.area.y..input.area.bottom() {
            for x in input.sampled_columns(y, input.area.right() - 15) {
                fill(&mut terms[groups * count..][..count - 1], x, y);
                for (errors, plane) in errors.iter_mut().zip(planes) {
                    errors[groups] = difference(sixteen(plane.source, x, y), sixteen(plane.coded, x, y));
                }
                groups += 1;
                if groups == MOST_GROUPS {
                    flush(&mut terms[..count * std::mem::take(&mut groups)], &errors);
                }
            }
        }
        if groups > 0 {
            flush(&mut terms[..count * groups], &errors);
        }
        moments
    }

    pub fn chroma(&self) -> Covariance<CHROMA> {
        self.cpu.vectorise(
            #[inline(always)]
            || {
                Self::of_rows(
                    [self],
                    #[inline(always)]
                    |terms, x, y| {
                        let around = self.coded.view(Area::new(x - 2, y - 2, 20, 5));
                        let at = |dx: isize, row: usize| {
                            *around.row(row)[(2 + dx) as usize..].first_chunk().expect("within the area")
                        };
                        for (term, (dx, dy)) in terms.iter_mut().zip(CHROMA_TAPS) {
                            let after = difference(at(dx, 2 + dy), at(0, 2));
                            let before = difference(at(-dx, 2 - dy), at(0, 2));
                            (0..16).for_each(|lane| term[lane] = after[lane].wrapping_add(before[lane]));
                        }
                    },
                )[0]
            },
        )
    }

    /// For Cb and Cr, whose filters weigh the same terms.
    pub fn cross_component(planes: [&Self; 2], luma: &Grid<Sample>, chroma: ChromaFormat) -> [Covariance<CROSS>; 2] {
        let (shift_x, shift_y) = chroma.shift(1);
        let cpu = planes[0].cpu;
        cpu.vectorise(
            #[inline(always)]
            || {
                Self::of_rows(
                    planes,
                    #[inline(always)]
                    |terms, x, y| {
                        let around = Area::new((x << shift_x) - 1, (y << shift_y) - 1, (16 << shift_x) + 2, 4);
                        cpu.cross_component_terms(terms, luma.view(around));
                    },
                )
            },
        )
    }
}

#[inline(always)]
fn sixteen(plane: &Grid<Sample>, x: i32, y: i32) -> [Sample; 16] {
    *plane.view(Area::new(x, y, 16, 1)).row(0).first_chunk().expect("within the area")
}

#[inline(always)]
fn difference(a: [Sample; 16], b: [Sample; 16]) -> Term {
    let mut term = Term::default();
    (0..16).for_each(|lane| term[lane] = a[lane].wrapping_sub(b[lane]) as i16);
    term
}

/// Sorts the terms of luma blocks by class, since sums run fastest over many blocks at once.
#[derive(Default)]
pub struct Sorter(Vec<Term>);

/// The last group of blocks may add four to a class.
const FULL: usize = MOST_GROUPS - 3;

impl Sorter {
    /// Leaves the moments of each class in `moments`.
    pub fn luma<const SIZE: usize>(
        &mut self,
        input: &FilterInput<'_>,
        classes: &Grid<u8>,
        moments: &mut Vec<Covariance<SIZE>>,
    ) {
        moments.clear();
        moments.resize(CLASSES, Covariance::default());
        if const { SIZE == WIDE } {
            self.sort::<SIZE, 21>(input, classes, moments);
        } else if const { SIZE == CLIPPED } {
            self.sort::<SIZE, CLIPPED_TERMS>(input, classes, moments);
        } else {
            self.sort::<SIZE, 13>(input, classes, moments);
        }
    }

    fn sort<const SIZE: usize, const TERMS: usize>(
        &mut self,
        input: &FilterInput<'_>,
        classes: &Grid<u8>,
        moments: &mut [Covariance<SIZE>],
    ) {
        self.0.resize(CLASSES * MOST_GROUPS * TERMS, Term::default());
        let terms = self.0.as_chunks_mut::<TERMS>().0;
        let limits = [0, 1, 2, 3].map(|index| clip_value(index, input.bit_depth));
        let mut counts = [0; CLASSES];
        let weight = input.weight * input.sampling as f32;
        let mut flush = |terms: &[[Term; TERMS]], class: usize, count: &mut usize| {
            let terms = terms[class * MOST_GROUPS..][..std::mem::take(count)].as_flattened();
            moments[class].add_terms(input.cpu, terms, weight);
        };
        let groups = |y: i32| input.sampled_columns(y / 4, input.area.right()).map(move |x| (x, y));
        for (x, y) in (input.area.y..input.area.bottom()).step_by(4).flat_map(groups) {
            let group = Area::new(x, y, 16.min(input.area.right() - x), 4);
            let classes = classes.view(group.in_cells()).row(0);
            let mut blocks = [(0, &WIDE_TRANSPOSITIONS[0]); 4];
            for (block, &index) in blocks.iter_mut().zip(classes) {
                let class = usize::from(index / 4);
                *block = (class * MOST_GROUPS + counts[class], &WIDE_TRANSPOSITIONS[usize::from(index % 4)]);
                counts[class] += 1;
            }
            let coded = input.coded.view(bordered(group));
            let source = input.source.view(group);
            input.cpu.luma_terms(terms, &blocks[..classes.len()], coded, source, limits);
            for class in classes.iter().map(|index| usize::from(index / 4)) {
                if counts[class] >= FULL {
                    flush(terms, class, &mut counts[class]);
                }
            }
        }
        for (class, count) in counts.iter_mut().enumerate().filter(|class| *class.1 > 0) {
            flush(terms, class, count);
        }
    }
}
