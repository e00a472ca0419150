//! What the searches of all CTUs of a [segment](Segment) share.
//!
//! Besides the job and the rules that follow from its headers, that is the modes and motion along the edge of what is
//! coded so far, and the effort of each pass.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use super::residual::{ResidualContext, Transforms};
use super::weighted::WeightedReferences;
use super::{Price, SearchEffort};
use crate::Result;
use crate::block::contexts::Nearby;
use crate::block::{BlockFrontiers, Neighbours};
use crate::cabac::Costs;
use crate::dsp::Cpu;
use crate::encoder::math::{exp2, log2};
use crate::encoder::plan::{PictureJob, Segment};
use crate::inter::{InterSlice, MotionFrontier};
use crate::partition::{Node, Rules};
use crate::picture::{Area, Frame};
use crate::{intra, residual};

/// The lowest hierarchy level that is planned with `key_planning`.
const LEAST_KEY_LEVEL: u8 = 4;

/// Bounds [`FrameData::log2_strictness`].
const MOST_LOG2_STRICTNESS: f32 = 1.5;

/// Where the presets' thresholds hold as they are. The lookahead's figures are several times the true ones.
const USUAL_CELL_BITS: f32 = 128.0;

pub struct FrameData {
    pub cpu: Cpu,
    pub job: Arc<PictureJob>,
    /// In luma samples, and clipped to the picture.
    pub segment: Area,
    pub rules: Rules,
    pub slice: InterSlice,
    pub residual: residual::ResidualSettings,
    pub blocks: BlockFrontiers,
    pub motion: MotionFrontier,
    /// What the headers add to the QP of Cb.
    pub(super) chroma_qp_offset: i32,
    /// Log2 of a factor on all gains that the search asks for: a stream of more bits needs more to notice.
    pub(super) log2_strictness: f32,
    /// Whether the first pass keeps [drafts](super::drafts) of its units in the frame.
    pub(super) drafts: bool,
    pub(super) planning: SearchEffort,
    /// Without it the planned modes stand.
    pub(super) finishing: Option<SearchEffort>,
    /// The least that the choice of a chroma mode gets, in either pass.
    pub(super) chroma_effort: SearchEffort,
    weighted: Arc<WeightedReferences>,
    /// By CTU row, what the CTU that is being searched adds to its QPs.
    corrections: Vec<AtomicU8>,
}

impl FrameData {
    /// One for each segment of a picture.
    pub fn of_segments(job: &Arc<PictureJob>, segments: &[Segment], weighted: WeightedReferences) -> Result<Vec<Self>> {
        let weighted = Arc::new(weighted);
        segments.iter().map(|segment| Self::new(job.clone(), segment.ctus, weighted.clone())).collect()
    }

    fn new(job: Arc<PictureJob>, ctus: Area, weighted: Arc<WeightedReferences>) -> Result<Self> {
        let PictureJob { sps, pps, picture_header, slice_header, picture, references, tools, .. } = &*job;
        let rules = Rules::new(sps, pps, picture_header, slice_header, picture.poc, references);
        let size = rules.ctu_size;
        let segment = Area::new(ctus.x * size, ctus.y * size, ctus.width * size, ctus.height * size);
        let [planning, finishing] = if rules.is_intra() {
            [tools.intra_planning, tools.intra_finishing]
        } else if job.hierarchy_level >= LEAST_KEY_LEVEL {
            [tools.key_planning, tools.finishing]
        } else {
            [tools.planning, tools.finishing]
        };
        let log2_strictness =
            (0.5 * log2(job.cell_bits / USUAL_CELL_BITS)).clamp(-MOST_LOG2_STRICTNESS, MOST_LOG2_STRICTNESS);
        let effort = |level| SearchEffort::of_level(level).stricter(exp2(log2_strictness));
        let last = effort(planning.max(finishing)).with_all_tools();
        let (planning, finishing) = if finishing > planning { (effort(planning), Some(last)) } else { (last, None) };
        Ok(Self {
            log2_strictness,
            cpu: Cpu::get(),
            slice: job.inter_slice()?,
            segment: segment.intersect(rules.picture),
            residual: residual::ResidualSettings::new(sps, pps, picture_header, slice_header, None),
            blocks: BlockFrontiers::new(rules.picture),
            motion: MotionFrontier::new(rules.picture),
            chroma_qp_offset: i32::from(pps.chroma_qp_offsets[0] + slice_header.chroma_qp_offsets[0]),
            drafts: rules.is_intra()
                || tools.quantises_trials
                || job.hierarchy_level >= tools.least_drafted_level && !job.lossless,
            planning,
            finishing,
            chroma_effort: effort(tools.chroma_mode_effort),
            weighted,
            corrections: (0..ctus.height).map(|_| AtomicU8::new(0)).collect(),
            rules,
            job,
        })
    }

