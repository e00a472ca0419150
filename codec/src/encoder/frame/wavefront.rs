//! The search of a picture. Its segments go side by side, and the CTU rows of each as a wavefront.
//!
//! | A CTU waits for | Since |
//! | --- | --- |
//! | The CTU above | It predicts from that one |
//! | Without entry points for rows, or with strings: the search of the next in that row | It may predict from that one as well |
//! | At the right edge of a tile: the first CTUs of its row in the next tile | Kernels read a little beyond a block |
//!
//! The slow CTUs lie together and wait for each other. So one that goes [quarter by quarter](super::regions::quarters)
//! waits only before its second quarter, and only for the quarter of the next CTU above that touches it.

use std::cell::RefCell;
use std::sync::{Arc, Mutex};

use super::regions::{RegionSearch, quarters};
use super::row_control::{Forecast, RowControl, SpentCtu};
use super::substreams::initial_contexts;
use crate::Result;
use crate::block::BlockFrontiers;
use crate::cabac::{Contexts, Costs, Recorder, Recording};
use crate::encoder::filters::Filters;
use crate::encoder::plan::{PictureJob, Segment};
use crate::encoder::screen::Handover;
use crate::encoder::search::{ChosenCtu, FrameData, Price, Region, WeightedReferences};
use crate::encoder::write::CtuWriter;
use crate::inter::HmvpTable;
use crate::picture::{Area, Lease};
use crate::schedule::{Priority, Progress, Spawner, lock};
use crate::screen::palette::PalettePredictor;
use crate::screen::strings::Tracker;

/// The CTUs of a row whose block copies may read its first.
const BLOCK_COPY_CTUS: usize = 4;

thread_local! {
    static SEARCH: RefCell<RegionSearch> = RefCell::new(RegionSearch::new());
}

/// How far a CTU has come.
#[derive(Clone, Copy)]
enum Stage {
    /// Its lower left quarter is final.
    LowerLeft = 1,
    Searched,
    Recorded,
}

impl Stage {
    /// The progress of a row whose CTU in this column has come so far.
    fn of_row(self, column: usize) -> u32 {
        column as u32 * Self::Recorded as u32 + self as u32
    }
}

/// What the search leaves of one CTU row of a segment.
#[derive(Default)]
pub struct SearchedRow {
    /// See [`Stage::of_row`].
    progress: Progress,
    /// The state after its first CTUs, from which the next row starts.
    handed_down: Mutex<Option<(Contexts, PalettePredictor)>>,
    /// Of each CTU.
    pub bins: Mutex<Vec<Recording>>,
    /// Likewise, if the picture has a budget.
    spent: Mutex<Vec<SpentCtu>>,
}

/// The search of one segment.
pub struct Wavefront {
    pub segment: Segment,
    pub frame_data: FrameData,
    /// The writer's own, since the search has moved on when a CTU is written.
    written: BlockFrontiers,
    palettes: Option<Handover>,
    /// Each row has a clone, unless it is a substream of its own.
    strings: Option<Tracker>,
    pub rows: Vec<SearchedRow>,
    /// Reaches one when all rows are searched, and their palettes restated.
    finished: Progress,
}

pub struct PictureSearch {
    /// In decoding order.
    pub wavefronts: Vec<Wavefront>,
    filters: Arc<Filters>,
}

impl Wavefront {
    fn new(segment: Segment, frame_data: FrameData) -> Self {
        Self {
            segment,
            written: BlockFrontiers::new(frame_data.rules.picture),
            palettes: Handover::new(&frame_data),
            strings: Tracker::new(&frame_data.rules),
            rows: (0..segment.ctus.height).map(|_| SearchedRow::default()).collect(),
            finished: Progress::default(),
            frame_data,
        }
    }

    pub fn has_entry_points(&self) -> bool {
        self.frame_data.job.sps.entropy_coding_sync_enabled
    }

    /// Waits for a CTU, or for the last of its row if there are fewer.
    async fn reached(&self, row: usize, column: usize, stage: Stage) {
        let last = self.segment.ctus.width as usize - 1;
        self.rows[row].progress.reached(stage.of_row(column.min(last))).await;
    }

