//! The choice of a unit's palette.
//!
//! Entries are added one by one, each time the one that saves most: a colour of the block, or an entry of the
//! predictor, which costs far less to send. So near colours merge, the more so the higher the QP.

use arrayvec::ArrayVec;

use super::runs::{self, Runs};
use super::unit::{ScreenChoice, ScreenLeaf};
use super::{REGION, ScreenSearch};
use crate::block::{Colour, Level, MAX_PALETTE, PaletteBlock, Prediction};
use crate::cabac::{BinWriter, ctx};
use crate::encoder::math::log2;
use crate::picture::Area;
use crate::screen::palette::{self, ESCAPE_ORDER, GROUP, MAX_PREDICTOR, PaletteLayout};

/// No sample costs more bits than this, which keeps the sums in range.
const MOST_ERROR: f32 = 100.0;

/// The bits of an escape's index and of the run that it breaks.
const ESCAPE_INDEX: f32 = 4.0;
/// The share of a new entry's bits that its unit pays, since it also serves later ones.
const NEW_SHARE: f32 = 0.6;
/// Of an entry from the predictor.
const REUSE_BITS: f32 = 2.0;
const REUSE_BITS_PER_PLACE: f32 = 0.03;

/// A block with more different colours gets no palette.
const MOST_COLOURS: usize = 256;
const MOST_NEW: usize = 48;
const MOST_CANDIDATES: usize = MAX_PREDICTOR + MOST_NEW;
const SAMPLES: usize = (REGION * REGION) as usize;

/// Costs are summed as integers, in this many parts of a bit.
const UNIT: f32 = 16.0;

/// A colour of the block.
#[derive(Clone, Copy)]
struct Shade {
    /// In [`super::colours::Colours`].
    number: u16,
    colour: Colour,
    count: u16,
    /// Of one sample as an escape: its values and their cost.
    escape: ([Level; 3], f32),
}

#[derive(Clone, Copy)]
struct PaletteCandidate {
    colour: Colour,
    /// Its place in the predictor.
    reused: Option<u8>,
    /// At least what it would save, less its bits.
    gain: i32,
}

pub struct PaletteSearch {
    shades: ArrayVec<Shade, MOST_COLOURS>,
    /// For each colour of the CTU, its place in `shades` plus one.
    places: Vec<u16>,
    /// The shade of each sample, row by row.
    samples: Vec<u8>,
    /// For each candidate, the cost of each shade's samples if they take it.
    costs: Vec<i32>,
    runs: Runs,
}

impl Default for PaletteSearch {
    fn default() -> Self {
        let places = vec![0; SAMPLES];
        let samples = Vec::new();
        let costs = Vec::new();
        Self { shades: ArrayVec::new(), places, samples, costs, runs: Runs::default() }
    }
}

#[inline(always)]
fn error(a: Colour, b: Colour, weights: [f32; 3]) -> f32 {
    let square = |plane: usize| (f32::from(a[plane]) - f32::from(b[plane])).powi(2) * weights[plane];
    square(0) + square(1) + square(2)
}

impl PaletteSearch {
    /// The histogram of `area`, given within its CTU. Returns the samples unlike both of their neighbours.
    fn count(&mut self, colours: &super::colours::Colours, area: Area) -> Option<u32> {
        self.shades.drain(..).for_each(|shade| self.places[usize::from(shade.number)] = 0);
        self.samples.clear();
        for row in &colours.map[area.y as usize..area.bottom() as usize] {
            for &number in &row[area.x as usize..area.right() as usize] {
                let place = &mut self.places[usize::from(number)];
                if *place == 0 {
                    let shade = Shade { number, colour: colours.colour(number), count: 0, escape: ([0; 3], 0.0) };
                    self.shades.try_push(shade).ok()?;
                    *place = self.shades.len() as u16;
                }
                self.shades[usize::from(*place - 1)].count += 1;
                self.samples.push((*place - 1) as u8);
            }
        }
        let samples = &self.samples;
        let width = area.width as usize;
        let triples = samples[width..].iter().zip(&samples[width - 1..]).zip(samples);
        Some(triples.map(|((own, left), above)| u32::from((own != left) & (own != above))).sum::<u32>() + 1)
    }

