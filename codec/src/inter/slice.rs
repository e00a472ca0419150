//! What inter prediction knows of a slice and its references.

use std::sync::Arc;

use crate::block::{Motion, Mv};
use crate::picture::{Area, Reference, ReferenceLists, SharedPicture};
use crate::syntax::{PictureHeader, Pps, PredWeightTable, RefWeights, SliceHeader, Sps};
use crate::{Error, Format, Result};

/// A ratio of 1 between the sizes of two pictures.
pub(super) const SAME_SCALE: i32 = 1 << 14;

/// The header fields that bear on motion. A tool is on if the sequence enables it and the picture does not disable it.
#[derive(Clone, Debug, Default)]
pub struct InterSettings {
    pub format: Format,
    pub ctu_log2: u32,
    pub poc: i32,
    pub scaling_window: Area,
    /// The slice's subpicture, if that is treated as a picture.
    pub subpicture: Option<Area>,
    /// The wrap-around offset in luma samples.
    pub wrap_around: Option<i32>,
    /// `sps_chroma_horizontal_collocated_flag` and `sps_chroma_vertical_collocated_flag`.
    pub chroma_collocated: [bool; 2],
    /// The list and index of the picture that gives temporal candidates.
    pub collocated: Option<(usize, usize)>,
    /// `MaxNumMergeCand`.
    pub merge_candidates: u8,
    /// `MaxNumSubblockMergeCand`.
    pub subblock_candidates: u8,
    /// `MaxNumIbcMergeCand`.
    pub block_copy_candidates: u8,
    /// `Log2ParMrgLevel`.
    pub merge_level_log2: u8,
    /// `ph_mmvd_fullpel_only_flag`.
    pub whole_sample_offsets: bool,
    pub subblock_temporal: bool,
    pub affine: bool,
    pub six_parameters: bool,
    pub dmvr: bool,
    pub bdof: bool,
    pub prof: bool,
    pub weights: Option<PredWeightTable>,
}

impl InterSettings {
    /// For a slice of `picture`.
    pub fn new(sps: &Sps, pps: &Pps, header: &PictureHeader, slice: &SliceHeader, picture: &SharedPicture) -> Self {
        let subpicture = pps.layout.subpics.get(usize::from(slice.subpic_index)).filter(|part| part.treated_as_pic);
        let size = sps.ctu_size();
        let collocated = (usize::from(!slice.collocated_from_l0), usize::from(slice.collocated_ref_idx));
        Self {
            format: picture.frame.format,
            ctu_log2: sps.log2_ctu_size.into(),
            poc: picture.poc,
            scaling_window: picture.scaling_window,
            subpicture: subpicture
                .map(|part| part.ctus)
                .map(|Area { x, y, width, height }| Area::new(x * size, y * size, width * size, height * size)),
            wrap_around: pps.ref_wraparound_enabled.then_some(pps.ref_wraparound_offset),
            chroma_collocated: [sps.chroma_horizontal_collocated, sps.chroma_vertical_collocated],
            collocated: header.temporal_mvp_enabled.then_some(collocated),
            merge_candidates: sps.max_num_merge_cand,
            subblock_candidates: header.max_num_subblock_merge_cand,
            block_copy_candidates: sps.max_num_ibc_merge_cand,
            merge_level_log2: sps.log2_parallel_merge_level,
            whole_sample_offsets: header.mmvd_fullpel_only,
            subblock_temporal: sps.sbtmvp_enabled,
            affine: sps.affine_enabled,
            six_parameters: sps.six_param_affine_enabled,
            dmvr: sps.dmvr_enabled && !header.dmvr_disabled,
            bdof: sps.bdof_enabled && !header.bdof_disabled,
            prof: sps.affine_prof_enabled && !header.prof_disabled,
            weights: slice.weights.clone(),
        }
    }
}

/// A reference with what follows from its relation to the slice.
pub(super) struct ScaledReference {
    pub picture: Arc<SharedPicture>,
    pub id: u8,
    pub long_term: bool,
    /// The slice's order count less the reference's.
    pub distance: i32,
    /// Only if any differ from the default.
    pub weights: Option<RefWeights>,
    /// The ratios of width and height, if the reference must be resampled.
    pub scale: Option<[i32; 2]>,
    /// For luma and chroma: coordinates are clamped to this area.
    pub bounds: [Area; 2],
    /// For luma and chroma: where the frame, with its margin, already holds the clamped samples.
    pub direct: [Area; 2],
    pub wrap_around: Option<i32>,
}

