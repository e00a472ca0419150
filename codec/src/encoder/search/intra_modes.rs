//! Narrows the intra modes of a block to a few, by the SATD of their prediction and the bits of their syntax.
//!
//! It starts from the most probable modes (MPM) and the direction of the texture, and tries the angles beside the
//! leaders in halving steps. Further reference lines (MRL) and matrices (MIP) follow where their plain kin do well.

use arrayvec::ArrayVec;

use crate::block::contexts::Nearby;
use crate::block::{Intra, Mip, Neighbours};
use crate::cabac::Costs;
use crate::encoder::write;
use crate::intra::mode::{self, CCLM, CCLM_ABOVE, DC, FROM_LUMA, HORIZONTAL, LAST_ANGLE, MpmList, PLANAR, VERTICAL};
use crate::intra::{Cclm, IntraSource, ReferenceSamples, mip_modes};
use crate::partition::Rules;
use crate::picture::{Area, Frame, Sample, Tile, View, ViewMut};

/// By effort, the factor on the best cost within which the angles beside a mode are tried.
const ANGLE_MARGINS: [f32; 5] = [1.0, 1.05, 1.15, 1.2, 1.4];
/// From effort 2 on, the same for further reference lines, and for MIP by the cost of planar.
const MRL_MARGINS: [f32; 3] = [1.02, 1.1, 1.25];
const MIP_MARGINS: [f32; 3] = [1.1, 1.25, 1.6];

/// The block to find modes for.
#[derive(Clone, Copy)]
pub struct IntraQuery<'a> {
    pub rules: &'a Rules,
    pub costs: &'a Costs,
    /// What it is predicted from.
    pub reconstruction: IntraSource<'a>,
    /// What it should look like.
    pub source: &'a Frame,
    /// In luma samples, with sides up to 64.
    pub area: Area,
    pub neighbours: Neighbours,
    /// What a bit is worth in SATD: about the root of its worth in squared error.
    pub bit_price: f32,
    /// From 0 to 4. Luma takes about 4, 8, 16, 30 and 55 predictions.
    pub effort: u8,
    /// Whether further reference lines and matrices are tried.
    pub rare_modes: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct IntraCandidate {
    pub intra: Intra,
    /// The SATD plus the price of `bits`.
    pub cost: f32,
    /// Of the luma mode or the chroma mode alone.
    pub bits: f32,
}

/// The best candidates, the cheapest first. Never empty once it is returned.
#[derive(Clone, Debug, Default)]
pub struct Ranking {
    best: ArrayVec<IntraCandidate, 6>,
    /// These two are for luma. The residual of a smooth prediction suits the transforms better than its SATD says.
    planar: Option<IntraCandidate>,
    matrix: Option<IntraCandidate>,
}

impl Ranking {
    pub fn best(&self) -> IntraCandidate {
        self.best[0]
    }

    /// At most `count` candidates, none of which costs more than `margin` times the best.
    fn leading(&self, count: usize, margin: f32) -> impl Iterator<Item = IntraCandidate> {
        self.best.iter().copied().take(count).take_while(move |candidate| candidate.cost <= self.best[0].cost * margin)
    }

    /// Those, and the planar mode; where there are several, also the best matrix.
    pub fn trials(&self, count: usize, margin: f32) -> impl Iterator<Item = IntraCandidate> {
        let smooth = [self.planar, self.matrix.filter(|_| count > 1)].into_iter().flatten();
        let is_missing = move |it: &IntraCandidate| self.leading(count, margin).all(|other| other.intra != it.intra);
        self.leading(count, margin).chain(smooth.filter(is_missing))
    }

    /// Whether a candidate of at least this cost is too far behind to matter.
    #[inline]
    fn rules_out(&self, cost: f32) -> bool {
        self.best.first().is_some_and(|best| cost > best.cost)
    }

    #[inline]
    fn insert(&mut self, candidate: IntraCandidate) {
        let place = self.best.iter().filter(|other| other.cost <= candidate.cost).count();
        if place < self.best.capacity() {
            self.best.truncate(self.best.capacity() - 1);
            self.best.insert(place, candidate);
        }
    }
}

