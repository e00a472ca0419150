//! The work on one CTU row.
//!
//! It is deblocked, gets its SAO, and yields the covariances that ALF is designed from. Once all rows have done so, it
//! is filtered with the result. The parent module says what each stage waits for.

use std::cell::RefCell;

use super::alf::AlfPlan;
use super::gather::{FilterInput, Sorter};
use super::sao::{SaoStatistics, choose};
use super::wiener::CoefficientCode;
use super::{FilterCtu, Filters, Stage};
use crate::block::Direction;
use crate::filter::alf::{self, Alf, AlfInput, AlfSets, CtuPart, bordered};
use crate::filter::deblock::CtuEdges;
use crate::filter::{CtuFilters, SaoKind, sao};
use crate::picture::{Area, Grid, Lease, Sample};
use crate::schedule::lock;

thread_local! {
    static SORTER: RefCell<Sorter> = RefCell::default();
    static ALF: RefCell<Alf> = RefCell::default();
}

/// The luma samples that one helper takes at a time.
const SHARED_SAMPLES: i32 = 2 * 128 * 128;

type Position = (i32, i32);

/// Adds the clipped moments of CTUs to those of the one before, and leaves theirs empty. Those without any error stay
/// apart from the others, so that they need not be filtered.
fn pool_clipped(ctus: &mut [FilterCtu]) {
    let has_error = |ctu: &FilterCtu| ctu.clipped.iter().any(|class| class.error() > 0.0);
    for run in ctus.chunk_by_mut(|a, b| has_error(a) == has_error(b)) {
        let Some((first, others)) = run.split_first_mut() else { continue };
        for other in others {
            first.clipped.iter_mut().zip(&std::mem::take(&mut other.clipped)).for_each(|(sum, class)| *sum += class);
        }
    }
}

impl Filters {
    pub(super) fn done(&self, row: i32, stage: Stage) {
        self.stages[row as usize].advance(stage as u32);
    }

    /// Ready at once for a row below the picture.
    async fn searched(&self, row: i32) {
        if let Some(progress) = self.searched.get(row as usize) {
            progress.reached(self.boundaries.columns() as u32).await;
        }
    }

    #[allow(unsafe_code)]
    pub(super) async fn filter_row(&self, row: i32) {
        let frame = &self.picture.frame;
        let rows = Area { width: frame.area().width, ..self.boundaries.ctu_area((0, row)) };
        let done = |stage: Stage| self.done(row, stage);
        self.searched(row).await;
        self.find_edges(row).await;
        self.searched(row + 1).await;
        self.deblock(row, rows, Direction::Vertical);
        done(Stage::VerticalEdgesFiltered);
        // Rows that touch must take turns, in any order. Taking every second one first makes no chain.
        if row % 2 == 0 {
            self.reached(row - 1, Stage::VerticalEdgesFiltered).await;
        } else {
            self.reached(row - 1, Stage::Deblocked).await;
            self.reached(row + 1, Stage::Deblocked).await;
        }
        self.deblock(row, rows, Direction::Horizontal);
        done(Stage::Deblocked);

        self.reached(row - 1, Stage::Deblocked).await;
        self.reached(row + 1, Stage::Deblocked).await;
        if self.effort.sao {
            self.choose_sao(row, &self.count(row)).await;
        }
        // SAFETY: the rows beside this one wait for `SaoApplied` before they read it.
        let lease = &mut unsafe { Lease::new(self.workspace().offset.claim(rows)) };
        self.each_ctu(row, |position, ctu| self.apply_sao(position, ctu, lease));
        if self.effort.alf {
            lease.on(&self.workspace().offset).extend_rows(rows.y, rows.bottom());
        }
        done(Stage::SaoApplied);
        self.reached(row - 1, Stage::SaoApplied).await;
        self.reached(row + 1, Stage::SaoApplied).await;
        if self.effort.alf {
            // SAFETY: no other row uses the classes of this one.
            let lease = &mut unsafe { Lease::new([self.workspace().classes.claim(rows.in_cells())]) };
            self.each_ctu(row, |position, _| self.classify(position, lease));
            self.share_runs(row, self.effort.pooled_ctus.max(2), |first, ctus| {
                (first..).zip(&mut *ctus).for_each(|(column, ctu)| self.gather((column, row), ctu));
                ctus.chunks_mut(self.effort.pooled_ctus).for_each(pool_clipped);
            });
        }
        done(Stage::Gathered);
        if self.has_strings {
            self.all_reached(Stage::Gathered).await;
        }

        let (plan, sets) = self.plans[0].wait().await;
        // SAFETY: the rows beside this one have ended their search and their SAO, and only strings copy from further
        // away. Other pictures wait for `Finished`.
        let lease = &mut unsafe { Lease::new(frame.claim(rows)) };
        let cross_component = plan.enabled && self.effort.cross_component;
        self.each_ctu(row, |position, ctu| self.apply_alf(position, ctu, plan, sets, lease));
        if cross_component {
            self.share_ctus(row, |position, ctu| self.gather_cross_component(position, ctu));
        }
        done(Stage::AlfApplied);
        if cross_component {
            let (plan, sets) = self.plans[1].wait().await;
            self.each_ctu(row, |position, _| self.apply_cross_component(position, plan, sets, lease));
        }
        lease.on(frame).extend_rows(rows.y, rows.bottom());
        done(Stage::Finished);
    }