    /// The entries of the predictor and the commonest other colours, with their rows of `costs`.
    #[inline(always)]
    fn candidates(&mut self, known: &[Colour], weights: [f32; 3]) -> ArrayVec<PaletteCandidate, MOST_CANDIDATES> {
        let mut commonest: ArrayVec<&Shade, MOST_COLOURS> = self.shades.iter().collect();
        if commonest.len() > MOST_NEW {
            commonest.sort_unstable_by_key(|shade| (std::cmp::Reverse(shade.count), shade.number));
        }
        let new = commonest.iter().take(MOST_NEW).map(|shade| (shade.colour, None));
        let all = (0..).zip(known).map(|(place, &colour)| (colour, Some(place))).chain(new);
        let candidates: ArrayVec<_, _> =
            all.map(|(colour, reused)| PaletteCandidate { colour, reused, gain: i32::MAX }).collect();

        let count = self.shades.len().next_multiple_of(8);
        let mut planes = [[0.0; MOST_COLOURS]; 4];
        for (place, shade) in self.shades.iter().enumerate() {
            (0..3).for_each(|plane| planes[plane][place] = shade.colour[plane].into());
            planes[3][place] = UNIT * f32::from(shade.count);
        }
        self.costs.resize(MOST_CANDIDATES * MOST_COLOURS, 0);
        for (row, candidate) in self.costs.chunks_exact_mut(count).zip(&candidates) {
            let colour = candidate.colour.map(f32::from);
            for (group, costs) in row.as_chunks_mut::<8>().0.iter_mut().enumerate() {
                let [a, b, c, counts] = planes.each_ref().map(|plane| &plane.as_chunks::<8>().0[group % 32]);
                *costs = std::array::from_fn(|lane| {
                    let [a, b, c] = [a[lane] - colour[0], b[lane] - colour[1], c[lane] - colour[2]];
                    let error = a * a * weights[0] + b * b * weights[1] + c * c * weights[2];
                    // Adding 2^23 leaves the rounded value in the low bits.
                    let cost = if error < MOST_ERROR { error } else { MOST_ERROR } * counts[lane] + 8_388_608.0;
                    (cost.to_bits() & 0x7f_ffff) as i32
                });
            }
        }
        candidates
    }

    /// Each entry makes every index longer, and about `starts` indices are sent.
    #[inline(always)]
    fn select(
        &mut self,
        known: &[Colour],
        layout: &PaletteLayout,
        weights: [f32; 3],
        starts: f32,
    ) -> ArrayVec<PaletteCandidate, MAX_PALETTE> {
        let mut candidates = self.candidates(known, weights);
        let count = self.shades.len().next_multiple_of(8);
        let mut current = [0; MOST_COLOURS];
        for (cost, shade) in current.iter_mut().zip(&self.shades) {
            *cost = (UNIT * f32::from(shade.count) * (shade.escape.1 + ESCAPE_INDEX)) as i32;
        }
        let new_bits = NEW_SHARE * (layout.planes.len() * usize::from(layout.bit_depth)) as f32;
        let price = |candidate: &PaletteCandidate| {
            (UNIT * candidate.reused.map_or(new_bits, |place| REUSE_BITS + REUSE_BITS_PER_PLACE * f32::from(place)))
                as i32
        };
        let gain = |row: usize, candidate: &PaletteCandidate, current: &[i32]| {
            let pairs = current[..count].iter().zip(&self.costs[row * count..]);
            pairs.map(|(current, own)| (current - own).max(0)).sum::<i32>() - price(candidate)
        };
        let mut chosen = ArrayVec::<(usize, PaletteCandidate), MAX_PALETTE>::new();
        while chosen.len() < layout.max_colours {
            let size = chosen.len().max(1) as f32;
            let mut least =
                if chosen.is_empty() { i32::MIN } else { (UNIT * starts * log2(1.0 + size.recip())) as i32 };
            let mut best = None;
            // Gains only shrink, so a candidate whose last gain is too small need not be worked out again.
            for (row, candidate) in candidates.iter_mut().enumerate() {
                if candidate.gain > least {
                    candidate.gain = gain(row, candidate, &current);
                    if candidate.gain > least {
                        (least, best) = (candidate.gain, Some(row));
                    }
                }
            }
            let Some(row) = best else { break };
            current.iter_mut().zip(&self.costs[row * count..][..count]).for_each(|(cost, &own)| *cost = own.min(*cost));
            chosen.push((row, candidates[row]));
        }
        chosen.sort_unstable_by_key(|&(row, _)| row);
        chosen.into_iter().map(|(_, candidate)| candidate).collect()
    }