    /// The same in the row above `row`, if there is one.
    async fn above(&self, row: usize, column: usize, stage: Stage) {
        if row > 0 {
            self.reached(row - 1, column, stage).await;
        }
    }

    /// Fills `chosen` for a CTU, once the one above it is recorded. `region` is all of it.
    async fn search_ctu(
        &self,
        (column, row): (usize, usize),
        region: &mut Region<'_>,
        writer: &CtuWriter,
        chosen: &mut ChosenCtu,
    ) {
        let (area, neighbours) = self.frame_data.ctu(column, row);
        let next_column = column + usize::from(!self.has_entry_points());
        let progress = &self.rows[row].progress;
        // SAFETY: the waits in the table above keep other searches from the area, and the loop filters stay a whole row
        // behind.
        #[allow(unsafe_code)]
        let new_lease = |area: Area| unsafe { Lease::new(self.frame_data.job.picture.claim(area)) };
        chosen.clear();
        if let Some(quarters) = quarters(region, (area, neighbours), chosen) {
            for (number, quarter) in quarters.iter().enumerate() {
                match number {
                    1 => self.above(row, next_column, Stage::LowerLeft).await,
                    3 => progress.advance(Stage::LowerLeft.of_row(column)),
                    _ => {}
                }
                let lease = &mut new_lease(quarter.area);
                SEARCH.with_borrow_mut(|search| search.search_quarter(region, quarter, chosen, lease));
            }
        } else {
            self.above(row, next_column, Stage::Searched).await;
            let lease = &mut new_lease(area);
            SEARCH.with_borrow_mut(|search| search.search(region, (area, neighbours), writer, chosen, lease));
        }
        progress.advance(Stage::Searched.of_row(column));
    }

    /// Waits until the bins of a row are final.
    pub async fn recorded(&self, row: usize) {
        match self.palettes {
            Some(_) => self.finished.reached(1).await,
            None => self.reached(row, usize::MAX, Stage::Recorded).await,
        }
    }

    /// What the CTU above a row has left in this column, if the picture has a budget.
    fn forecast_above(&self, row: usize, column: usize) -> Forecast {
        let ctu = row.checked_sub(1).and_then(|above| lock(&self.rows[above].spent).get(column).copied());
        ctu.map(|ctu| ctu.forecast).unwrap_or_default()
    }

    /// Once all rows are searched, puts their palettes in terms of the true predictor.
    fn finish(&self) {
        let contexts = || initial_contexts(&self.frame_data.job.slice_header);
        let restated = self.palettes.as_ref().and_then(|palettes| palettes.record(&self.frame_data, contexts()));
        self.rows.iter().zip(restated.into_iter().flatten()).for_each(|(row, bins)| *lock(&row.bins) = bins);
        self.finished.advance(1);
    }
}

impl PictureSearch {
    /// Starts the tasks, which hand each CTU to `filters`.
    pub fn start(
        job: &Arc<PictureJob>,
        segments: &[Segment],
        weighted: WeightedReferences,
        filters: Arc<Filters>,
        spawner: &Spawner,
    ) -> Result<Arc<Self>> {
        let parts = segments.iter().zip(FrameData::of_segments(job, segments, weighted)?);
        let wavefronts = parts.map(|(&segment, frame_data)| Wavefront::new(segment, frame_data)).collect();
        let search = Arc::new(Self { wavefronts, filters });
        // Segments go side by side, so that a few threads keep to one each and seldom wait.
        for row in 0..job.pps.layout.height_in_ctus {
            for index in (0..segments.len()).filter(|&index| row < segments[index].ctus.height) {
                let search = search.clone();
                let priority = Priority(job.order, row as u32);
                spawner
                    .spawn(priority, async move { search.search_row(&search.wavefronts[index], row as usize).await });
            }
        }
        Ok(search)
    }

    /// Of a picture that has been searched.
    pub fn spent(&self) -> Vec<SpentCtu> {
        let rows = self.wavefronts.iter().flat_map(|wavefront| &wavefront.rows);
        rows.flat_map(|row| lock(&row.spent).clone()).collect()
    }

