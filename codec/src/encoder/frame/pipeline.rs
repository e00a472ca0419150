//! The tasks that code one picture.
//!
//! | Stage | Tasks | Waits for |
//! | --- | --- | --- |
//! | [search](super::wavefront) | one for each CTU row of each segment | the reference pictures; the row above in its segment |
//! | loop filters | see [`crate::encoder::filters`] | the search, row by row |
//! | [arithmetic coding](super::substreams) | one for each substream | the filters' parameters; the search, row by row |

use std::sync::Arc;

use super::budget::spending;
use super::substreams::write_slices;
use super::wavefront::PictureSearch;
use crate::Result;
use crate::encoder::filters::{ApsShare, Filters};
use crate::encoder::headers::access_unit::CodedPicture;
use crate::encoder::plan::{PictureJob, Spending};
use crate::encoder::search::{SpareCopies, WeightedReferences};
use crate::schedule::{Helpers, Pool, Spawner};

/// What the pictures of a stream share.
#[derive(Clone)]
pub struct Pipeline {
    pub spawner: Spawner,
    pub helpers: Helpers,
    /// Only where the time to make a new copy delays a packet.
    spare_copies: Option<SpareCopies>,
}

/// The tasks of one picture, once they have started.
pub struct PictureTasks {
    job: Arc<PictureJob>,
    search: Arc<PictureSearch>,
    filters: Arc<Filters>,
    spawner: Spawner,
}

impl Pipeline {
    pub fn new(pool: &Pool, is_live: bool) -> Self {
        Self {
            spawner: pool.spawner().clone(),
            helpers: Helpers::of(pool),
            spare_copies: is_live.then(SpareCopies::default),
        }
    }

    /// The tasks leave the reconstruction in `job.picture`.
    pub async fn start(&self, job: &Arc<PictureJob>, aps_share: ApsShare) -> Result<PictureTasks> {
        for reference in job.references.iter().flatten() {
            reference.picture.complete().await;
        }
        let segments = job.segments();
        let filters = Arc::new(Filters::new(job, &segments, aps_share, &self.helpers)?);
        let weighted = WeightedReferences::new(job, &self.spare_copies.clone().unwrap_or_default(), &self.helpers);
        let search = PictureSearch::start(job, &segments, weighted, filters.clone(), &self.spawner)?;
        filters.start(job, &self.spawner);
        Ok(PictureTasks { job: job.clone(), search, filters, spawner: self.spawner.clone() })
    }
}

impl PictureTasks {
    /// Writes the picture. Its reconstruction may not be complete yet.
    pub async fn write(&self) -> (CodedPicture, Option<Spending>) {
        let job = &self.job;
        let filtered = Arc::new(self.filters.choose(job).await);
        let (slices, bins) = write_slices(job, &self.search, &filtered, &self.spawner).await;
        let coded = CodedPicture {
            sps: job.sps.clone(),
            pps: job.pps.clone(),
            picture_header: job.picture_header.clone(),
            aps: filtered.aps.clone(),
            slices,
            bins,
        };
        (coded, job.budget.as_ref().map(|budget| spending(budget, &self.search.spent())))
    }
}