    pub(super) fn each_ctu(&self, row: i32, mut work: impl FnMut(Position, &mut FilterCtu)) {
        (0..).zip(&mut *lock(&self.workspace().rows[row as usize])).for_each(|(column, ctu)| work((column, row), ctu));
    }

    /// The same with helpers, for work that writes no samples. The last rows hold up the whole picture.
    fn share_ctus<R: Send>(&self, row: i32, work: impl Fn(Position, &mut FilterCtu) -> R + Sync) -> Vec<R> {
        let count = (SHARED_SAMPLES / self.boundaries.ctu_size.pow(2)) as usize;
        let run = |first: i32, ctus: &mut [FilterCtu]| {
            (first..).zip(ctus).map(|(column, ctu)| work((column, row), ctu)).collect::<Vec<_>>()
        };
        self.share_runs(row, count, run).into_iter().flatten().collect()
    }

    /// Gives `work` the column of the first of `count` CTUs, and those.
    fn share_runs<R: Send>(&self, row: i32, count: usize, work: impl Fn(i32, &mut [FilterCtu]) -> R + Sync) -> Vec<R> {
        let mut ctus = lock(&self.workspace().rows[row as usize]);
        self.helpers.map((0..).step_by(count).zip(ctus.chunks_mut(count)), |(first, ctus)| work(first, ctus))
    }

    fn planes(&self) -> std::ops::Range<usize> {
        0..self.boundaries.format.chroma.planes()
    }

    fn area(&self, position: Position, plane: usize) -> Area {
        self.boundaries.ctu_area(position).in_plane(self.boundaries.format.chroma, plane)
    }

