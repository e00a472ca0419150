//! Arithmetic coding of the recorded bins, with the loop filters' parameters before those of each CTU.
//!
//! A substream is a segment, or with wavefronts one CTU row of it. Each is a task. A row starts with the contexts that
//! the row above had after its first CTU (H.266 9.3.1).

use std::ops::Range;
use std::sync::Arc;

use super::wavefront::{PictureSearch, Wavefront};
use crate::cabac::{Contexts, Writer};
use crate::encoder::filters::Filtered;
use crate::encoder::headers::access_unit::CodedSlice;
use crate::encoder::plan::PictureJob;
use crate::schedule::{Late, Priority, Spawner, lock};
use crate::syntax::{SliceHeader, SliceType};

pub fn initial_contexts(header: &SliceHeader) -> Contexts {
    let init_type = match (header.slice_type, header.cabac_init) {
        (SliceType::I, _) => 0,
        (SliceType::P, false) | (SliceType::B, true) => 1,
        _ => 2,
    };
    Contexts::new(init_type, header.qp)
}

struct Substream {
    /// An index into the picture's wavefronts, and rows of that one.
    wavefront: usize,
    rows: Range<usize>,
    after_first_ctu: Late<Contexts>,
    /// The data, and the bins in it.
    written: Late<(Vec<u8>, u64)>,
}

/// All substreams of a picture, in decoding order, under one slice header.
struct Substreams {
    search: Arc<PictureSearch>,
    filtered: Arc<Filtered>,
    header: SliceHeader,
    all: Vec<Substream>,
}

impl Substreams {
    fn start(
        search: &Arc<PictureSearch>,
        filtered: &Arc<Filtered>,
        header: SliceHeader,
        order: u64,
        spawner: &Spawner,
    ) -> Arc<Self> {
        let of_wavefront = |(index, wavefront): (usize, &Wavefront)| {
            let height = if wavefront.has_entry_points() { 1 } else { wavefront.rows.len() };
            (0..wavefront.rows.len()).step_by(height).map(move |top| Substream {
                wavefront: index,
                rows: top..top + height,
                after_first_ctu: Late::default(),
                written: Late::default(),
            })
        };
        let all = search.wavefronts.iter().enumerate().flat_map(of_wavefront).collect();
        let this = Arc::new(Self { search: search.clone(), filtered: filtered.clone(), header, all });
        for index in 0..this.all.len() {
            let this = this.clone();
            spawner.spawn(Priority(order, index as u32), async move { this.write(index).await });
        }
        this
    }

    async fn write(&self, index: usize) {
        let substream = &self.all[index];
        let wavefront = &self.search.wavefronts[substream.wavefront];
        let mut writer = Writer::new(match substream.rows.start {
            0 => initial_contexts(&self.header),
            _ => self.all[index - 1].after_first_ctu.wait().await.clone(),
        });
        let ctus = wavefront.segment.ctus;
        for row in substream.rows.clone() {
            wavefront.recorded(row).await;
            for (column, recording) in (0..).zip(&*lock(&wavefront.rows[row].bins)) {
                self.filtered.write(&mut writer, (ctus.x + column, ctus.y + row as i32), ctus);
                recording.replay(&mut writer);
                if column == 0 && wavefront.has_entry_points() {
                    substream.after_first_ctu.set(writer.contexts.clone());
                }
            }
        }
        let bins = writer.bins + 1;
        substream.written.set((writer.finish(), bins));
    }

    async fn slices(&self, job: &PictureJob) -> (Vec<CodedSlice>, u64) {
        let headers = job.slice_positions.iter().map(|position| position.place(&self.header));
        let mut slices: Vec<_> = headers.map(|header| CodedSlice { header, substreams: Vec::new() }).collect();
        let mut all_bins = 0;
        for substream in &self.all {
            let (data, bins) = substream.written.wait().await;
            slices[self.search.wavefronts[substream.wavefront].segment.slice].substreams.push(data.clone());
            all_bins += bins;
        }
        (slices, all_bins)
    }
}

/// The slices of a picture and the bins in them, with whichever table of initial contexts makes them shorter.
pub async fn write_slices(
    job: &PictureJob,
    search: &Arc<PictureSearch>,
    filtered: &Arc<Filtered>,
    spawner: &Spawner,
) -> (Vec<CodedSlice>, u64) {
    let start = |cabac_init| {
        let header = SliceHeader { cabac_init, ..filtered.slice_header.clone() };
        Substreams::start(search, filtered, header, job.order, spawner)
    };
    let bytes = |slices: &[CodedSlice]| slices.iter().flat_map(|slice| &slice.substreams).map(Vec::len).sum::<usize>();
    let has_choice = job.pps.cabac_init_present && job.slice_header.slice_type != SliceType::I;
    let usual = start(false);
    let swapped = has_choice.then(|| start(true));
    let usual = usual.slices(job).await;
    let Some(swapped) = swapped else { return usual };
    let swapped = swapped.slices(job).await;
    if bytes(&swapped.0) < bytes(&usual.0) { swapped } else { usual }
}
