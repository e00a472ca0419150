//! The tasks that code one picture.
//!
//! | Stage | Tasks | Waits for |
//! | --- | --- | --- |
//! | [search](super::wavefront) | one for each CTU row of each segment | the reference pictures; the row above in its segment |
//! | loop filters | see [`crate::encoder::filters`] | the search |
//! | [arithmetic coding](super::substreams) | one for each substream | the filters' parameters |

use std::sync::Arc;

use super::budget::spending;
use super::substreams::write_slices;
use super::wavefront::PictureSearch;
use crate::Result;
use crate::encoder::filters::{ApsShare, Filters};
use crate::encoder::headers::access_unit::CodedPicture;
use crate::encoder::plan::{PictureJob, Spending};
use crate::schedule::{Helpers, Spawner};

/// Codes a picture, and leaves its finished reconstruction in `job.picture`.
pub async fn code_picture(
    job: &Arc<PictureJob>,
    aps_share: ApsShare,
    spawner: &Spawner,
    helpers: &Helpers,
) -> Result<(CodedPicture, Option<Spending>)> {
    for reference in job.references.iter().flatten() {
        reference.picture.complete().await;
    }
    let segments = job.segments();
    let filters = Arc::new(Filters::new(job, &segments, aps_share)?);
    let search = PictureSearch::start(job, &segments, helpers, filters.clone(), spawner)?;
    let filtered = Arc::new(filters.run(job, spawner).await);
    let (slices, bins) = write_slices(job, &search, &filtered, spawner).await;
    let coded = CodedPicture {
        sps: job.sps.clone(),
        pps: job.pps.clone(),
        picture_header: job.picture_header.clone(),
        aps: filtered.aps.clone(),
        slices,
        bins,
    };
    Ok((coded, job.budget.as_ref().map(|budget| spending(budget, &search.spent()))))
}
