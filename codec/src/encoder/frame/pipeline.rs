//! The tasks that code one picture.
//!
//! | Stage | Tasks | Waits for |
//! | --- | --- | --- |
//! | search | one for each CTU row | the reference pictures; the CTU above and to the right |
//! | loop filters | see [`crate::encoder::filters`] | the search |
//! | arithmetic coding | one | the filters' parameters |

use std::cell::RefCell;
use std::sync::{Arc, Mutex};

use super::regions::RegionSearch;
use crate::Result;
use crate::block::{BlockFrontiers, Neighbours};
use crate::cabac::{Contexts, Costs, Recorder, Recording, Writer};
use crate::encoder::filters::{ApsShare, Filtered, Filters};
use crate::encoder::headers::access_unit::CodedPicture;
use crate::encoder::plan::PictureJob;
use crate::encoder::screen::Handover;
use crate::encoder::search::{ChosenCtu, FrameData, Price, Region};
use crate::encoder::write::CtuWriter;
use crate::inter::HmvpTable;
use crate::picture::{Area, Lease};
use crate::schedule::{Priority, Progress, Spawner, lock};
use crate::screen::strings::Tracker;
use crate::syntax::{SliceHeader, SliceType};

thread_local! {
    static SEARCH: RefCell<RegionSearch> = RefCell::new(RegionSearch::new());
}

/// What the search leaves of one CTU row.
#[derive(Default)]
struct SearchedRow {
    /// Searched CTUs.
    progress: Progress,
    /// The contexts after its first CTUs, from which the next row estimates bits.
    contexts: Mutex<Option<Contexts>>,
    bins: Mutex<Vec<Recording>>,
}

struct Wavefront {
    frame_data: FrameData,
    filters: Arc<Filters>,
    /// The writer's own, since the search has moved on when a CTU is written.
    written: BlockFrontiers,
    palettes: Option<Handover>,
    /// Each row has a clone.
    strings: Option<Tracker>,
    columns: u32,
    rows: Vec<SearchedRow>,
}

fn initial_contexts(header: &SliceHeader) -> Contexts {
    let init_type = match (header.slice_type, header.cabac_init) {
        (SliceType::I, _) => 0,
        (SliceType::P, false) | (SliceType::B, true) => 1,
        _ => 2,
    };
    Contexts::new(init_type, header.qp)
}

impl Wavefront {
    async fn search_row(&self, index: usize) {
        let frame_data = &self.frame_data;
        let row = &self.rows[index];
        let rules = &frame_data.rules;
        let size = frame_data.rules.ctu_size;
        let above = index.checked_sub(1).map(|above| &self.rows[above]);
        let lead = self.columns.min(2);
        let mut contexts = initial_contexts(&frame_data.job.slice_header);
        if let Some(above) = above {
            above.progress.reached(lead).await;
            contexts = lock(&above.contexts).take().unwrap_or(contexts);
        }
        let mut writer = CtuWriter::new(rules, &frame_data.residual);
        writer.strings = self.strings.clone();
        let mut costs = Costs::new(&contexts);
        let mut hmvp = HmvpTable::default();
        let mut chosen = ChosenCtu::default();
        let mut recording = Recording::default();
        for column in 0..self.columns {
            if let Some(above) = above {
                above.progress.reached((column + lead).min(self.columns)).await;
            }
            let area = Area::new(column as i32 * size, index as i32 * size, size, size);
            let neighbours = Neighbours::of_ctu(area, rules.picture, false);
            if let Some(palettes) = &self.palettes {
                palettes.inform(index, (column + lead).min(self.columns) as usize - 1, &mut writer.palette);
            }
            let mut region =
                Region { frame_data, costs: &costs, area: area.intersect(rules.picture), qp: writer.qp, hmvp };
            // SAFETY: the row below stays two CTUs behind, and the loop filters a whole row.
            #[allow(unsafe_code)]
            let lease = &mut unsafe { Lease::new(frame_data.job.picture.claim(area)) };
            SEARCH
                .with_borrow_mut(|search| search.search(&mut region, (area, neighbours), &writer, &mut chosen, lease));
            hmvp = region.hmvp;

            let mut recorder = Recorder { recording: &mut recording, contexts: &mut contexts };
            writer.write(
                &mut recorder,
                rules,
                &frame_data.residual,
                &self.written,
                area,
                neighbours,
                &mut chosen.coded,
            );
            lock(&row.bins).push(recording.hand_over());
            self.palettes.iter().for_each(|palettes| palettes.keep(index, &chosen.coded, &writer.palette));
            let price = Price::of(frame_data, area);
            let weights = [price.per_square, price.per_square * price.chroma_weight];
            self.filters.note((column as i32, index as i32), &chosen.coded, &chosen.motion, &frame_data.slice, weights);
            if column.is_multiple_of(frame_data.job.tools.cost_period) {
                costs.refresh(&contexts);
            }
            if column + 1 == lead {
                *lock(&row.contexts) = Some(contexts.clone());
            }
            row.progress.increment();
        }
    }