    /// For the CTU at `area`. See [`crate::encoder::plan::BitBudget`].
    #[inline]
    pub(super) fn correction(&self, area: Area) -> f32 {
        let row = (area.y - self.segment.y) >> self.job.sps.log2_ctu_size;
        self.corrections[row as usize].load(Ordering::Relaxed).into()
    }

    /// For the next CTU of this row of the segment.
    pub fn correct(&self, row: usize, steps: u8) {
        self.corrections[row].store(steps, Ordering::Relaxed);
    }

    /// Whether a unit in `area` may find no motion that it is allowed.
    #[inline]
    pub(super) fn may_need_intra(&self, area: Area) -> bool {
        self.rules.is_intra() || self.job.refresh.is_some_and(|refresh| area.y < refresh.frontier)
    }

    /// Whether any unit of the picture may have motion or a block vector.
    #[inline]
    pub fn has_vectors(&self) -> bool {
        !self.rules.is_intra() || self.job.screen.is_some() && !self.rules.dual_tree
    }

    /// The preset's most binary and ternary splits in a row.
    #[inline]
    pub(super) fn multi_type_depth(&self) -> u8 {
        self.job.tools.multi_type_depth(self.rules.is_intra())
    }

    /// The luma that motion is searched in: that of a reference, with its explicit weight if it has one.
    #[inline]
    pub(super) fn searched_frame(&self, list: usize, ref_idx: i8) -> &Frame {
        let reference = &self.slice.lists[list][ref_idx as usize];
        self.weighted.frame(reference.id).unwrap_or(&reference.picture.frame)
    }

    /// The CTU in this column and row of the segment, not clipped to the picture, and what it may predict from.
    pub fn ctu(&self, column: usize, row: usize) -> (Area, Neighbours) {
        let size = self.rules.ctu_size;
        let area = Area::new(self.segment.x + column as i32 * size, self.segment.y + row as i32 * size, size, size);
        (area, Neighbours::of_ctu(area, self.segment, self.job.sps.entropy_coding_sync_enabled))
    }

    /// Starts to load what every search of a region reads. Its rows are too many for the processor to foresee.
    pub(super) fn prefetch(&self, region: Area) {
        for plane in 0..self.rules.chroma.planes() {
            self.cpu.prefetch(self.job.source.planes[plane].view(region.in_plane(self.rules.chroma, plane)));
        }
        self.slice.prefetch_collocated(region);
    }

    pub fn frame(&self) -> &Frame {
        &self.job.picture.frame
    }

    #[inline]
    pub fn nearby(&self, node: &Node) -> Nearby {
        Nearby::of(self.blocks.of_tree(node.tree), node.area, node.neighbours)
    }

    #[inline]
    pub fn reconstruction(&self) -> intra::IntraSource<'_> {
        let sps = &self.job.sps;
        intra::IntraSource {
            cpu: self.cpu,
            frame: self.frame(),
            saved_lines: None,
            log2_ctu_size: sps.log2_ctu_size.into(),
            chroma_collocated: sps.chroma_vertical_collocated,
        }
    }

    #[inline]
    pub fn residual_context<'a>(
        &'a self,
        costs: &'a Costs,
        price: Price,
        transforms: Transforms,
    ) -> ResidualContext<'a> {
        ResidualContext {
            rules: &self.rules,
            settings: &self.residual,
            tools: &self.job.tools,
            costs,
            source: &self.job.source,
            lambda: price.lambda,
            chroma_weight: price.chroma_weight,
            transforms,
            budget: f32::INFINITY,
        }
    }
}