/// The angular mode that runs along a block's edges, from the sums of its squared gradients and of their product.
pub fn mode_along(area: Area, across: f32, down: f32, mixed: f32) -> u8 {
    /// The slopes half-way between those of neighbouring modes, in 64ths.
    const BETWEEN: [u8; 16] = [1, 3, 5, 7, 10, 14, 18, 22, 26, 30, 34, 38, 43, 49, 55, 61];
    let difference = (across - down).abs();
    let slope = 128.0 * mixed.abs() / (difference + (difference * difference + 4.0 * mixed * mixed).sqrt() + 1.0);
    let steps = BETWEEN.iter().filter(|&&bound| slope > f32::from(bound)).count() as u8;
    let mode = match (across >= down, mixed >= 0.0) {
        (true, true) => VERTICAL + steps,
        (true, false) => VERTICAL - steps,
        (false, true) => HORIZONTAL - steps,
        (false, false) => HORIZONTAL + steps,
    };
    // A mode that the block's shape turns into a wide angle comes from the other end, one step off.
    match mode::wide_angle(mode, area.size().0.next_power_of_two(), area.size().1.next_power_of_two()) {
        67.. => (mode - 1).max(2),
        ..0 => (mode + 1).min(LAST_ANGLE),
        _ => mode,
    }
}

/// Scratch for the search. It keeps the last block's reference samples, to predict the candidates again.
pub struct IntraModeSearch {
    /// By reference line.
    luma: Box<[ReferenceSamples; 3]>,
    chroma: Box<[ReferenceSamples; 2]>,
    cross_component: Cclm,
    tiles: [Box<Tile<Sample, { 64 * 64 }>>; 2],
}

impl Default for IntraModeSearch {
    fn default() -> Self {
        let tiles = [Tile::boxed(), Tile::boxed()];
        Self { luma: Box::default(), chroma: Box::default(), cross_component: Cclm::default(), tiles }
    }
}

fn predict_luma(edges: &mut [ReferenceSamples; 3], intra: &Intra, target: ViewMut<Sample>) {
    match intra.mip {
        Some(matrix) => edges[0].predict_mip(matrix, target),
        None => edges[usize::from(intra.reference_line)].predict(intra.luma_mode, target),
    }
}

impl IntraModeSearch {
    /// Ranks luma modes. `seeds` are modes worth a try, such as [`mode_along`] and the winner of an earlier pass.
    ///
    /// The chroma fields of the candidates are not set.
    pub fn luma(&mut self, request: &IntraQuery, nearby: Nearby, probable: MpmList, seeds: &[u8]) -> Ranking {
        let (width, height) = request.area.size();
        self.luma[0].gather(&request.reconstruction, 0, request.area, request.neighbours, 0);
        let mut trial = LumaTrial {
            request,
            nearby,
            probable,
            edges: &mut self.luma,
            source: request.source.planes[0].view(request.area),
            prediction: self.tiles[0].view_mut(width, height),
            costs: [f32::MAX; 67],
            tried: 0,
            leaders: [0; 2],
            ranking: Ranking::default(),
        };
        trial.angles(seeds);
        if request.rare_modes && request.rules.allows_mrl(request.area) {
            trial.mrl_search();
        }
        if request.rare_modes && request.rules.mip {
            trial.mip_search();
        }
        trial.ranking
    }

    /// Predicts a candidate of the last call of [`Self::luma`].
    pub fn predict_luma(&mut self, intra: &Intra, target: ViewMut<Sample>) {
        predict_luma(&mut self.luma, intra, target);
    }

    /// Ranks the chroma modes that go with `luma`. With `cross_component`, the block's luma must be reconstructed.
    pub fn chroma(&mut self, request: &IntraQuery, luma: &Intra, cross_component: bool) -> Ranking {
        let IntraQuery { rules, reconstruction, area, neighbours, effort, .. } = *request;
        for (plane, edge) in (1..).zip(self.chroma.iter_mut()) {
            edge.gather(&reconstruction, plane, area, neighbours, 0);
        }
        let mut ranking = Ranking::default();
        let mut consider = |search: &mut Self, chroma_mode: u8, chroma_matrix: Option<Mip>| {
            let intra = Intra { chroma_mode, chroma_mip: chroma_matrix, ..*luma };
            let bits = request.costs.count(|w| write::intra_chroma(w, rules, area, cross_component, &intra));
            if !ranking.rules_out(request.bit_price * bits) {
                let cost = search.chroma_distortion(request, &intra) as f32 + request.bit_price * bits;
                ranking.insert(IntraCandidate { intra, cost, bits });
            }
            ranking.best().intra.chroma_mode
        };
        let direct = luma.direct_mode(rules.chroma);
        let from_luma = mode::chroma_mode(FROM_LUMA, direct, rules.chroma);
        let mut best = consider(self, from_luma, luma.mip.filter(|_| direct.is_none()));
        if cross_component {
            self.cross_component.gather(&reconstruction, area, neighbours);
            best = consider(self, CCLM, None);
            if effort >= 2 || (effort == 1 && best == CCLM) {
                (CCLM + 1..=CCLM_ABOVE).for_each(|mode| best = consider(self, mode, None));
            }
        }
        let listed = match effort {
            0 => 0,
            1 => 1,
            2 if best >= CCLM => 1,
            _ => FROM_LUMA,
        };
        for mode in (0..listed).map(|code| mode::chroma_mode(code, direct, rules.chroma)) {
            if mode != from_luma || direct.is_none() {
                consider(self, mode, None);
            }
        }
        ranking
    }

