//! Gathers the slices of one picture into a job.

use std::sync::Arc;

use super::dpb::Dpb;
use super::flights::Flights;
use super::job::{PictureJob, SliceAlf, SliceJob};
use crate::bitstream::unescaped_ends;
use crate::picture::{ReferenceLists, SharedPicture};
use crate::syntax::{AlfAps, AlfSelection, Decodability, MAX_SLICES, ParameterSets, PictureInfo, Slice, SliceHeader};
use crate::{Error, Limits, PictureKind, Result, Stamp};

/// The deepest samples that the coding tools take.
const MAX_BIT_DEPTH: u8 = 12;

pub struct Assembly {
    pub info: Arc<PictureInfo>,
    pub job: PictureJob,
    pub stamp: Stamp,
    pub kind: PictureKind,
    /// By address, whether a slice has the CTU.
    covered: Vec<bool>,
    ctus: usize,
    bytes: usize,
}

impl Assembly {
    /// Refuses a picture that cannot or may not be decoded, before anything is allocated for it.
    pub fn admit(info: &PictureInfo, limits: &Limits) -> Result<()> {
        if info.sps.bit_depth > MAX_BIT_DEPTH {
            return Err(Error::Unsupported(format!(
                "a bit depth of {}; the most is {MAX_BIT_DEPTH}",
                info.sps.bit_depth
            )));
        }
        limits.check_picture(info.pps.size())
    }

    pub fn new(
        info: Arc<PictureInfo>,
        number: u64,
        stamp: Stamp,
        sets: &ParameterSets,
        flights: &mut Flights,
    ) -> Result<Self> {
        let sps = info.sps.clone();
        let pps = info.pps.clone();
        let header = info.header.clone();
        let lmcs = header.lmcs_aps_id.map(|id| sets.lmcs(id)).transpose()?;
        lmcs.as_ref().map(|lmcs| lmcs.check(sps.bit_depth)).transpose()?;
        let scaling_list = header.scaling_list_aps_id.map(|id| sets.scaling_lists(id)).transpose()?;
        let may_be_collocated = info.vps.is_some() || sps.temporal_mvp_enabled && !header.non_ref_pic;
        let target = flights.new_picture(&info, info.poc, header.inter_slice_allowed && may_be_collocated)?;
        let covered = vec![false; pps.layout.ctu_count()];
        let (slices, shown_before, damage, blocks) = Default::default();
        let job =
            PictureJob { number, sps, pps, header, lmcs, scaling_list, slices, target, shown_before, damage, blocks };
        Ok(Self { info, job, stamp, kind: PictureKind::I, covered, ctus: 0, bytes: 0 })
    }

    pub fn is_complete(&self) -> bool {
        self.ctus == self.covered.len()
    }

    /// `payload` is the slice as it was in its NAL unit.
    pub fn add(&mut self, slice: Slice, payload: &[u8], means: SliceResources) -> Result<()> {
        let Slice { header, rbsp: mut data, data_start, .. } = slice;
        let layout = &self.job.pps.layout;
        let ctus: Vec<u32> = header.parts(&self.job.pps).into_iter().flat_map(|part| layout.addresses(part)).collect();
        if ctus.iter().any(|&address| self.covered[address as usize]) {
            return Err(Error::invalid("two slices overlap"));
        }
        if self.job.slices.len() >= MAX_SLICES.into() {
            return Err(Error::invalid("it has more slices than any level allows"));
        }
        means.limits.check_queued("a coded picture", self.bytes + data.len())?;
        let alf = find_alf(&header.alf, means.sets)?;
        let references = self.find_references(&header, means)?;

        data.drain(..data_start);
        let mut entry_points = match &header.entry_point_offsets[..] {
            [] => Vec::new(),
            sizes => unescaped_ends(payload, data_start, sizes),
        };
        // In a slice that is cut short, the substreams before the cut can still be read.
        entry_points.iter_mut().for_each(|start| *start = data.len().min(*start));
        ctus.iter().for_each(|&address| self.covered[address as usize] = true);
        self.ctus += ctus.len();
        self.bytes += data.len();
        self.kind = self.kind.max(header.slice_type.into());
        self.job.slices.push(SliceJob { header, ctus, data, entry_points, references, alf });
        Ok(())
    }

    fn find_references(
        &self,
        header: &SliceHeader,
        SliceResources { dpb, flights, .. }: SliceResources,
    ) -> Result<ReferenceLists> {
        let info = &self.info;
        let job = &self.job;
        let lists = dpb.lists(info, header, |poc, concealment| {
            let lost = info.decodability != Decodability::Recovering && !(info.starts_sequence && info.header.gdr_pic);
            let picture = flights.new_picture(info, poc, lost && info.sps.temporal_mvp_enabled)?;
            if lost {
                picture.fail();
                job.report(Error::invalid(format!("its reference with order count {poc} is missing")));
            }
            flights.generate(job.number, picture.clone(), concealment.filter(|_| lost));
            Ok(picture)
        })?;
        let list = &lists[usize::from(!header.collocated_from_l0)];
        let collocated = list.get(usize::from(header.collocated_ref_idx)).filter(|_| info.header.temporal_mvp_enabled);
        let shape = |picture: &SharedPicture| (picture.frame.area(), picture.ctu_log2());
        if collocated.is_some_and(|collocated| shape(&collocated.picture) != shape(&job.target)) {
            return Err(Error::invalid("its collocated picture has another size"));
        }
        Ok(lists)
    }
}

/// What the slices of a picture draw on.
pub struct SliceResources<'a> {
    pub sets: &'a ParameterSets,
    pub dpb: &'a mut Dpb,
    pub flights: &'a mut Flights,
    pub limits: &'a Limits,
}

fn find_alf(selection: &AlfSelection, sets: &ParameterSets) -> Result<SliceAlf> {
    let find = |id: u8, kind: &str, filters: &dyn Fn(&AlfAps) -> usize| match sets.alf(id)? {
        aps if filters(&aps) > 0 => Ok(aps),
        _ => Err(Error::invalid(format!("ALF APS {id} has no {kind} filter"))),
    };
    let cross_component = |index: usize| {
        let id = selection.cc_aps_ids[index];
        id.map(|id| find(id, "cross-component", &|aps| aps.cross_component[index].len())).transpose()
    };
    let chroma = selection.enabled[1] || selection.enabled[2];
    Ok(SliceAlf {
        luma: selection
            .aps_ids_luma
            .iter()
            .map(|&id| find(id, "luma", &|aps| aps.luma_count()))
            .collect::<Result<_>>()?,
        chroma: chroma.then(|| find(selection.aps_id_chroma, "chroma", &|aps| aps.chroma.len())).transpose()?,
        cross_component: [cross_component(0)?, cross_component(1)?],
    })
}