    /// Moves the new entries to the middle of their samples, and drops those that have none.
    fn refine(&self, chosen: &[PaletteCandidate], weights: [f32; 3]) -> PaletteBlock {
        let mut sums = [[0u32; 4]; MAX_PALETTE];
        let mut block = PaletteBlock::default();
        for shade in &self.shades {
            let errors = chosen.iter().map(|entry| error(entry.colour, shade.colour, weights)).enumerate();
            match errors.min_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((index, error)) if error <= shade.escape.1 + ESCAPE_INDEX => {
                    let [a, b, c] = shade.colour;
                    (0..4).for_each(|lane| sums[index][lane] += u32::from([a, b, c, 1][lane]) * u32::from(shade.count));
                }
                _ => block.escapes = true,
            }
        }
        for (entry, sums) in chosen.iter().zip(sums).filter(|(_, sums)| sums[3] > 0) {
            block.reused |= entry.reused.map_or(0, |place| 1 << place);
            let mean = [0, 1, 2].map(|plane| ((sums[plane] + sums[3] / 2) / sums[3]) as u16);
            block.colours.push(if entry.reused.is_some() { entry.colour } else { mean });
        }
        block
    }

    fn price_indices(&mut self, block: &PaletteBlock, weights: [f32; 3]) {
        self.runs.prices.clear();
        for shade in &self.shades {
            let mut costs = [f32::INFINITY; MAX_PALETTE + 1];
            costs.iter_mut().zip(&block.colours).for_each(|(cost, &entry)| *cost = error(entry, shade.colour, weights));
            if block.escapes {
                costs[block.colours.len()] = shade.escape.1;
            }
            let best = (0..=block.max_index() as usize).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0);
            self.runs.prices.push(runs::Prices { costs, best: best as u8 });
        }
    }
}

impl ScreenSearch<'_> {
    /// Returns the cost of the palette, whether or not it wins.
    pub(super) fn try_palette(&mut self, leaf: &mut ScreenLeaf) -> f32 {
        let unit = leaf.node.unit(Prediction::Palette(self.trials.palettes.len() as u16), leaf.price.qp);
        let layout = self.layout(&unit);
        let kind = self.mode_bits(leaf, &unit.prediction, false);
        let search = &mut *self.palettes;
        let costs = self.costs;
        let area = unit.area.offset(-self.ctu.x, -self.ctu.y);
        let Some(starts) = self.plan.uniform.is_none().then(|| search.count(self.colours, area)).flatten() else {
            return f32::INFINITY;
        };
        // Subsampled chroma counts once for several samples.
        let weights = [0, 1, 2].map(|plane| match layout.planes.contains(&plane) {
            true => leaf.price.per_plane()[plane] / f32::from(1u8 << self.frame_data.rules.chroma.shift(plane).0),
            false => 0.0,
        });
        let steps = [0, 1, 2].map(|plane| palette::escape_step(self.frame_data.residual.escape_qp(&unit, plane)));
        for shade in &mut search.shades {
            let values = [0, 1, 2].map(|plane| {
                (64 * Level::from(shade.colour[plane]) + steps[plane] as Level / 2) / steps[plane] as Level
            });
            let rebuilt = [0, 1, 2].map(|plane| palette::escape_sample(values[plane], steps[plane], layout.bit_depth));
            let bits = costs
                .count(|w| layout.planes.clone().for_each(|plane| w.exp_golomb(values[plane] as u32, ESCAPE_ORDER)));
            shade.escape = (values, bits + error(rebuilt, shade.colour, weights));
        }
        let known = self.state.palette.colours(&layout);
        let chosen = self.frame_data.cpu.vectorise(
            #[inline(always)]
            || search.select(known, &layout, weights, starts as f32),
        );
        let mut block = search.refine(&chosen, weights);
        for colour in &mut block.colours[block.reused.count_ones() as usize..] {
            colour[layout.planes.end..].fill(1 << (layout.bit_depth - 1));
        }
        search.price_indices(&block, weights);

        let header = kind + costs.count(|w| palette::write_colours(w, &block, &self.state.palette, &layout));
        let turn = costs.bits(ctx::PALETTE_TRANSPOSE_FLAG, true) - costs.bits(ctx::PALETTE_TRANSPOSE_FLAG, false);
        let cost =
            header + search.runs.choose(&mut block, &layout, &search.samples, costs, turn, self.effort.both_scans);
        if cost < leaf.limit {
            let marks = (self.trials.transform_units.len(), self.trials.levels.len());
            let levels = &mut self.trials.levels;
            block.first_level = levels.len() as u32;
            let map = search.runs.map();
            levels.extend(map.as_chunks::<4>().0.iter().map(|&bytes| Level::from_ne_bytes(bytes)));
            for start in (0..map.len()).step_by(GROUP) {
                layout.each_escape(&block, map, start, |plane, (x, y)| {
                    let x = x << self.frame_data.rules.chroma.shift(plane).0;
                    levels.push(search.shades[usize::from(search.samples[y * layout.width + x])].escape.0[plane]);
                });
            }
            self.trials.palettes.push(block);
            self.conclude(leaf, ScreenChoice::bare(unit, None, cost), marks);
        }
        cost
    }
}