    /// Predicts a candidate of the last call of [`Self::chroma`].
    pub fn predict_chroma(&mut self, reconstruction: &IntraSource, intra: &Intra, targets: [ViewMut<Sample>; 2]) {
        predict_chroma(&mut self.chroma, &self.cross_component, reconstruction, intra, targets);
    }

    fn chroma_distortion(&mut self, request: &IntraQuery, intra: &Intra) -> u32 {
        let block = request.area.in_plane(request.rules.chroma, 1);
        let (width, height) = block.size();
        let targets = self.tiles.each_mut().map(|tile| tile.view_mut(width, height));
        predict_chroma(&mut self.chroma, &self.cross_component, &request.reconstruction, intra, targets);
        let planes = request.source.planes[1..].iter().zip(&self.tiles);
        planes.map(|(plane, tile)| request.reconstruction.cpu.satd(plane.view(block), tile.view(width, height))).sum()
    }
}

fn predict_chroma(
    edges: &mut [ReferenceSamples; 2],
    cross_component: &Cclm,
    reconstruction: &IntraSource,
    intra: &Intra,
    targets: [ViewMut<Sample>; 2],
) {
    if intra.chroma_mode >= CCLM {
        return cross_component.predict(reconstruction, intra.chroma_mode, targets);
    }
    for (edge, target) in edges.iter_mut().zip(targets) {
        match intra.chroma_mip {
            Some(matrix) => edge.predict_mip(matrix, target),
            None => edge.predict(intra.chroma_mode, target),
        }
    }
}

/// The state of one luma search.
struct LumaTrial<'a> {
    request: &'a IntraQuery<'a>,
    nearby: Nearby,
    probable: MpmList,
    edges: &'a mut [ReferenceSamples; 3],
    source: View<'a, Sample>,
    prediction: ViewMut<'a, Sample>,
    /// By mode, from the nearest line.
    costs: [f32; 67],
    /// A bit for each mode.
    tried: u128,
    /// The two best angles so far; planar until there are any.
    leaders: [u8; 2],
    ranking: Ranking,
}