impl ScaledReference {
    fn new(settings: &InterSettings, reference: &Reference, weights: Option<RefWeights>) -> Result<Self> {
        let frame = &reference.picture.frame;
        let format = settings.format;
        if (frame.format.chroma, frame.format.bit_depth) != (format.chroma, format.bit_depth) {
            return Err(Error::Unsupported("a reference picture of another chroma format or bit depth".into()));
        }
        let theirs = reference.picture.scaling_window;
        let ours = settings.scaling_window;
        let same_size = frame.format == format;
        let scale = if same_size && theirs == ours {
            None
        } else {
            Some([ratio(theirs.width, ours.width)?, ratio(theirs.height, ours.height)?])
        };
        let subpicture = settings.subpicture.filter(|_| same_size).map(|area| area.intersect(frame.area()));
        let subpicture = subpicture.filter(|&area| area != frame.area() && area.width >= 8 && area.height >= 8);
        let wrap_around = settings.wrap_around.filter(|_| scale.is_none());
        let bounds = [0, 1].map(|plane| subpicture.unwrap_or(frame.area()).in_plane(format.chroma, plane));
        let direct = [0, 1].map(|plane| {
            let vertical = if subpicture.is_some() { 0 } else { frame.planes[plane].margin() };
            let horizontal = if wrap_around.is_some() { 0 } else { vertical };
            let Area { x, y, width, height } = bounds[plane];
            Area::new(x - horizontal, y - vertical, width + 2 * horizontal, height + 2 * vertical)
        });
        Ok(Self {
            picture: Arc::clone(&reference.picture),
            id: reference.id,
            long_term: reference.long_term,
            distance: settings.poc.saturating_sub(reference.picture.poc).max(-i32::MAX),
            weights,
            scale,
            bounds,
            direct,
            wrap_around,
        })
    }
}

/// `RefPicScale` (H.266 8.3.2).
fn ratio(reference: i32, current: i32) -> Result<i32> {
    let reference = i64::from(reference);
    let current = i64::from(current);
    if reference <= 0 || reference > 2 * current || current > 8 * reference {
        return Err(Error::InvalidStream("a reference picture is over twice or under an eighth of the size".into()));
    }
    Ok(((reference * i64::from(SAME_SCALE) + current / 2) / current) as i32)
}

/// A slice as inter prediction sees it. It is a B slice if list 1 has entries.
pub struct InterSlice {
    pub settings: InterSettings,
    pub lists: ReferenceLists,
    sources: [Vec<ScaledReference>; 2],
    /// `NoBackwardPredFlag`.
    pub(super) only_past: bool,
}

impl InterSlice {
    /// The samples of an entry of list 0.
    pub fn frame(&self, index: u8) -> &crate::picture::Frame {
        &self.source(0, index as i8).picture.frame
    }

    /// An intra slice has empty lists.
    pub fn new(mut settings: InterSettings, lists: ReferenceLists) -> Result<Self> {
        let mut sources = [Vec::new(), Vec::new()];
        for list in 0..2 {
            for (index, reference) in lists[list].iter().enumerate() {
                let weights = settings.weights.as_ref().and_then(|table| table.lists[list].get(index));
                let weights = weights.filter(|weights| weights.luma_present || weights.chroma_present).copied();
                sources[list].push(ScaledReference::new(&settings, reference, weights)?);
            }
        }
        settings.collocated = settings.collocated.filter(|&(list, index)| {
            let picture = lists[list].get(index).map(|reference| &reference.picture);
            picture.is_some_and(|picture| picture.has_motion && picture.frame.format == settings.format)
        });
        settings.merge_level_log2 = settings.merge_level_log2.max(2);
        let only_past = sources.iter().flatten().all(|source| source.distance >= 0);
        Ok(Self { settings, lists, sources, only_past })
    }

    /// 1 for a P slice, 2 for a B slice.
    #[inline]
    pub fn list_count(&self) -> usize {
        1 + usize::from(!self.sources[1].is_empty())
    }

    /// Damage can leave a neighbour with an index from another slice, which then means the first reference.
    #[inline]
    pub(super) fn source(&self, list: usize, ref_idx: i8) -> &ScaledReference {
        self.sources[list].get(ref_idx as usize).unwrap_or_else(|| &self.sources[0][0])
    }

    /// Makes `motion` use a list.
    #[inline]
    pub fn set_list(&self, motion: &mut Motion, list: usize, ref_idx: i8, mv: Mv) {
        motion.mv[list] = mv;
        motion.ref_idx[list] = ref_idx;
        motion.picture[list] = self.source(list, ref_idx).id;
    }

    /// Motion from one list.
    #[inline]
    pub fn one_list(&self, list: usize, ref_idx: i8, mv: Mv) -> Motion {
        let mut motion = Motion::NONE;
        self.set_list(&mut motion, list, ref_idx, mv);
        motion
    }

    /// The zero vector in every list of the slice.
    pub(super) fn still(&self, ref_idx: i8) -> Motion {
        let mut motion = Motion::NONE;
        (0..self.list_count()).for_each(|list| self.set_list(&mut motion, list, ref_idx, Mv::ZERO));
        motion
    }

    /// The area beyond which there are no temporal candidates.
    pub(super) fn limits(&self) -> Area {
        let picture = Area::new(0, 0, self.settings.format.width as i32, self.settings.format.height as i32);
        self.settings.subpicture.map_or(picture, |area| area.intersect(picture))
    }

    /// Waits for the temporal motion that the units of a CTU can use.
    pub async fn collocated_ready(&self, ctu: Area) {
        if let Some((list, index)) = self.settings.collocated {
            self.lists[list][index].picture.ready(Area::new(ctu.x, ctu.y, ctu.width + 4, 1)).await;
        }
    }
}