    fn filter_input<'a>(
        &'a self,
        position: Position,
        ctu: &FilterCtu,
        plane: usize,
        coded: &'a [Grid<Sample>; 3],
        sampling: i32,
    ) -> FilterInput<'a> {
        let source = &self.source.planes[plane];
        let coded = &coded[plane];
        let weight = ctu.weights[plane.min(1)];
        FilterInput {
            bit_depth: self.boundaries.format.bit_depth,
            cpu: self.cpu,
            area: self.area(position, plane),
            source,
            coded,
            weight,
            sampling,
        }
    }

    fn deblock(&self, row: i32, area: Area, direction: Direction) {
        if let Some(thresholds) = &self.thresholds {
            // SAFETY: the row below has been searched. Horizontal edges also change the foot of the row above, which
            // deblocks before or after this one, and whose later stages wait for it.
            #[allow(unsafe_code)]
            let lease = &mut unsafe { Lease::new(CtuEdges::claim(&self.picture.frame, area, direction)) };
            self.each_ctu(row, |_, ctu| ctu.edges.filter(self.cpu, &self.picture.frame, thresholds, direction, lease));
        }
    }

    fn count(&self, row: i32) -> Vec<[SaoStatistics; 3]> {
        self.share_ctus(row, |position, ctu| {
            let mut census = <[SaoStatistics; 3]>::default();
            for plane in self.planes() {
                let input =
                    self.filter_input(position, ctu, plane, &self.picture.frame.planes, self.effort.sao_sampling);
                census[plane] = SaoStatistics::new(&input);
                if plane == 0 && self.effort.dithers && input.is_banded() {
                    census[0].favour_dither();
                }
            }
            census
        })
    }

    async fn choose_sao(&self, row: i32, censuses: &[[SaoStatistics; 3]]) {
        let segments: Vec<_> = self.segments.iter().filter(|ctus| (ctus.y..ctus.bottom()).contains(&row)).collect();
        let merges_up = segments.iter().any(|ctus| ctus.y < row);
        let above = if merges_up { &self.sao[row as usize - 1].wait().await[..] } else { &[] };
        let mut chosen = vec![Default::default(); censuses.len()];
        for ctus in segments {
            for column in ctus.x as usize..ctus.right() as usize {
                let left = (column > ctus.x as usize).then(|| chosen[column - 1]);
                let neighbours = [left, (row > ctus.y).then(|| above[column])];
                chosen[column] = choose(&censuses[column], neighbours, self.boundaries.format.bit_depth);
            }
        }
        self.each_ctu(row, |(column, _), ctu| ctu.filters.sao = chosen[column as usize]);
        self.sao[row as usize].set(chosen);
    }

    fn apply_sao(&self, position: Position, ctu: &FilterCtu, lease: &mut Lease) {
        for plane in self.planes().filter(|&plane| self.effort.alf || ctu.filters.sao[plane].kind != SaoKind::Off) {
            let area = self.area(position, plane);
            let deblocked = &self.picture.frame.planes[plane];
            let block = sao::SaoBlock { ctu: position, plane, area, deblocked, above: None };
            let output = &self.workspace().offset;
            block.apply(self.cpu, &self.boundaries, ctu.filters.sao[plane], lease.write(&output.planes[plane], area));
        }
    }

    fn classify(&self, position: Position, lease: &mut Lease) {
        let planes = &self.workspace().offset.planes;
        let classes = &self.workspace().classes;
        for part in [CtuPart::Body, CtuPart::Foot] {
            let (area, limits) = part.of(&self.boundaries, self.area(position, 0), 0);
            if area.height > 0 {
                let input = planes[0].view(bordered(area));
                self.cpu.classify(
                    lease.write(classes, area.in_cells()),
                    input,
                    limits,
                    self.boundaries.format.bit_depth,
                );
            }
        }
    }

    fn gather(&self, position: Position, ctu: &mut FilterCtu) {
        let planes = &self.workspace().offset.planes;
        let classes = &self.workspace().classes;
        let input = self.filter_input(position, ctu, 0, planes, self.effort.alf_sampling);
        SORTER.with_borrow_mut(|sorter| match self.effort.luma.code {
            CoefficientCode::Wide => sorter.luma(&input, classes, &mut ctu.wide),
            _ if self.effort.clips => sorter.luma(&input, classes, &mut ctu.clipped),
            _ => sorter.luma(&input, classes, &mut ctu.luma),
        });
        // ALF would take the dither of a gradient for noise, and bring its bands back.
        if self.effort.dithers && input.is_banded() {
            ctu.wide.fill(Default::default());
            ctu.clipped.fill(Default::default());
            ctu.luma.fill(Default::default());
        }
        for plane in self.planes().skip(1) {
            ctu.chroma[plane - 1] = self.filter_input(position, ctu, plane, planes, self.effort.alf_sampling).chroma();
        }
    }

    fn gather_cross_component(&self, position: Position, ctu: &mut FilterCtu) {
        let (luma, chroma) = (&self.workspace().offset.planes[0], self.boundaries.format.chroma);
        let coded = &self.picture.frame.planes;
        let inputs = [1, 2].map(|plane| self.filter_input(position, ctu, plane, coded, self.effort.alf_sampling));
        ctu.cross_component = FilterInput::cross_component(inputs.each_ref(), luma, chroma);
    }

    fn filter(&self, ctu: Position, filters: &CtuFilters, sets: &AlfSets, lease: &mut Lease) {
        let boundaries = &self.boundaries;
        let output = &self.picture.frame;
        // The classes were found without regard to virtual boundaries.
        let classes = Some(&self.workspace().classes).filter(|_| !boundaries.has_virtual_lines());
        let input = self.workspace().offset.planes.each_ref().map(|samples| AlfInput { samples, origin: (0, 0) });
        for part in [CtuPart::Body, CtuPart::Foot] {
            let job = alf::AlfJob { boundaries, ctu, part, filters, sets, input, output, classes };
            ALF.with_borrow_mut(|alf| alf.apply(self.cpu, &job, lease));
        }
    }

    fn apply_alf(&self, position: Position, ctu: &mut FilterCtu, plan: &AlfPlan, sets: &AlfSets, lease: &mut Lease) {
        ctu.filters.alf = plan.filters_of(self.boundaries.address(position)).alf;
        if ctu.filters.alf != [None; 3] {
            self.filter(position, &ctu.filters, sets, lease);
        }
        for plane in self.planes() {
            if ctu.filters.alf[plane].is_none() && ctu.filters.sao[plane].kind != SaoKind::Off {
                let area = self.area(position, plane);
                lease
                    .write(&self.picture.frame.planes[plane], area)
                    .copy_from(self.workspace().offset.planes[plane].view(area));
            }
        }
    }

    fn apply_cross_component(&self, position: Position, plan: &AlfPlan, sets: &AlfSets, lease: &mut Lease) {
        let cross_component = plan.filters_of(self.boundaries.address(position)).cross_component;
        if cross_component != [None; 2] {
            self.filter(position, &CtuFilters { cross_component, ..CtuFilters::default() }, sets, lease);
        }
    }
}