impl LumaTrial<'_> {
    fn measure(&mut self, intra: Intra) -> f32 {
        let IntraQuery { rules, costs, area, bit_price, reconstruction, .. } = *self.request;
        let bits = costs.count(|w| write::intra_luma(w, rules, area, self.nearby, &self.probable, &intra, false));
        if self.ranking.rules_out(bit_price * bits) {
            return f32::MAX;
        }
        predict_luma(self.edges, &intra, self.prediction.reborrow());
        let cost = reconstruction.cpu.satd(self.source, self.prediction.as_view()) as f32 + bit_price * bits;
        let candidate = IntraCandidate { intra, cost, bits };
        self.ranking.insert(candidate);
        if intra.mip.is_some() && self.ranking.matrix.is_none_or(|best| cost < best.cost) {
            self.ranking.matrix = Some(candidate);
        }
        cost
    }

    fn consider(&mut self, luma_mode: u8) {
        if luma_mode > LAST_ANGLE || self.tried >> luma_mode & 1 != 0 {
            return;
        }
        self.tried |= 1 << luma_mode;
        let cost = self.measure(Intra { luma_mode, ..Intra::default() });
        self.costs[usize::from(luma_mode)] = cost;
        let beats = |leader: u8| luma_mode > DC && (leader == PLANAR || cost < self.costs[usize::from(leader)]);
        if beats(self.leaders[0]) {
            self.leaders = [luma_mode, self.leaders[0]];
        } else if beats(self.leaders[1]) {
            self.leaders[1] = luma_mode;
        }
    }

    /// Whether the mode costs at most `margin` times the best so far.
    fn is_close(&self, mode: u8, margin: f32) -> bool {
        self.costs[usize::from(mode)] <= margin * self.ranking.best().cost
    }

    /// Likely modes and a coarse fan of angles, then ever smaller steps around the best ones.
    fn angles(&mut self, seeds: &[u8]) {
        let effort = usize::from(self.request.effort.min(4));
        let probable = [1, 2, 2, 5, 5][effort];
        let fan_step = [0, 0, 16, 8, 4][effort];
        self.consider(PLANAR);
        self.ranking.planar = Some(self.ranking.best());
        let listed = self.probable.0;
        seeds.iter().chain(&listed[..probable]).for_each(|&mode| self.consider(mode));
        if effort > 0 || seeds.is_empty() {
            [DC, HORIZONTAL, VERTICAL].into_iter().for_each(|mode| self.consider(mode));
        }
        if fan_step > 0 {
            (2..=LAST_ANGLE).step_by(fan_step).for_each(|mode| self.consider(mode));
        }
        let steps: &[u8] = [&[][..], &[2, 1], &[4, 2, 1], &[4, 2, 1], &[2, 1]][effort];
        let followed = [1, 1, 1, 2, 2][effort];
        let margin = ANGLE_MARGINS[effort];
        for &step in steps {
            for leader in self.leaders.into_iter().take(followed) {
                if leader > DC && self.is_close(leader, margin) {
                    self.consider(leader.saturating_sub(step).max(2));
                    self.consider(leader + step);
                }
            }
        }
    }

    /// Only the most probable modes may use further lines, and only those that do well on the nearest one are tried.
    fn mrl_search(&mut self) {
        let IntraQuery { reconstruction, area, neighbours, effort, .. } = *self.request;
        let margin = MRL_MARGINS[usize::from(effort.clamp(2, 4)) - 2];
        let modes: ArrayVec<u8, 5> = self.probable.0.into_iter().filter(|&mode| self.is_close(mode, margin)).collect();
        for reference_line in (1..=2).filter(|_| !modes.is_empty()) {
            self.edges[usize::from(reference_line)].gather(&reconstruction, 0, area, neighbours, reference_line);
            for &luma_mode in &modes {
                self.measure(Intra { luma_mode, reference_line, ..Intra::default() });
            }
        }
    }

    /// Matrices give smooth predictions, so they are tried where planar is not far behind.
    fn mip_search(&mut self) {
        let effort = usize::from(self.request.effort.clamp(2, 4));
        if !self.is_close(PLANAR, MIP_MARGINS[effort - 2]) {
            return;
        }
        let count = mip_modes(self.source.width(), self.source.height());
        let mut best = (f32::MAX, 0);
        for mode in 0..count.min([6, 8, 16][effort - 2]) {
            let cost = self.matrix(mode, false);
            if cost < best.0 {
                best = (cost, mode);
            }
            if effort > 2 {
                self.matrix(mode, true);
            }
        }
        if effort == 2 {
            self.matrix(best.1, true);
        }
    }

    fn matrix(&mut self, mode: u8, transposed: bool) -> f32 {
        self.measure(Intra { mip: Some(Mip { mode, transposed }), ..Intra::default() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cabac::Contexts;
    use crate::dsp::Cpu;
    use crate::{ChromaFormat, Format};

    #[test]
    fn stripes_get_the_angle_that_runs_along_them() {
        let frame = Frame::new(Format { width: 48, height: 48, chroma: ChromaFormat::Yuv400, bit_depth: 8 }, 0);
        let rules = Rules { ctu_size: 64, ..Rules::default() };
        let costs = Costs::new(&Contexts::new(0, 30));
        let request = IntraQuery {
            rules: &rules,
            costs: &costs,
            reconstruction: IntraSource {
                cpu: Cpu::get(),
                frame: &frame,
                saved_lines: None,
                log2_ctu_size: 6,
                chroma_collocated: false,
            },
            source: &frame,
            area: Area::new(16, 16, 16, 16),
            neighbours: Neighbours { left: true, above: true, right_limit: 48, bottom_limit: 48 },
            bit_price: 4.0,
            effort: 3,
            rare_modes: true,
        };
        for (across, down, expected) in [(0.4, 0.2, 60), (0.4, -0.1, 44), (0.1, 0.4, 12), (-0.2, 0.4, 28)] {
            for (x, y) in (0..48).flat_map(|x| (0..48).map(move |y| (x, y))) {
                crate::picture::Lease::for_test(&frame.planes).set(
                    &frame.planes[0],
                    x,
                    y,
                    (128.0 + 100.0 * (across * x as f32 + down * y as f32).sin()) as Sample,
                );
            }
            let ranking = IntraModeSearch::default().luma(&request, Nearby::default(), MpmList::new(0, 0), &[]);
            assert_eq!(ranking.best().intra.luma_mode, expected);
            let [a, b] = [1000.0 * across, 1000.0 * down];
            assert_eq!(mode_along(request.area, a * a, b * b, a * b), expected);
        }
    }
}