    /// Waits until the tile to the right reads nothing more beside the last CTU of a row.
    async fn right_tile_is_clear(&self, wavefront: &Wavefront, row: usize) {
        let ctus = wavefront.segment.ctus;
        let y = ctus.y + row as i32;
        let count = if wavefront.frame_data.job.screen.is_some() { BLOCK_COPY_CTUS } else { 1 };
        if let Some(right) = self.wavefronts.iter().find(|other| other.segment.ctus.contains(ctus.right(), y)) {
            right.reached((y - right.segment.ctus.y) as usize, count - 1, Stage::Recorded).await;
        }
    }

    async fn search_row(&self, wavefront: &Wavefront, index: usize) {
        let frame_data = &wavefront.frame_data;
        let rules = &frame_data.rules;
        let row = &wavefront.rows[index];
        let columns = wavefront.segment.ctus.width as usize;
        let has_entry_points = wavefront.has_entry_points();
        // Guesses at palettes and strings take what the writer has left in the next column too.
        let recorded_lead = usize::from(wavefront.palettes.is_some() || wavefront.strings.is_some());
        // With entry points this is what a decoder does. Without them it is the best guess at the previous row's end.
        let handing_column = if has_entry_points { 0 } else { columns.min(2) - 1 };

        let mut contexts = initial_contexts(&frame_data.job.slice_header);
        let mut palette = PalettePredictor::default();
        if let Some(above) = index.checked_sub(1) {
            wavefront.reached(above, handing_column, Stage::Recorded).await;
            (contexts, palette) = lock(&wavefront.rows[above].handed_down).take().expect("left with its first CTUs");
        }
        let mut writer = CtuWriter::new(rules, &frame_data.residual);
        match has_entry_points {
            true => writer.palette = palette,
            false => writer.strings = wavefront.strings.clone(),
        }
        let mut costs = Costs::new(&contexts);
        let mut hmvp = HmvpTable::default();
        let mut chosen = ChosenCtu::default();
        let mut recording = Recording::default();
        let budget = frame_data.job.budget.as_ref();
        let mut control = budget.map(|budget| RowControl::new(budget, wavefront.segment.ctus, index as i32));
        for column in 0..columns {
            let known_column = (column + recorded_lead).min(columns - 1);
            wavefront.above(index, known_column, Stage::Recorded).await;
            if column + 1 == columns {
                self.right_tile_is_clear(wavefront, index).await;
            }
            let (area, neighbours) = frame_data.ctu(column, index);
            if let Some(palettes) = &wavefront.palettes {
                palettes.inform(index, known_column, &mut writer.palette);
            }
            let above = wavefront.forecast_above(index, known_column);
            let correction = control.as_ref().map_or(0, |control| control.correction(above));
            frame_data.correct(index, correction);
            let mut region =
                Region { frame_data, costs: &costs, area: area.intersect(rules.picture), qp: writer.qp, hmvp };
            wavefront.search_ctu((column, index), &mut region, &writer, &mut chosen).await;
            hmvp = region.hmvp;

            let contexts_before = control.is_some().then(|| contexts.clone());
            let mut recorder = Recorder { recording: &mut recording, contexts: &mut contexts };
            let written = &wavefront.written;
            writer.write(&mut recorder, rules, &frame_data.residual, written, area, neighbours, &mut chosen.coded);
            if let Some((control, contexts)) = control.as_mut().zip(contexts_before) {
                lock(&row.spent).push(control.pass(above, correction, recording.bits(contexts)));
            }
            lock(&row.bins).push(recording.hand_over());
            wavefront.palettes.iter().for_each(|palettes| palettes.keep(index, &chosen.coded, &writer.palette));
            if column == handing_column {
                *lock(&row.handed_down) = Some((contexts.clone(), writer.palette.clone()));
            }
            row.progress.advance(Stage::Recorded.of_row(column));

            let price = Price::of(frame_data, area);
            let weights = [price.per_square, price.per_square * price.chroma_weight];
            let position = (area.x / rules.ctu_size, area.y / rules.ctu_size);
            self.filters.take(position, &chosen.coded, &chosen.motion, weights);
            if (column as u32).is_multiple_of(frame_data.job.tools.cost_period) {
                costs.refresh(&contexts);
            }
        }
        if index + 1 == wavefront.rows.len() {
            wavefront.finish();
        }
    }
}