    /// The slice data, and the bins in it.
    fn write(&self, header: &SliceHeader, filtered: &Filtered) -> (Vec<u8>, u64) {
        let columns = self.columns as usize;
        let mut writer = Writer::new(initial_contexts(header));
        for (row, first) in self.rows.iter().zip((0..).step_by(columns)) {
            for (recording, address) in lock(&row.bins).iter().zip(first..) {
                filtered.write(&mut writer, address, columns);
                recording.replay(&mut writer);
            }
        }
        let bins = writer.bins + 1;
        (writer.finish(), bins)
    }
}

/// Codes a picture, and leaves its finished reconstruction in `job.picture`.
pub async fn code_picture(job: PictureJob, aps_share: ApsShare, spawner: &Spawner) -> Result<CodedPicture> {
    for reference in job.references.iter().flatten() {
        reference.picture.complete().await;
    }
    let frame_data = FrameData::new(job)?;
    let picture = frame_data.rules.picture;
    let size = frame_data.rules.ctu_size as u32;
    let rows = (0..(picture.height as u32).div_ceil(size)).map(|_| SearchedRow::default()).collect();
    let columns = (picture.width as u32).div_ceil(size);
    let palettes = Handover::new(&frame_data);
    let strings = Tracker::new(&frame_data.rules);
    let filters = Arc::new(Filters::new(&frame_data.job, aps_share));
    let wavefront = Arc::new(Wavefront {
        frame_data,
        filters,
        palettes,
        strings,
        written: BlockFrontiers::new(picture),
        columns,
        rows,
    });
    let job = &wavefront.frame_data.job;
    for index in 0..wavefront.rows.len() {
        let wavefront = wavefront.clone();
        spawner.spawn(Priority(job.order, index as u32), async move { wavefront.search_row(index).await });
    }
    let filtered = wavefront.filters.run(job, spawner).await;

    let restated = wavefront
        .palettes
        .as_ref()
        .and_then(|it| it.record(&wavefront.frame_data, initial_contexts(&job.slice_header)));
    wavefront.rows.iter().zip(restated.into_iter().flatten()).for_each(|(row, bins)| *lock(&row.bins) = bins);
    let chooses_init = job.pps.cabac_init_present && filtered.slice_header.slice_type != SliceType::I;
    let headers = [false, true].map(|cabac_init| SliceHeader { cabac_init, ..filtered.slice_header.clone() });
    let slices =
        headers.into_iter().take(1 + usize::from(chooses_init)).map(|it| (wavefront.write(&it, &filtered), it));
    let ((data, bins), slice_header) = slices.min_by_key(|((data, _), _)| data.len()).expect("one at least");
    let picture_header = job.picture_header.clone();
    Ok(CodedPicture {
        sps: job.sps.clone(),
        pps: job.pps.clone(),
        picture_header,
        slice_header,
        aps: filtered.aps,
        bins,
        data,
    })
}
